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
    if (!any(most > vi(splat(LARGEST)))) return largest(vf(most));
    float peak = 0;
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
            cv sums{}, squares{};
            for (int i = 0; i < 2 * BLOCK; i += 2 * LANES) {
                const cv x = load_pairs(block + i) * scale;
                sums = sums + x;
                squares = squares + cv{x.re * x.re, x.im * x.im};
            }
            const cd mean = widened(sum(sums)) * (peak / BLOCK);
            const double power = sum(squares.re + squares.im) * peak * peak / BLOCK;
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
