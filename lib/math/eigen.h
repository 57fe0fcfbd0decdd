// Eigenvalues of Hermitian matrices, and orthonormal bases.
#pragma once

#include "solve.h"

namespace {

// Σ a conj(b) along two rows.
INLINE cf dot_rows(Matrix a, int i, Matrix b, int j) {
    cv total{};
    for (int c = 0; c < a.cols; c += LANES) total = total + a.get(i, c) * b.get(j, c).conj();
    return {sum(total.re), sum(total.im)};
}

INLINE void swap_rows(Matrix a, int i, int j) {
    for (int c = 0; c < a.cols; c += LANES) {
        const cv kept = a.get(i, c);
        a.put(i, c, a.get(j, c));
        a.put(j, c, kept);
    }
}

// Sorts the rows and their keys, largest key first.
void sort_rows(Matrix a, float* keys) {
    for (int i = 0; i < a.rows; ++i) {
        int best = i;
        for (int j = i + 1; j < a.rows; ++j) best = keys[j] > keys[best] ? j : best;
        const float key = keys[best];
        keys[best] = keys[i], keys[i] = key;
        swap_rows(a, i, best);
    }
}

// Rotates pairs of rows until their first `cols` columns are orthogonal, and gives the energies of
// those: one-sided Jacobi (Hestenes, 1958). Any further columns must start on a whole vector.
void orthogonalise_rows(Matrix whole, int cols, float* values) {
    constexpr int MAX_SWEEPS = 12;
    constexpr float ORTHOGONAL = 1e-7f;  // the squared cosine between rows that are left alone
    constexpr float CONVERGED = 1e-3f;   // and one that a last rotation brings down to that
    const Matrix a = whole.first(cols);
    bool again = true;
    for (int sweep = 0; again && sweep < MAX_SWEEPS; ++sweep) {
        again = false;
        for (int r = 0; r < a.rows; ++r) values[r] = a.energy(r);
        sort_rows(whole, values);
        // Pairs with one sum of indices share no row, so the processor overlaps them.
        for (int both = 1; both < 2 * a.rows - 2; ++both)
            for (int i = max(0, both - a.rows + 1), j = both - i; i < j; ++i, --j) {
                const cf overlap = dot_rows(a, i, a, j);
                const float squared = overlap.norm(), product = values[i] * values[j];
                if (!(squared > ORTHOGONAL * product + 1e-30f)) continue;
                again |= squared > CONVERGED * product;
                const float half = (values[i] - values[j]) / 2;
                const float root = __builtin_sqrtf(square(half) + squared);
                const float slope = 1 / (half + __builtin_copysignf(root, half));
                const float cosine = 1 / __builtin_sqrtf(1 + squared * square(slope));
                const cf sine = overlap * (slope * cosine);
                for (int c = 0; c < whole.cols; c += LANES) {
                    const cv x = whole.get(i, c), y = whole.get(j, c);
                    whole.put(i, c, x * cosine + y * sine);
                    whole.put(j, c, y * cosine - x * sine.conj());
                }
                values[i] = max(values[i] + slope * squared, 0.f);
                values[j] = max(values[j] - slope * squared, 0.f);
            }
    }
    for (int r = 0; r < a.rows; ++r) values[r] = a.energy(r);
}

// Replaces a positive semi-definite A = U Λ Uᴴ by Uᴴ, and gives Λ, largest first. Once the rows are
// orthogonal, they are those of Λ Uᴴ. The vectors of eigenvalues that are lost in rounding mean
// nothing.
void diagonalise(Matrix a, float* values) {
    float trace = 1e-30f;
    for (int r = 0; r < a.rows; ++r) trace += a.diagonal(r);
    for (int r = 0; r < a.rows; ++r) scale_row(a, r, 1 / trace);
    orthogonalise_rows(a, a.cols, values);
    for (int r = 0; r < a.rows; ++r) {
        const float length = __builtin_sqrtf(values[r]);
        scale_row(a, r, 1 / (length + 1e-20f));
        values[r] = length * trace;
    }
    sort_rows(a, values);
}

// Modified Gram-Schmidt on the rows, from the first.
void orthonormalise(Matrix a) {
    for (int i = 0; i < a.rows; ++i) {
        scale_row(a, i, 1 / __builtin_sqrtf(a.energy(i) + 1e-30f));
        for (int j = i + 1; j < a.rows; ++j) subtract_row(a, j, i, dot_rows(a, j, a, i));
    }
}

// Of a positive-definite matrix, which is spoilt. No pivot is taken to be under `least`.
float log_determinant(Matrix a, float least) {
    float total = 0;
    for (int k = 0; k < a.rows; ++k) {
        const float pivot = max(a.diagonal(k), least);
        total += __builtin_logf(pivot);
        for (int r = k + 1; r < a.rows; ++r) subtract_row(a, r, k, a.at(r, k) * (1 / pivot));
    }
    return total;
}

}  // namespace
