// The covariance of the cyclic prefix's mismatch, with time along the lanes.
// The reference is _radio/loops/mismatch.py.
#pragma once

#include "gather.h"

namespace {

void mismatch(const RadioJob& job) {
    const int rows = job.width, windows = job.windows, length = job.length;
    const Matrices misses(rows, length, windows), prefix(1, length);
    for (int64_t f = 0; f < job.count; ++f) {
        const cv turn = phasor(splat(part_of_turn(job.phase[f])));
        for (int w = 0; w < windows; ++w)
            for (int r = 0; r < rows; ++r) {
                const int n = r * job.stride;
                const cf* y = pairs(job.y) + job.starts[f * windows + w] * job.antennas + n;
                const cv dc = splat(pairs(job.dc)[f * job.antennas + n]);
                const Matrix miss = misses[w].only_row(r);
                gather_row(prefix, 0, y, job.antennas);
                gather_row(miss, 0, y + job.lag * job.antennas, job.antennas);
                miss.fill([&](int, int t) {
                    return miss.get(0, t) - dc - (prefix.get(0, t) - dc) * turn;
                });
            }
        cf* out = pairs(job.out) + f * length * rows * rows;
        for (int t = 0; t < length; t += LANES)
            for (int i = 0; i < rows; ++i)
                for (int j = 0; j <= i; ++j) {
                    cv total{};
                    for (int w = 0; w < windows; ++w)
                        total = add_outer(total, misses[w].get(i, t), misses[w].get(j, t));
                    for (int lane = 0; lane < min(LANES, length - t); ++lane) {
                        cf* matrix = out + ptrdiff_t(t + lane) * rows * rows;
                        matrix[j * rows + i] = {total.re[lane], -total.im[lane]};
                        matrix[i * rows + j] = {total.re[lane], total.im[lane]};
                    }
                }
    }
}

}  // namespace
