// Weighted sums over the training signal's lines, which lie along the lanes.
// The reference is _radio/loops/line_sums.py.
#pragma once

#include "../math/correlate.h"
#include "gather.h"

namespace {

void line_sums(const RadioJob& job) {
    const int rows = job.windows, width = job.width, count = job.length;
    const Matrices lines(rows, width), weights(count, width), sums(rows, count), turn(1, width);
    const Table bins(1, width);
    for (int i = 0; i < width; ++i) bins[0][i] = job.index[i];
    for (int j = 0; j < count; ++j) gather_row(weights, j, pairs(job.weights) + j, count);
    weights.fill([&](int j, int i) { return weights.get(j, i).conj(); });
    for (int64_t f = 0; f < job.count; ++f) {
        const float advance = part_of_turn(job.advance[f]);
        turn.fill([&](int, int i) { return phasor(load(bins[0] + i) * advance); });
        for (int r = 0; r < rows; ++r)
            gather_row(lines, r, pairs(job.y) + (f * rows + r) * width, 1);
        lines.fill([&](int r, int i) { return lines.get(r, i) * turn.get(0, i); });
        sums.zero();
        correlate(sums, lines, weights);
        for (int r = 0; r < rows; ++r)
            for (int j = 0; j < count; ++j)
                pairs(job.out)[(f * rows + r) * count + j] = sums.at(r, j);
    }
}

}  // namespace
