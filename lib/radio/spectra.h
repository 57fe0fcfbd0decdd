// Windows' means and spectra, and power delay profiles, with a window in each lane.
// The reference is _radio/loops/spectra.py.
#pragma once

#include "fft.h"
#include "gather.h"

namespace {

void means(const RadioJob& job) {
    const Matrices row(1, job.length);
    for (int64_t f = 0; f < job.count; ++f)
        for (int n = 0; n < job.antennas; ++n) {
            gather_row(row, 0, pairs(job.y) + job.starts[f] * job.antennas + n, job.antennas);
            cv total{};
            for (int t = 0; t < row.cols; t += LANES) total = total + finite_or_zero(row.get(0, t));
            pairs(job.out)[f * job.antennas + n] =
                cf{sum(total.re), sum(total.im)} * (1.f / row.cols);
        }
}

// Sequences that each fill a lane, by way of memory that holds (entry, lane) pairs.
class Transposer {
public:
    explicit Transposer(int length) : pairs_(ptrdiff_t(length) * LANES) {}

    void take(int lane, const cf* from, ptrdiff_t stride, int count) {
        cf* to = &pairs_[lane];
        _Pragma("GCC unroll 4") for (int i = 0; i < count; ++i)
            move(to + i * LANES, from + i * stride);
    }
    void give(int lane, cf* to, int count) const {
        const cf* from = &pairs_[lane];
        _Pragma("GCC unroll 4") for (int i = 0; i < count; ++i) move(to + i, from + i * LANES);
    }
    INLINE cv get(int i) const { return load_pairs(&pairs_[i * LANES].re); }
    INLINE void put(int i, cv x) { store_pairs(&pairs_[i * LANES].re, x); }

private:
    Buffer<cf> pairs_;
};

void spectra(const RadioJob& job) {
    constexpr int RUN = 64;  // samples, after which the angle is worked out afresh
    const int length = job.length, width = job.width;
    const int64_t all = job.count * job.antennas * job.windows;
    const Fft fft(length);
    Transposer lanes(max(length, width));
    for (int64_t first = 0, f = 0, n = 0, w = 0; first < all; first += LANES) {
        const int count = min<int64_t>(LANES, all - first);
        double frequency[LANES] = {}, phase[LANES] = {};
        vf step{}, advance{};
        cv dc{};
        for (int lane = 0; lane < count; ++lane) {
            const int64_t window = f * job.windows + w;
            lanes.take(lane, pairs(job.y) + job.starts[window] * job.antennas + n, job.antennas,
                       length);
            frequency[lane] = job.frequency[f], phase[lane] = job.phase[window];
            step[lane] = part_of_turn(frequency[lane]);
            advance[lane] = part_of_turn(job.advance[window]);
            dc.re[lane] = pairs(job.dc)[f * job.antennas + n].re;
            dc.im[lane] = pairs(job.dc)[f * job.antennas + n].im;
            if (++w == job.windows) w = 0, ++n;
            if (n == job.antennas) n = 0, ++f;
        }
        cv* x = fft.input();
        for (int start = 0; start < length; start += RUN) {
            vf angle;
            for (int lane = 0; lane < LANES; ++lane)
                angle[lane] = part_of_turn(phase[lane] + frequency[lane] * start);
            for (int t = start; t < min(length, start + RUN); ++t) {
                const cv y = job.finite ? finite_or_zero(lanes.get(t)) : lanes.get(t);
                x[t] = (y - dc) * phasor(angle + step * float(t - start)).conj();
            }
        }
        const cv* spectrum = fft.run();
        for (int i = 0; i < width; ++i) {
            const int bin = job.index[i];
            const cv turn = phasor(advance * float(bin)) * pairs(job.weights)[i];
            lanes.put(i, spectrum[bin < 0 ? bin + length : bin] * turn);
        }
        for (int lane = 0; lane < count; ++lane)
            lanes.give(lane, pairs(job.out) + (first + lane) * width, width);
    }
}

// The inverse transform's power is the forward one's, of the lines in mirrored places.
void profiles(const RadioJob& job) {
    const int length = job.length, width = job.width;
    const Fft fft(length);
    Transposer lanes(width);
    const Buffer<vf> power(length);
    for (int64_t first = 0; first < job.count; first += LANES) {
        const int count = min<int64_t>(LANES, job.count - first);
        for (int lane = 0; lane < count; ++lane)
            lanes.take(lane, pairs(job.y) + (first + lane) * width, 1, width);
        for (int group = 0; group < job.windows; ++group) {
            cv* x = fft.input();
            for (int t = 0; t < length; ++t) x[t] = cv{};
            for (int i = 0; i < width; ++i)
                if (job.sizes[i] == group)
                    x[job.index[i] > 0 ? length - job.index[i] : -job.index[i]] = lanes.get(i);
            const cv* response = fft.run();
            for (int t = 0; t < length; ++t)
                power[t] = response[t].norm() + (group ? power[t] : vf{});
        }
        for (int lane = 0; lane < count; ++lane)
            for (int t = 0; t < length; ++t) job.out[(first + lane) * length + t] = power[t][lane];
    }
}

}  // namespace
