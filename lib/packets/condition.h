// Making a piece of the stream fit to use. The reference is _packets/condition.py.
#pragma once

#include "rows.h"

namespace {

constexpr int BLOCK = 256;  // samples
constexpr float LARGEST = 1e30f;

// Zeroes a block's unusable samples, and counts them. Returns the largest part of the others.
INLINE float blank(float* block, int64_t& count) {
    vi most{};  // the bits of magnitudes are in their order, with NaN on top
    for (int i = 0; i < 2 * BLOCK; i += LANES) most = max(most, vi(abs(load_any(block + i))));
    float peak = vf(spread_largest(most))[0];
    if (peak <= LARGEST) return peak;
    peak = 0;
    for (float* x = block; x < block + 2 * BLOCK; x += 2) {
        if (!(__builtin_fabsf(x[0]) <= LARGEST && __builtin_fabsf(x[1]) <= LARGEST))
            x[0] = x[1] = 0, ++count;
        peak = max(peak, max(__builtin_fabsf(x[0]), __builtin_fabsf(x[1])));
    }
    return peak;
}

// Cleans the samples from `first` to `end`, and sets `count`.
void condition(PacketJob& job) {
    job.count = 0;
    for (int a = 0; a < job.antennas; ++a) {
        float* const begin = job.y + 2 * (a * job.samples + job.first);
        float* const end = begin + 2 * (job.end - job.first);
        cd dc{};
        double total = 1e-200;
        for (float* block = begin; block < end; block += 2 * BLOCK) {
            const double peak = blank(block, job.count);
            if (peak < 1e-37) continue;
            const float scale = 1 / peak;
            vf sums[2] = {}, squares[2] = {};  // I and Q alternate along the lanes
            for (int i = 0; i < 2 * BLOCK; i += 2 * LANES) UNROLL for (int k = 0; k < 2; ++k) {
                    const vf x = load_any(block + i + k * LANES) * scale;
                    sums[k] += x, squares[k] += x * x;
                }
            const cd mean =
                widened(sum(load_pairs(reinterpret_cast<float*>(sums)))) * (peak / BLOCK);
            const double power = sum(squares[0] + squares[1]) * peak * peak / BLOCK;
            const double weight = 1 / max(power - mean.norm(), job.constants.ridge * power);
            dc = dc + mean * weight;
            total += weight;
        }
        dc = dc * (1 / total);
        if (dc.norm() * total * BLOCK < job.constants.dc_significance) continue;
        for (float* at = begin; at < end; at += 2 * LANES) {
            const cv x = load_pairs(at);
            const vf present = largest_part(x) > 0 ? splat(1) : vf{};
            store_pairs(at, {x.re - present * float(dc.re), x.im - present * float(dc.im)});
        }
    }
}

}  // namespace
