// The search's filter, covariances and Schmidl–Cox metric. The reference is _radio/loops/search.py.
#pragma once

#include "../math/correlate.h"
#include "../math/multiply.h"
#include "gather.h"

namespace {

// The antennas' parts lie along the lanes. A vector that overhangs a chip is written over by the
// next one.
void decimate(const RadioJob& job) {
    const int64_t parts = 2 * job.antennas, taps = job.width;
    for (int64_t chip = 0; chip < job.count; ++chip)
        for (int64_t part = 0; part < parts; part += LANES) {
            const int64_t from = chip * job.stride * parts + part, to = chip * parts + part;
            const float* y = job.y + from;
            if (to + LANES <= job.count * parts &&
                from + (taps - 1) * parts + LANES <= job.samples * parts) {
                vf total{};
                for (int i = 0; i < taps; ++i)
                    total += load_unaligned(y + i * parts) * job.weights[i];
                __builtin_memcpy(job.out + to, &total, sizeof total);
                continue;
            }
            for (int lane = 0; lane < min<int64_t>(LANES, parts - part); ++lane) {
                float total = 0;
                for (int i = 0; i < taps; ++i) total += y[i * parts + lane] * job.weights[i];
                job.out[to + lane] = total;
            }
        }
}

void covariances(const RadioJob& job) {
    const int N = job.antennas, length = job.length, lag = job.lag;
    const Matrices rows(N, length + LANES), later(N, length - lag), sums(N, N);
    const Matrix span = rows.first(length);
    cf* out = pairs(job.out);
    const auto write = [&](Matrix a, Matrix b) {
        sums.zero();
        correlate(sums, a, b);
        for (int i = 0; i < N; ++i)
            for (int j = 0; j < N; ++j) *out++ = sums.at(i, j);
    };
    for (int64_t f = 0; f < job.count; ++f) {
        for (int n = 0; n < N; ++n) {
            gather_row(span, n, pairs(job.y) + job.starts[f] * N + n, N);
            cv total{};
            for (int t = 0; t < length; t += LANES) total = total + span.get(n, t);
            const cv mean = splat(cf{sum(total.re), sum(total.im)} * (1.f / length));
            along(length,
                  [&](int t, auto inside) { span.put(n, t, (span.get(n, t) - mean) * inside); });
        }
        later.fill([&](int n, int t) { return get_unaligned(span, n, t + lag); });
        write(span, span);
        write(later, span);
    }
}

// Consecutive hops lie along the lanes, and each of a hop's chips in a plane of its own.
class Contrast {
public:
    explicit Contrast(const RadioJob& job) : job_(job) {}

    void run() {
        float* out = job_.out;
        for (int64_t f = 0; f < job_.count; ++f) {
            const Matrix rows = take(f);
            for (int r = 0; r < N; ++r) measure(rows, r);
            for (int i = 0; i < job_.windows; ++i, out += judged_) {
                for (int h = 0; h < judged_; h += LANES) store(&score_[h], vf{});
                for (int r = 0; r < N; ++r) add(rows, r, ((r - job_.index[i]) % N + N) % N);
                __builtin_memcpy(out, score_.data(), judged_ * sizeof(float));
            }
        }
    }

private:
    static constexpr int HOPS = 8, SPARSE = 12;  // as in _radio/loops/search.py

    const RadioJob& job_;
    const int N = job_.antennas, hops_ = job_.length, chips_ = job_.width;
    const int judged_ = hops_ - 4 * HOPS + 1, plane_ = round_up(hops_, LANES) + 32;
    Matrices antennas_{N, chips_*plane_}, beams_{N, job_.weights ? chips_*plane_ : 0};
    Matrices weights_{N, job_.weights ? N : 0}, total_{N, plane_}, product_{1, plane_};
    Table energy_{N, plane_}, spread_{N, plane_};
    Buffer<float> metric_{plane_}, score_{plane_}, bandwidth_{N};

    Matrix take(int64_t f) {
        for (int n = 0; n < N; ++n)
            for (int c = 0; c < chips_; ++c)
                gather_row(antennas_.from_column(c * plane_).first(hops_), n,
                           pairs(job_.y) + (job_.starts[f] + c) * N + n, chips_ * N);
        if (!job_.weights) return antennas_;
        for (int n = 0; n < N; ++n)
            for (int r = 0; r < N; ++r)
                weights_.set(r, n, pairs(job_.weights)[(f * N + n) * N + r]);
        for (int c = 0; c < chips_; ++c)
            multiply(beams_.from_column(c * plane_).first(hops_), weights_,
                     antennas_.from_column(c * plane_));
        return beams_;
    }

    // Replaces each hop's value by the sum over the period that begins there. A running sum would
    // let one huge or NaN sample spoil all that follows it.
    void sum_periods(float* row) const {
        for (int width = 1; width < HOPS; width *= 2)
            for (int h = 0; h < hops_; h += LANES)
                store(row + h, load(row + h) + load_unaligned(row + h + width));
    }
    void sum_periods(Matrix m, int r) const {
        sum_periods(m.row(r)), sum_periods(m.row(r) + m.plane);
    }

    void measure(Matrix rows, int r) {
        for (int h = 0; h < hops_; h += LANES) {
            cv total{};
            vf energy{};
            for (int c = 0; c < chips_; ++c) {
                const cv x = rows.get(r, c * plane_ + h);
                total = total + x, energy += x.norm();
            }
            total_.put(r, h, total), store(energy_[r] + h, energy);
        }
        sum_periods(total_, r), sum_periods(energy_[r]);
        for (int h = 0; h < hops_; h += LANES) {
            const cv total = total_.get(r, h);
            store(spread_[r] + h,
                  load(energy_[r] + h) - dot(total, total * (1.f / (HOPS * chips_))));
        }
        bandwidth_[r] = job_.weights ? bandwidth(rows, r) : 1;
    }

    float bandwidth(Matrix rows, int r) const {
        const int lag = job_.lag, count = (hops_ * chips_ - lag - 1) / (SPARSE * lag) + 1;
        const auto at = [&](int chip) {
            return rows.at(r, chip % chips_ * plane_ + chip / chips_);
        };
        const cf origin = at(0);  // about which the sums lose less to a DC offset
        cf first{}, second{}, both{};
        float sizes[2] = {};
        for (int i = 0; i < count; ++i) {
            const cf a = at(i * SPARSE * lag) - origin, b = at((i * SPARSE + 1) * lag) - origin;
            first = first + a, second = second + b, both = both + b * a.conj();
            sizes[0] += a.norm(), sizes[1] += b.norm();
        }
        both = both - second * first.conj() * (1.f / count);
        const float shared =
            both.norm() / ((sizes[0] - first.norm() / count) * (sizes[1] - second.norm() / count));
        return shared > 0 ? min(2 * (1 - shared) / (1 + shared), 1.f) : 1;
    }

    // Adds row r's term to the score, against the earlier period of the row `other`.
    void add(Matrix rows, int r, int other) {
        for (int h = 0; h < hops_; h += LANES) {
            cv total{};
            for (int c = 0; c < chips_; ++c)
                total = add_outer(total, get_unaligned(rows, r, c * plane_ + h + HOPS),
                                  rows.get(other, c * plane_ + h));
            product_.put(0, h, total);
        }
        sum_periods(product_, 0);
        for (int h = 0; h < hops_; h += LANES) {
            const cv mean = total_.get(other, h) * (-1.f / (HOPS * chips_));
            const cv product =
                add_outer(product_.get(0, h), get_unaligned(total_, r, h + HOPS), mean);
            const vf a = load_unaligned(spread_[r] + h + HOPS), b = load(spread_[other] + h);
            const vf scale = r == other ? (a + b) / 2 : sqrt(a) * sqrt(b);
            const vf metric = (product * (1 / scale)).norm();
            const vi sound = (scale > 1e-6f * load_unaligned(energy_[r] + h + HOPS)) & (metric < 2);
            store(&metric_[h], sound ? metric : vf{});
        }
        for (int h = 0; h < judged_; h += LANES) {
            const vf around = min(load(&metric_[h]), load_unaligned(&metric_[h + 2 * HOPS]));
            const vf contrast =
                clamp(load_unaligned(&metric_[h + HOPS]) - around, vf{}, splat(0.999f));
            store(&score_[h], load(&score_[h]) - log(1 - contrast) * bandwidth_[r]);
        }
    }
};

}  // namespace
