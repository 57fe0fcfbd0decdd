// The channel on each element from its coefficients, and the adjoint of that.
// The reference is _varying/expansion.py.
#pragma once

#include "tile.h"

namespace {

// out = a b, or out += a b, for the part of a real b from this row and column.
template <bool ADD> void real_product(Matrix out, Matrix a, const Table& b, int b_row, int b_col) {
    for_tiles(a.rows, [&](int row, auto size) {
        constexpr int ROWS = size.value;
        for (int col = 0; col < out.cols; col += LANES) {
            cv total[ROWS];
            UNROLL for (int r = 0; r < ROWS; ++r) total[r] = ADD ? out.get(row + r, col) : cv{};
            const float *re = a.row(row), *im = re + a.plane;
            for (int j = 0; j < a.cols; ++j) {
                const vf x = load(b[b_row + j] + b_col + col);
                UNROLL for (int r = 0; r < ROWS; ++r) {
                    total[r].re += re[r * a.stride + j] * x;
                    total[r].im += im[r * a.stride + j] * x;
                }
            }
            UNROLL for (int r = 0; r < ROWS; ++r) out.put(row + r, col, total[r]);
        }
    });
}

// Works on a few columns at a time, so that the rows' coefficients stay in the cache.
class Expansion {
    const Tile& t_;

public:
    static constexpr int CHUNK = 3 * GROUP;

    // The coefficients along the rows, for each column of a chunk. Row (k N + n) D + d.
    Matrices partial{t_.K * t_.N * t_.D, CHUNK};

    explicit Expansion(const Tile& tile) : t_(tile) {
        for (int l = 0; l < t_.L; ++l)
            for (int b = 0; b < t_.B; ++b)
                basis_[l][b] = transposed_[b][l] = t_.job.column_basis[int64_t(l) * t_.B + b];
    }

    // Sets `partial` for the chunk from column `first`, from coefficients (K N D, L).
    void expand_columns(Matrix coefficients, int first) const {
        real_product<false>(partial.first(width(first)), coefficients, basis_, 0, first);
    }

    // Adds the adjoint of that, applied to `partial`.
    void project_columns(Matrix coefficients, int first) const {
        real_product<true>(coefficients, partial.first(width(first)), transposed_, first, 0);
    }

    // Sets h (K, N) in row a, from column c of the chunk.
    INLINE void expand_row(int a, int c, cv* h) const {
        const float* u = t_.job.row_basis + a * t_.D;
        const Matrix m = partial;
        for (int i = 0, count = t_.K * t_.N, rank = t_.D; i < count; ++i) {
            cv total{};
            for (int d = 0; d < rank; ++d) total = total + m.get(i * rank + d, c) * u[d];
            h[i] = total;
        }
    }

    int width(int first) const { return min(CHUNK, t_.B - first); }

private:
    Table basis_{t_.L, t_.B}, transposed_{t_.B, t_.L};
};

}  // namespace
