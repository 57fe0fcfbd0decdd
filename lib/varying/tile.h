// One tile's arrays in a job. The reference is _varying/tiles.py.
#pragma once

#include "../alphabet.h"
#include "../math/multiply.h"
#include "job.h"

namespace {

constexpr int GROUP = 16;  // columns; a multiple of any LANES

INLINE void store_unaligned(float* to, vf x) { __builtin_memcpy(to, &x, sizeof x); }

// An element is known by its place a B + b, and a vector of elements by that of its first.
struct Tile {
    const VaryingJob& job;
    const int N = job.antennas, K = job.users, A = job.rows, B = job.columns;
    const int D = job.row_rank, L = job.column_rank, groups = B / job.group;
    const int64_t size = int64_t(A) * B;
    int64_t number = 0, place = 0;  // among all tiles, and among the chosen

    void choose(int64_t at) { place = at, number = job.chosen[at]; }

    // This tile's part of an array with `count` floats for each tile, or for each chosen one.
    template <class T> INLINE T* own(T* array, int64_t count) const {
        return array + number * count;
    }
    template <class T> INLINE T* listed(T* array, int64_t count) const {
        return array + place * count;
    }

    // Where entry i of `count` for each element lies, in numbers from the start of the array.
    INLINE int64_t at(int count, int i, int e) const { return (number * count + i) * size + e; }

    INLINE cv y(int n, int e) const { return load_pairs(job.y + 2 * at(N, n, e)); }
    INLINE cv mean(int k, int e) const { return load_pairs(job.mean + 2 * at(K, k, e)); }
    INLINE vf variance(int k, int e) const { return load_unaligned(job.variance + at(K, k, e)); }
    INLINE vf weight(int e) const { return load_unaligned(job.weight + at(1, 0, e)); }
    INLINE vi is_data(int e) const { return load_unaligned(job.data + at(1, 0, e)) > 0; }

    // Of user k's symbol, as far as it is known beforehand.
    INLINE vf energy(int k, int e) const {
        if (k >= K - job.interferers) return splat(1);
        const vi data = is_data(e);
        return any(~data) ? (data ? splat(1) : mean(k, e).norm()) : splat(1);
    }

    // x, turned as user k's channel is known to be.
    INLINE cv turned(cv x, int k, int e) const {
        return job.rotation ? x * load_pairs(job.rotation + 2 * at(K, k, e)) : x;
    }

    // The last group takes the columns that are left over.
    INLINE int group_of(int b) const { return min(b / job.group, groups - 1); }

    // Entry (n, m) of the noise's relative precision Q, from column b.
    INLINE cv precision(int n, int m, int b) const {
        const float* q = job.precision + 2 * (((number * N + n) * N + m) * groups + group_of(b));
        return job.group == 1 ? load_pairs(q) : cv{splat(q[0]), splat(q[1])};
    }

    // out = Q x, for N entries that lie `stride` apart in x.
    INLINE void weigh(const cv* x, int stride, int b, cv* out) const {
        for (int n = 0; n < N; ++n) {
            cv total{};
            for (int m = 0; m < N; ++m) total = total + precision(n, m, b) * x[m * stride];
            out[n] = total;
        }
    }
};

// Lane i of the result is lane source[i] of x.
INLINE vf permute(vf x, vi source) {
#ifdef __clang__
    vf out;
    UNROLL for (int i = 0; i < LANES; ++i) out[i] = x[source[i]];
    return out;
#else
    return __builtin_shuffle(x, source);
#endif
}

INLINE cv select(vi mask, cv a, cv b) { return {mask ? a.re : b.re, mask ? a.im : b.im}; }

INLINE Matrix rows_of(Matrix m, int first, int count) {
    return {m.row(first), count, m.cols, m.plane, m.stride};
}

inline void transpose(Matrix out, Matrix in) {
    for (int r = 0; r < out.rows; ++r)
        for (int c = 0; c < out.cols; ++c) out.set(r, c, in.at(c, r));
}

// A matrix from dense pairs, and back.
inline void read_matrix(const float* pairs, Matrix to) {
    for (int r = 0; r < to.rows; ++r)
        for (int c = 0; c < to.cols; ++c, pairs += 2) to.set(r, c, {pairs[0], pairs[1]});
}
inline void write_matrix(Matrix from, float* pairs) {
    for (int r = 0; r < from.rows; ++r)
        for (int c = 0; c < from.cols; ++c)
            *pairs++ = from.at(r, c).re, *pairs++ = from.at(r, c).im;
}

}  // namespace
