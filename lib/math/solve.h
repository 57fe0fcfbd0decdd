// Elimination on Hermitian positive-definite matrices.
#pragma once

#include "matrix.h"

namespace {

constexpr int MAX_USERS = 256;  // as in _checks.py; no matrix that is inverted is larger

// row `to` -= factor × row `from`
INLINE void subtract_row(Matrix a, int to, int from, cf factor) {
    for (int c = 0; c < a.cols; c += LANES) {
        const cv x = a.get(to, c), y = a.get(from, c);
        a.put(to, c,
              {x.re - factor.re * y.re + factor.im * y.im,
               x.im - factor.re * y.im - factor.im * y.re});
    }
}

INLINE void scale_row(Matrix a, int r, float factor) {
    for (int c = 0; c < a.cols; c += LANES) a.put(r, c, a.get(r, c) * factor);
}

// Replaces A, of which the upper triangle is read, by the upper triangular U of Uᴴ U = A + ridge I.
inline void upper_cholesky(Matrix a, float ridge) {
    for (int k = 0; k < a.rows; ++k) {
        for (int c = 0; c < k; ++c) a.set(k, c, {});
        a.set(k, k, {max(a.diagonal(k), 0.f) + ridge, 0});
        scale_row(a, k, 1 / __builtin_sqrtf(a.diagonal(k)));
        for (int r = k + 1; r < a.rows; ++r) subtract_row(a, r, k, a.at(k, r).conj());
    }
}

// Inverts in place, by Gauss-Jordan elimination on the lower triangle, in whole vectors. On the way
// a_rk is conj(a_kr), with the sign turned while just one of the two has been eliminated.
void invert(Matrix a) {
    float least[MAX_USERS];
    // A ridge the size of the rounding errors keeps a singular matrix positive definite.
    const float ridge = 3e-7f * __builtin_sqrtf(a.rows);
    for (int k = 0; k < a.rows; ++k) a.diagonal(k) += least[k] = ridge * a.diagonal(k) + 1e-30f;
    const auto row_end = [](int r) { return (r / LANES + 1) * LANES; };
    for (int k = 0; k < a.rows; ++k) {
        const float pivot = max(__builtin_fabsf(a.diagonal(k)), least[k]);
        for (int c = row_end(k); c < a.cols; ++c) a.set(k, c, a.at(c, k).conj());
        // Column k of the identity takes the place of the column that is eliminated.
        const int block = row_end(k) - LANES;
        const vf here = lane_numbers() == k - block ? splat(1) : vf{}, keep = 1 - here;
        a.put(k, block, a.get(k, block) * keep + cv{here, vf{}});
        scale_row(a, k, 1 / pivot);
        for (int r = 0; r < block; ++r)
            subtract_row(a.first(row_end(r)), r, k, a.at(k, r).conj() * -pivot);
        for (int r = block; r < a.rows; ++r) {
            if (r == k) continue;
            const cf factor = a.at(r, k);
            a.put(r, block, a.get(r, block) * keep);
            subtract_row(a.first(row_end(r)), r, k, factor);
        }
    }
    for (int r = 0; r < a.rows; ++r)
        for (int c = row_end(r); c < a.cols; ++c) a.set(r, c, a.at(c, r).conj());
}

}  // namespace
