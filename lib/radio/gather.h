// Moving samples between the antennas' interleaved streams and the lanes.
#pragma once

#include "../math/matrix.h"
#include "job.h"

namespace {

INLINE const cf* pairs(const float* numbers) { return reinterpret_cast<const cf*>(numbers); }
INLINE cf* pairs(float* numbers) { return reinterpret_cast<cf*>(numbers); }
INLINE cv splat(cf x) { return {splat(x.re), splat(x.im)}; }
INLINE void move(cf* to, const cf* from) { __builtin_memcpy(to, from, sizeof(cf)); }

// Sets a row to every `stride`-th sample from `from`.
inline void gather_row(Matrix out, int row, const cf* from, ptrdiff_t stride) {
    constexpr int CHUNK = 256;
    cf chunk[CHUNK];
    for (int first = 0; first < out.cols; first += CHUNK) {
        const int count = min(CHUNK, out.cols - first);
        _Pragma("GCC unroll 4") for (int i = 0; i < count; ++i, from += stride)
            move(chunk + i, from);
        for (int i = count; i % LANES; ++i) chunk[i] = {};
        for (int i = 0; i < count; i += LANES) out.put(row, first + i, load_pairs(&chunk[i].re));
    }
}

// From column c of a row, which need not start a vector.
INLINE cv get_unaligned(Matrix m, int row, int c) {
    return {load_unaligned(m.row(row) + c), load_unaligned(m.row(row) + m.plane + c)};
}

// What is left of some turns, within ± 1, in radians.
INLINE float part_of_turn(double turns) { return float(turns - double(int64_t(turns))) * (2 * PI); }

// Zero in the place of NaN and Inf.
INLINE cv finite_or_zero(cv x) {
    const vi finite = max(vi(abs(x.re)), vi(abs(x.im))) < 0x7f800000;
    return {finite ? x.re : vf{}, finite ? x.im : vf{}};
}

}  // namespace
