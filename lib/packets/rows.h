// Rows of complex samples at any alignment, their covariances, and small Hermitian systems.
#pragma once

#include "../math/matrix.h"
#include "job.h"

namespace {

constexpr int SEGMENT = 48, VECTORS = SEGMENT / LANES;  // symbols, and the vectors that hold them
constexpr int MAX_ROWS = 32;                            // antennas, or an equaliser's taps

// A normalised row peaks here, so that even the squares of far smaller samples are normal floats.
constexpr float PEAK = 1e12f;
constexpr float LEAST_POWER = 1e-40 * PEAK * PEAK;

using cd = Complex<double>;

INLINE vf load_any(const float* from) {
    vf x;
    __builtin_memcpy(&x, from, sizeof x);
    return x;
}

INLINE void store_any(float* to, vf x) { __builtin_memcpy(to, &x, sizeof x); }
INLINE cd widened(cf x) { return {x.re, x.im}; }
INLINE cf narrowed(cd x) { return {float(x.re), float(x.im)}; }
INLINE vf largest_part(cv x) { return max(abs(x.re), abs(x.im)); }

// Both parts are summed in one vector, in which they alternate.
INLINE cf sum(cv x) {
    vf both = shuffle(x.re, x.im, [](auto i) { return i + i % 2 * (LANES - 1); }) +
              shuffle(x.re, x.im, [](auto i) { return i + 1 + i % 2 * (LANES - 1); });
    UNROLL for (int step = LANES / 2; step >= 2; step /= 2) both +=
        shuffle(both, both, [=](auto i) { return i ^ step; });
    return {both[0], both[1]};
}

// As `largest`, without leaving the vector.
template <class V> INLINE V spread_largest(V x) {
    UNROLL for (int step = LANES / 2; step >= 1; step /= 2) x =
        max(x, V(shuffle(vf(x), vf(x), [=](auto i) { return i ^ step; })));
    return x;
}

// total + a b
template <class T, class U> INLINE cv add_product(cv total, Complex<T> a, Complex<U> b) {
    return {total.re + a.re * b.re - a.im * b.im, total.im + a.re * b.im + a.im * b.re};
}

// e^(j 2π frequency (t + lane)), accurate for any t.
INLINE cv carrier(double frequency, double t) {
    const double turns = frequency * t;
    const float fraction = turns - double(int64_t(turns));
    return phasor(2 * PI * (fraction + float(frequency) * to_float(lane_numbers())));
}

// A row of a matrix, from any column on.
struct Row {
    float *re, *im;

    Row() = default;
    Row(float* re, float* im) : re(re), im(im) {}
    Row(Matrix m, int row, ptrdiff_t col = 0) : re(m.row(row) + col), im(re + m.plane) {}
    INLINE cv operator[](ptrdiff_t t) const { return {load_any(re + t), load_any(im + t)}; }
    INLINE void put(ptrdiff_t t, cv x) const { store_any(re + t, x.re), store_any(im + t, x.im); }
};

// Scales a row so that its largest real or imaginary part is PEAK. Returns what that was.
float normalize_row(Matrix z, int r) {
    vf most = splat(1e-37f);
    for (int t = 0; t < z.cols; t += LANES) most = max(most, largest_part(z.get(r, t)));
    const float root = __builtin_sqrt(double(PEAK) / largest(most));  // its square may overflow
    for (int t = 0; t < z.cols; t += LANES) z.put(r, t, z.get(r, t) * root * root);
    return largest(most);
}

void normalize(Matrix z) {
    for (int r = 0; r < z.rows; ++r) normalize_row(z, r);
}

// Σ a b* over the segment from column t.
INLINE cf segment_product(Row a, Row b, int t) {
    cv total{};
    UNROLL for (int v = t; v < t + SEGMENT; v += LANES) total =
        add_product(total, a[v], b[v].conj());
    return sum(total);
}

// Hermitian matrices are kept as their lower triangles, row after row.
constexpr int triangle(int size) { return size * (size + 1) / 2; }
constexpr int diagonal_at(int i) { return triangle(i) + i; }

// out += Σ z zᴴ over the segment from column t, or over several that lie some columns `apart`.
template <int SEGMENTS = 1>
void add_covariance(cf* out, const Row* z, int size, int t, int apart = 0) {
    const auto along_time = [=](auto function) {
        UNROLL for (int s = 0; s < SEGMENTS; ++s) UNROLL for (int v = 0; v < SEGMENT; v += LANES)
            function(t + s * apart + v);
    };
    for (int i = 0; i < size; ++i, ++out) {
        const Row a = z[i];
        for (int j = 0; j < i; ++j, ++out) {
            const Row b = z[j];
            cv total{};
            along_time([&](int at) { total = add_product(total, a[at], b[at].conj()); });
            *out = *out + sum(total);
        }
        vf power{};
        along_time([&](int at) { power += a[at].norm(); });
        out->re += sum(power);
    }
}

// Cholesky's factor L of a + diag(ridge), in place, with its diagonal inverted.
template <class T> void factorize(Complex<T>* a, int size, const T* ridge) {
    for (int i = 0; i < size; ++i) {
        Complex<T>* const row = a + triangle(i);
        T pivot = row[i].re + ridge[i];
        for (int j = 0; j < i; ++j) {
            const Complex<T>* const other = a + triangle(j);
            Complex<T> x = row[j];
            for (int k = 0; k < j; ++k) x = x - row[k] * other[k].conj();
            row[j] = x * other[j].re;
            pivot -= row[j].norm();
        }
        row[i] = {T(1 / __builtin_sqrt(max(pivot, ridge[i]))), 0};
    }
}

// x ← L⁻¹ x
template <class T, class X> INLINE void solve_lower(const Complex<T>* factor, int size, X* x) {
    for (int i = 0; i < size; ++i, ++factor) {
        X rest = x[i];
        for (int j = 0; j < i; ++j, ++factor) rest = rest - x[j] * *factor;
        x[i] = rest * factor->re;
    }
}

// x ← L⁻ᴴ x
template <class T> void solve_upper(const Complex<T>* factor, int size, Complex<T>* x) {
    for (int i = size - 1; i >= 0; --i) {
        const Complex<T>* const row = factor + triangle(i);
        x[i] = x[i] * row[i].re;
        for (int j = 0; j < i; ++j) x[j] = x[j] - x[i] * row[j].conj();
    }
}

}  // namespace
