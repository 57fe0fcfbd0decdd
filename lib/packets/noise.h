// The noise that a packet's SNR refers to. The reference is _packets/noise.py.
#pragma once

#include "search.h"

namespace {

constexpr int NOISE_BLOCK = 5 * SEGMENT, NOISE_MIDDLE = 3 * SEGMENT, QUIET_BLOCKS = 4;
constexpr double QUIET_RATIO = 1.4, NO_LEVEL = __builtin_inf();

// Over all antennas, of a segment's worth of samples.
double energy_at(const PacketJob& job, int64_t first) {
    const auto over_parts = [&](auto function) {
        for (int a = 0; a < job.antennas; ++a)
            UNROLL for (int i = 0; i < 2 * SEGMENT; i += LANES)
                function(load_any(job.y + 2 * (a * job.samples + first) + i));
    };
    vf most = splat(1e-37f), total{};
    over_parts([&](vf x) { most = max(most, abs(x)); });
    const float peak = largest(most), scale = 1 / peak;
    over_parts([&](vf x) { total += square(x * scale); });
    return double(sum(total)) * peak * peak;
}

// Sets `value` from the whole blocks between `first` and `end`.
void noise_power(PacketJob& job) {
    const int blocks = (job.end - job.first) / NOISE_BLOCK, count = job.antennas;
    const Buffer<double> levels(blocks);
    for (int b = 0; b < blocks; ++b) {
        const int64_t at = job.first + int64_t(b) * NOISE_BLOCK;
        const double first = energy_at(job, at), last = energy_at(job, at + NOISE_BLOCK - SEGMENT);
        levels[b] = first > 0 && last > 0 ? first + last : NO_LEVEL;
    }
    const Matrices quiet(count, QUIET_BLOCKS * NOISE_MIDDLE);
    int used = 0;
    for (double limit = NO_LEVEL; used < quiet.cols; used += NOISE_MIDDLE) {
        int best = 0;
        for (int b = 1; b < blocks; ++b) best = levels[b] < levels[best] ? b : best;
        if (!(levels[best] < limit)) break;
        limit = min(limit, QUIET_RATIO * levels[best]);
        levels[best] = NO_LEVEL;
        const float* y = job.y + 2 * (job.first + int64_t(best) * NOISE_BLOCK + SEGMENT);
        for (int a = 0; a < count; ++a, y += 2 * job.samples)
            for (int t = 0; t < NOISE_MIDDLE; t += LANES)
                quiet.put(a, used + t, load_pairs(y + 2 * t));
    }
    job.value = 0;
    if (!used) return;
    double peaks[MAX_ROWS];
    Row rows[MAX_ROWS];
    for (int a = 0; a < count; ++a) peaks[a] = normalize_row(quiet, a), rows[a] = Row(quiet, a);
    const Buffer<cf> factor(triangle(count));
    for (int t = 0; t < used; t += SEGMENT) add_covariance(factor.data(), rows, count, t);
    whitener(job, factor.data());
    for (int a = 0; a < count; ++a) {
        cf column[MAX_ROWS] = {};
        column[a].re = 1;
        solve_lower(factor.data(), count, column);
        double precision = 0;
        for (int i = 0; i < count; ++i) precision += widened(column[i]).norm();
        job.value += square(peaks[a] / PEAK) / precision / count / (used - count + 1);
    }
}

}  // namespace
