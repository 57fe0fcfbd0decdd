// a bᴴ, summed along time: one of the two products that take the time.
#pragma once

#include "matrix.h"

namespace {

constexpr int GRAM_ROWS = REGISTERS / 8;  // of a tile

// Adds a[i...] b[j...]ᴴ over some columns to `out`. Rows past the edge repeat the last one.
INLINE void correlate_tile(Matrix out, Matrix a, Matrix b, int i, int j, int begin, int end) {
    constexpr int ROWS = GRAM_ROWS, COLS = 2;
    const float *left[ROWS], *right[COLS];
    vf re[ROWS][COLS], im[ROWS][COLS];
    UNROLL for (int r = 0; r < ROWS; ++r) {
        left[r] = a.row(min(i + r, a.rows - 1));
        UNROLL for (int c = 0; c < COLS; ++c) re[r][c] = im[r][c] = vf{};
    }
    UNROLL for (int c = 0; c < COLS; ++c) right[c] = b.row(min(j + c, b.rows - 1));
    for (ptrdiff_t t = begin; t < end; t += LANES) {
        vf y_re[COLS], y_im[COLS];
        UNROLL for (int c = 0; c < COLS; ++c) {
            y_re[c] = load(right[c] + t);
            y_im[c] = load(right[c] + b.plane + t);
        }
        UNROLL for (int r = 0; r < ROWS; ++r) {
            const vf x = load(left[r] + t);
            UNROLL for (int c = 0; c < COLS; ++c) re[r][c] += x * y_re[c], im[r][c] -= x * y_im[c];
        }
        UNROLL for (int r = 0; r < ROWS; ++r) {
            const vf x = load(left[r] + a.plane + t);
            UNROLL for (int c = 0; c < COLS; ++c) re[r][c] += x * y_im[c], im[r][c] += x * y_re[c];
        }
    }
    UNROLL for (int r = 0; r < ROWS; ++r)
        UNROLL for (int c = 0; c < COLS; ++c) if (i + r < a.rows && j + c < b.rows)
            out.set(i + r, j + c, out.at(i + r, j + c) + cf{sum(re[r][c]), sum(im[r][c])});
}

// The same for two rows with themselves, in half the work. Only the lower triangle is set.
INLINE void correlate_pair(Matrix out, Matrix a, int i, int begin, int end) {
    vf first[2] = {}, second[2] = {}, re[2] = {}, im[2] = {};
    for (int t = begin; t < end; t += LANES) {
        const cv x = a.get(i + 1, t), y = a.get(i, t);
        first[0] += y.re * y.re, first[1] += y.im * y.im;
        second[0] += x.re * x.re, second[1] += x.im * x.im;
        re[0] += x.re * y.re, re[1] += x.im * y.im;
        im[0] += x.im * y.re, im[1] += x.re * y.im;
    }
    out.diagonal(i) += sum(first[0] + first[1]);
    out.diagonal(i + 1) += sum(second[0] + second[1]);
    out.set(i + 1, i, out.at(i + 1, i) + cf{sum(re[0] + re[1]), sum(im[0] - im[1])});
}

// out += a bᴴ. Where a is b, half is computed and half mirrored.
void correlate(Matrix out, Matrix a, Matrix b) {
    const bool hermitian = a.data == b.data;
    constexpr int CHUNK = 512;
    for (int begin = 0; begin < a.cols; begin += CHUNK)
        for (int i = 0; i < a.rows; i += GRAM_ROWS)
            for (int j = 0; j < (hermitian ? min(i + GRAM_ROWS, b.rows) : b.rows); j += 2)
                if (GRAM_ROWS == 2 && hermitian && i == j && i + 1 < a.rows)
                    correlate_pair(out, a, i, begin, min(a.cols, begin + CHUNK));
                else
                    correlate_tile(out, a, b, i, j, begin, min(a.cols, begin + CHUNK));
    if (hermitian)
        for (int i = 0; i < out.rows; ++i) {
            for (int j = 0; j < i; ++j) out.set(j, i, out.at(i, j).conj());
            out.set(i, i, {out.diagonal(i), 0});
        }
}

}  // namespace
