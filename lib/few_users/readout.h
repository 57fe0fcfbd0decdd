// The last pass: LLRs, and all else that the job asks for. The reference is _few_users/readout.py.
#pragma once

#include "../stages/demap.h"
#include "../stages/quality.h"
#include "posterior.h"

namespace {

template <int K, bool QPSK> class Readout {
public:
    explicit Readout(const Frame& f) : f_(f) {}

    // `back` is the factor on each user's channel. The posterior's filter and trees serve again.
    void run(int64_t frame, int g, const Group<K>& group, const float* weight, bool leaving_out,
             const cv* back, Posterior<K, QPSK>& posterior) {
        slot_ = frame * lanes_.S + lanes_.first_carrier(g), carriers_ = lanes_.carriers(g);
        posterior.prepare(group, weight);
        const vf error = sqrt(group.fit.error) * (c_.LEFT_ERROR + group.sums.absorbed);
        write_symbols(g, leaving_out, 1 / (1 + error), posterior);
        write_channel(g, group, weight, back);
        write_errors(group, weight);
        write_pilot_errors(frame, g, posterior.filter);
    }

private:
    const Frame& f_;
    const Job& job_ = f_.job;
    const Lanes lanes_ = f_.lanes;
    const Constants& c_ = f_.constants;
    const Slicer<QPSK> slicer_{f_};
    const MaxLog max_log_{f_};
    const SymbolWriter writer_{job_};
    const int reference_len_ = min<int>(f_.Td, c_.REFERENCE_LEN);
    int64_t slot_ = 0;  // of the group's first subcarrier
    int carriers_ = 0;
    Buffer<vf> miss_{K * f_.data_blocks,
                     false};  // each symbol's squared distance from its decision
    Candidates<K> found_;
    vf expected_[K], data_errors_[K];

    void write_symbols(int g, bool leaving_out, vf confidence, Posterior<K, QPSK>& posterior) {
        const Filter<K>& filter = posterior.filter;
        const Lanes lanes = lanes_;
        const Slicer<QPSK> slicer = slicer_;
        const int width = QPSK ? 2 : f_.width, length = f_.Td;
        const vf limit = splat(c_.LLR_LIMIT), reach = splat(slicer.step * c_.CELL_REACH);
        const float doubtful_llr = 1 / c_.DOUBTFUL_LLR;
        vf alone[K];  // the variance of each user's matched filter
        EACH_USER(k) {
            expected_[k] = data_errors_[k] = vf{};
            alone[k] = 1 / max(filter.gram[k][k].re, splat(1e-12f));
        }
        for (int b = 0; b < f_.data_blocks; ++b) {
            Linear<K> linear;
            cv points[K], left[K];
            const vf inside = lanes.inside(b, length);
            posterior.prefetch.step();
            filter.run(g, b, leaving_out ? posterior.soft(g, b) : nullptr, linear);
            posterior.lord.run(linear, inside, c_.SURE_LAST_LLR, c_.SURE_LAST_LLR, found_);
            EACH_USER(k) points[k] = slicer.symbol(found_.best, k);
            filter.unexplained(linear, points, left);
            const int t = lanes.first_symbol(b);
            if (t < reference_len_) measure_data(g, b, filter, linear, points);

            for (int k = 0; k < K; ++k) {
                vf cost[2][MOST_LEVELS], llr[MAX_BITS];
                const cv x = linear.estimate[k] * filter.unbias[k];
                level_costs(2 * k, x.re, filter.precision[k], points[k].re, cost[0]);
                level_costs(2 * k + 1, x.im, filter.precision[k], points[k].im, cost[1]);
                max_log_.plain<QPSK>(cost[0], cost[1], llr);
                vf expected{};
                UNROLL_PAIR for (int i = 0; i < width; ++i) {
                    llr[i] = clamp(llr[i] * confidence, -limit, limit);
                    expected += expected_error(llr[i], doubtful_llr);
                }
                expected_[k] += expected * inside;

                // A symbol that has left its decision's cell is pulled back into it.
                const auto shown = [&](vf point, vf miss) __attribute__((always_inline)) {
                    const vi kept = abs(slicer.level(slicer.index(point + miss)) - point) < reach;
                    return kept ? miss : clamp(miss, -reach, reach);
                };
                const cv miss{shown(points[k].re, left[k].re * alone[k]),
                              shown(points[k].im, left[k].im * alone[k])};
                miss_[k * f_.data_blocks + b] = miss.norm();
                const int64_t at = (slot_ * K + k) * length + t;
                if (lanes.across)
                    writer_.write<QPSK>(at, K * int64_t(length), carriers_, points[k] + miss, llr);
                else
                    writer_.write<QPSK>(at, 1, min(LANES, length - t), points[k] + miss, llr);
            }
        }
    }

    // The cost of each level on axis a, over that of the `decision`. One that is not listed has the
    // margin, or LMMSE's cost by its estimate x and its `precision` if that is more.
    INLINE void level_costs(int a, vf x, vf precision, vf decision, vf* cost) const {
        const Slicer<QPSK> slicer = slicer_;
        const Candidates<K>& found = found_;
        const Tried& tried = found.tried[a / 2][a % 2];
        const auto rival = [&](vf index) __attribute__((always_inline)) {
            const vf level = slicer.level(index);
            const vf unlisted =
                max(found.margin, (level - decision) * (level + decision - 2 * x) * precision);
            if (!found.searched) return unlisted;
            vf least = splat(HUGE_COST);
            if (QPSK) least = tried.index[0] == index ? tried.cost[0] : tried.cost[1];
            for (int r = 0; !QPSK && r < tried.count; ++r)
                least = tried.index[r] == index ? tried.cost[r] : least;
            // With two users, each tree is exact.
            EACH_USER(r)
            if (K > 2)
                least = slicer.field(found.rival[r], a) == to_int(index)
                            ? min(least, found.rival_cost[r])
                            : least;
            least -= found.cost;
            return (least < found.margin) & found.doubtful ? least : unlisted;
        };
        if (QPSK) {
            const vf other = rival(decision > 0 ? vf{} : splat(1));
            cost[0] = decision > 0 ? other : vf{}, cost[1] = decision > 0 ? vf{} : other;
            return;
        }
        const vi own = slicer.field(found.best, a);
        for (int i = 0; i < slicer.count; ++i) cost[i] = own == i ? vf{} : rival(splat(i));
    }

    // |W (y − H x)|² with the unbiased filter, for symbols x as received.
    INLINE void filtered_errors(const Filter<K>& filter, const cv* y, const cv* x, vf* out) const {
        cv estimate[K];
        filter.apply(y, estimate);
        EACH_USER(i) {
            cv error = estimate[i] - x[i];
            EACH_USER(j) error = add_product(error, filter.covariance[i][j], x[j]);
            out[i] = error.norm() * square(filter.unbias[i]);
        }
    }

    __attribute__((noinline)) void measure_data(int g, int b, const Filter<K>& filter,
                                                const Linear<K>& linear, const cv* points) {
        cv x[K];
        vf errors[K];
        EACH_USER(k) x[k] = filter.turned(linear, k, points[k]);
        filtered_errors(filter, f_.data(g) + b * f_.step(), x, errors);
        EACH_USER(k) data_errors_[k] += errors[k] * lanes_.inside(b, reference_len_);
    }

    void write_channel(int g, const Group<K>& group, const float* weight, const cv* back) const {
        const int antennas = job_.antennas;
        const double energy = square(job_.scale[0]) + square(job_.scale[1]);
        const cf unscale{float(f_.gain * job_.scale[0] / energy),
                         float(-f_.gain * job_.scale[1] / energy)};
        cf* channel = reinterpret_cast<cf*>(job_.channel) + slot_ * antennas * K;
        if (f_.N < antennas) __builtin_memset(channel, 0, carriers_ * antennas * K * sizeof(cf));
        vf power{};
        float spread = float(antennas - f_.N) / antennas;
        for (int n = 0; n < f_.N; ++n) {
            power += f_.energy(g)[n] / (float(antennas) * (f_.Tt + f_.Td));
            spread += 1 / (weight[n] * antennas);
            for (int k = 0; k < K; ++k) {
                const cv h = group.fit.h[n][k] * back[k] * unscale;
                for (int lane = 0; lane < carriers_; ++lane)
                    channel[(lane * antennas + f_.antenna[n]) * K + k] = {h.re[lane], h.im[lane]};
            }
        }
        const vf noise = group.noise * spread, signal = power - noise;
        const vf ratio = signal / max(noise, c_.NOISE_FLOOR * power);
        const vf snr_db = log(max(ratio, splat(c_.MIN_RATIO))) * 4.3429448f;
        const float no_interference = 10 * __builtin_log10f(c_.MIN_RATIO);
        for (int lane = 0; lane < carriers_; ++lane) {
            const int64_t slot = slot_ + lane;
            job_.noise_var[slot] =
                job_.given_noise < 0 ? noise[lane] * square(f_.gain) : job_.given_noise;
            job_.snr_db[slot] = snr_db[lane], job_.inr_db[slot] = no_interference;
            job_.valid[slot] = true;
        }
    }

    void write_errors(const Group<K>& group, const float* weight) const {
        const int runs = job_.runs, length = f_.Td;
        for (int k = 0; k < K; ++k) {
            float* out = job_.user_errors + (slot_ * K + k) * (runs + 2);
            const auto put = [&](int i, vf value) {
                for (int lane = 0; lane < carriers_; ++lane)
                    out[lane * K * (runs + 2) + i] = value[lane];
            };
            for (int run = 0; run < runs; ++run) {
                const int begin = run * length / runs, end = (run + 1) * length / runs;
                const vf total = lanes_.total(&miss_[k * f_.data_blocks], begin, end);
                put(run, total / (2 * square(slicer_.step) * (end - begin)));
            }
            vf strength = splat(1e-20f);
            for (int n = 0; n < f_.N; ++n) strength += group.fit.h[n][k].norm() * weight[n];
            put(runs, lanes_.pool(expected_[k]) / (float(length) * f_.width));
            put(runs + 1, group.noise / strength);
        }
    }

    void write_pilot_errors(int64_t frame, int g, const Filter<K>& filter) const {
        const int step = job_.checked_step, checked = (lanes_.S - 1) / step + 1, Tt = f_.Tt;
        const int first = lanes_.first_carrier(g), first_checked = (first + step - 1) / step;
        // Calls function(lane, user k's row of errors) for the group's subcarriers that are
        // checked.
        const auto each_checked = [&](int k, auto function) {
            for (int i = first_checked; i * step < first + carriers_; ++i)
                function(i * step - first,
                         job_.pilot_errors + ((frame * checked + i) * K + k) * (Tt + 1));
        };
        for (int b = 0; b < f_.pilot_blocks; ++b) {
            cv x[K];
            vf errors[K];
            EACH_USER(k) x[k] = lanes_.shared(f_.xt, k, b);
            filtered_errors(filter, f_.pilots(g) + b * f_.step(), x, errors);
            const int t = lanes_.first_symbol(b), count = lanes_.across ? 1 : min(LANES, Tt - t);
            for (int k = 0; k < K; ++k)
                each_checked(k, [&](int lane, float* out) {
                    for (int i = 0; i < count; ++i) out[t + i] = errors[k][lane + i];
                });
        }
        for (int k = 0; k < K; ++k) {
            const vf mean = lanes_.pool(data_errors_[k]) / float(reference_len_) + c_.NOISE_FLOOR;
            each_checked(k, [&](int lane, float* out) { out[Tt] = mean[lane]; });
        }
    }
};

}  // namespace
