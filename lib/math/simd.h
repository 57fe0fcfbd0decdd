// Vectors of LANES floats, in the compiler's own vector types, and functions of them.
//
// Everything that a variant compiles has internal linkage, and none of it comes from the standard
// library's templates: the linker would keep one copy of those, built for any one instruction set.
#pragma once

#include <cstddef>
#include <cstdint>

#ifdef __SANITIZE_ADDRESS__  // instrumenting every inlined copy takes minutes
#define INLINE inline
#define UNROLL
#define UNROLL_PAIR
#else
#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define UNROLL_PAIR _Pragma("GCC unroll 2")
#endif

namespace {

typedef float vf __attribute__((vector_size(4 * LANES)));
typedef int32_t vi __attribute__((vector_size(4 * LANES)));

#if LANES == 16 || defined(__aarch64__)
constexpr int REGISTERS = 32;
#else
constexpr int REGISTERS = 16;
#endif

constexpr float PI = 3.14159265f;
constexpr float HUGE_COST = 1e30f;

template <class T> INLINE T min(T a, T b) { return a < b ? a : b; }
template <class T> INLINE T max(T a, T b) { return a > b ? a : b; }
template <class T> INLINE T clamp(T x, T low, T high) { return min(max(x, low), high); }
template <class T> INLINE T square(T x) { return x * x; }
constexpr int round_up(int n, int unit) { return (n + unit - 1) / unit * unit; }

INLINE vf splat(float x) { return x - vf{}; }
INLINE vf to_float(vi x) { return __builtin_convertvector(x, vf); }
INLINE vi to_int(vf x) { return __builtin_convertvector(x, vi); }
INLINE vf abs(vf x) { return vf(vi(x) & 0x7fffffff); }
INLINE vf with_sign(vf size, vf sign) { return vf(vi(size) | (vi(sign) & INT32_MIN)); }
INLINE vf load(const float* from) { return *reinterpret_cast<const vf*>(from); }
INLINE vf load_unaligned(const float* from) {
    vf x;
    __builtin_memcpy(&x, from, sizeof x);
    return x;
}
INLINE void store(float* to, vf x) { *reinterpret_cast<vf*>(to) = x; }

INLINE vi lane_numbers() {
    static constexpr int32_t numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    vi lanes;
    __builtin_memcpy(&lanes, numbers, sizeof lanes);
    return lanes;
}

// 1 in the lanes that hold columns before `end`, when lane 0 holds column `first`.
INLINE vf before(int first, int end) { return lane_numbers() < end - first ? splat(1) : vf{}; }

// Calls function(t, inside) along a row; `inside` is 0 in the lanes past its end, and else 1.
template <class F> INLINE void along(int length, F function) {
    int t = 0;
    for (; t + LANES <= length; t += LANES) function(t, 1.f);
    if (t < length) function(t, before(t, length));
}

INLINE float sum(vf x) {
    typedef float quad __attribute__((vector_size(16)));
    quad total = {x[0], x[1], x[2], x[3]};
    UNROLL for (int i = 4; i < LANES; i += 4) total += quad{x[i], x[i + 1], x[i + 2], x[i + 3]};
    total += quad{total[2], total[3], total[2], total[3]};
    return total[0] + total[1];
}

template <class V> INLINE auto largest(V x) {
    auto most = x[0];
    for (int i = 1; i < LANES; ++i) most = most > x[i] ? most : x[i];
    return most;
}

INLINE bool any(vi mask) {
#if LANES == 16 && defined(__AVX512DQ__) && !defined(__clang__)
    return __builtin_ia32_cvtd2mask512(mask);
#elif LANES == 8 && defined(__AVX__)
    return __builtin_ia32_movmskps256(vf(mask));
#else
    uint64_t words[LANES / 2], all = 0;
    __builtin_memcpy(words, &mask, sizeof mask);
    UNROLL for (int i = 0; i < LANES / 2; ++i) all |= words[i];
    return all;
#endif
}

// The power of two at or under a magnitude with these bits; 0 if it is too small, or not finite.
INLINE float unit_of_peak(int32_t bits) {
    if (bits < 0x00800000 || bits >= 0x7e800000) return 0;
    const int32_t exponent = bits & 0x7f800000;
    float unit;
    __builtin_memcpy(&unit, &exponent, sizeof unit);
    return unit;
}

// Adding this rounds a small float to an integer, which is left in the low bits.
constexpr float ROUNDER = 12582912.f;
INLINE vf nearest_integer(vf x) { return (x + ROUNDER) - ROUNDER; }

// e^x for x <= 0, to 1e-5; never below e^-80.
INLINE vf exp_negative(vf x) {
    const vf power = max(x, splat(-80)) * 1.44269504f, shifted = power + ROUNDER;
    const vf f = power - (shifted - ROUNDER);
    const vf p = 1 + f * (0.693121f + f * (0.2402235f + f * (0.05592198f + f * 0.00966637f)));
    typedef uint32_t vu __attribute__((vector_size(4 * LANES)));
    return vf(vu(p) + (vu(shifted) << 23));
}

// The natural logarithm of x > 0, to 1e-6.
INLINE vf log(vf x) {
    const vi exponent = (vi(x) - 0x3f3504f3) >> 23;  // leaves a factor in [1/√2, √2)
    const vf factor = vf(vi(x) - exponent * (1 << 23));
    const vf s = (factor - 1) / (factor + 1), q = s * s;
    return to_float(exponent) * 0.69314718f + s * (2 + q * (2 / 3.f + q * (0.4f + q * (2 / 7.f))));
}

INLINE vf sqrt(vf x) {
    UNROLL for (int i = 0; i < LANES; ++i) x[i] = __builtin_sqrtf(x[i]);
    return x;
}

INLINE vf tanh(vf x) {
    const vf e = exp_negative(-2 * abs(x));
    return with_sign((1 - e) / (1 + e), x);
}

// A complex number (cf), or one in each lane (cv).
template <class T> struct Complex {
    T re, im;
    INLINE Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
    INLINE Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
    INLINE Complex conj() const { return {re, -im}; }
    INLINE T norm() const { return re * re + im * im; }
    template <class U> INLINE Complex operator*(U b) const { return {re * b, im * b}; }
    template <class U> INLINE Complex operator*(Complex<U> b) const {
        return {re * b.re - im * b.im, re * b.im + im * b.re};
    }
};
using cf = Complex<float>;
using cv = Complex<vf>;

// a + x y, a + conj(x) y and a + x conj(y), in four multiply-adds.
INLINE cv add_product(cv a, cv x, cv y) {
    return {a.re + x.re * y.re - x.im * y.im, a.im + x.re * y.im + x.im * y.re};
}
INLINE cv add_inner(cv a, cv x, cv y) {
    return {a.re + x.re * y.re + x.im * y.im, a.im + x.re * y.im - x.im * y.re};
}
INLINE cv add_outer(cv a, cv x, cv y) { return add_inner(a, y, x); }

// The real part of x conj(y).
INLINE vf dot(cv x, cv y) { return x.re * y.re + x.im * y.im; }

// Lane i of the result is lane pick(i) of a followed by b.
template <class F> INLINE vf shuffle(vf a, vf b, F pick) {
#ifdef __clang__
    vf out;
    UNROLL for (int i = 0; i < LANES; ++i) out[i] =
        pick(i) < LANES ? a[pick(i) % LANES] : b[pick(i) % LANES];
    return out;
#else
    return __builtin_shuffle(a, b, pick(lane_numbers()));
#endif
}

template <int COUNT, class V> INLINE V select_among(const V* rows, vi index) {
    if constexpr (COUNT == 1)
        return *rows;
    else
        return (index & COUNT / 2) != 0 ? select_among<COUNT / 2>(rows + COUNT / 2, index)
                                        : select_among<COUNT / 2>(rows, index);
}

// Lane i of the result is lane i of row index[i].
template <class V> INLINE V gather(const V* rows, vi index) {
    V out;
    UNROLL for (int lane = 0; lane < LANES; ++lane) out[lane] = rows[index[lane]][lane];
    return out;
}

// The same from `count` rows. Where they are few, blending them costs less than moving each lane.
template <class V> INLINE V gather(const V* rows, vi index, int count) {
    if (count == 8) return select_among<8>(rows, index);
    if (count == 16 && LANES >= 8) return select_among<16>(rows, index);
    if (count == 32 && LANES >= 16) return select_among<32>(rows, index);
    if (count == 1) return *rows;
    if (count == 2) return select_among<2>(rows, index);
    return count == 4 ? select_among<4>(rows, index) : gather(rows, index);
}

// Lane i of row j becomes lane j of row i.
INLINE void transpose(vf* rows) {
    UNROLL for (int round = 1; round < LANES; round *= 2) {
        vf next[LANES];
        UNROLL for (int r = 0; r < LANES / 2; ++r) {
            const vf a = rows[r], b = rows[r + LANES / 2];
            next[2 * r] = shuffle(a, b, [](auto i) { return i / 2 + i % 2 * LANES; });
            next[2 * r + 1] = shuffle(a, b, [](auto i) { return (i + LANES) / 2 + i % 2 * LANES; });
        }
        UNROLL for (int r = 0; r < LANES; ++r) rows[r] = next[r];
    }
}

// From and to (real, imaginary) pairs, at any alignment.
INLINE cv load_pairs(const float* from) {
    vf a, b;
    __builtin_memcpy(&a, from, sizeof a);
    __builtin_memcpy(&b, from + LANES, sizeof b);
    return {shuffle(a, b, [](auto i) { return 2 * i; }),
            shuffle(a, b, [](auto i) { return 2 * i + 1; })};
}

INLINE void store_pairs(float* to, cv x) {
    const vf a = shuffle(x.re, x.im, [](auto i) { return i / 2 + i % 2 * LANES; });
    const vf b = shuffle(x.re, x.im, [](auto i) { return (i + LANES) / 2 + i % 2 * LANES; });
    __builtin_memcpy(to, &a, sizeof a);
    __builtin_memcpy(to + LANES, &b, sizeof b);
}

// e^(j angle), to 1e-5: the series at a quarter of the angle, squared twice.
INLINE cv phasor(vf angle) {
    const vf turns = angle * (0.5f / PI), x = (turns - nearest_integer(turns)) * (PI / 2);
    const vf q = x * x;
    cv p = {1 + q * (-0.4999989f + q * (0.04165629f + q * -0.00135978f)),
            x * (1 + q * (-0.1666665f + q * (0.00833216f + q * -0.00019515f)))};
    p = p * p;
    return p * p;
}

}  // namespace
