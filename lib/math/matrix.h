// Complex matrices with their columns in the lanes.
#pragma once

#include "memory.h"

namespace {

// A view of a matrix. Each row is a plane of real parts, then a plane of imaginary parts.
// The columns that pad a row to whole vectors are kept at zero.
struct Matrix {
    float* data;
    int rows, cols;
    ptrdiff_t plane, stride;

    INLINE float* row(int r) const { return data + r * stride; }
    INLINE cv get(int r, int c) const { return {load(row(r) + c), load(row(r) + plane + c)}; }
    INLINE void put(int r, int c, cv x) const {
        store(row(r) + c, x.re);
        store(row(r) + plane + c, x.im);
    }
    INLINE cf at(int r, int c) const { return {row(r)[c], row(r)[plane + c]}; }
    INLINE void set(int r, int c, cf x) const {
        row(r)[c] = x.re;
        row(r)[plane + c] = x.im;
    }
    INLINE float& diagonal(int r) const { return row(r)[r]; }

    // The first `count` columns: all of them, or whole vectors.
    Matrix first(int count) const { return {data, rows, count, plane, stride}; }

    // The columns from a whole vector on; and the first rows.
    Matrix from_column(int c) const { return {data + c, rows, cols - c, plane, stride}; }
    Matrix top(int count) const { return {data, count, cols, plane, stride}; }
    Matrix only_row(int r) const { return {row(r), 1, cols, plane, stride}; }

    // Sets each vector to function(row, first column).
    template <class F> INLINE void fill(F function) const {
        const Matrix m = *this;
        for (int r = 0; r < m.rows; ++r)
            for (int c = 0; c < m.cols; c += LANES) m.put(r, c, function(r, c));
    }
    void zero() const {
        fill([](int, int) { return cv{}; });
    }
    void copy(Matrix from) const {
        fill([=](int r, int c) { return from.get(r, c); });
    }
    // Sets row r from (real, imaginary) pairs.
    void read_row(int r, const float* pairs) const {
        int c = 0;
        for (; c + LANES <= cols; c += LANES) put(r, c, load_pairs(pairs + 2 * c));
        for (; c < cols; ++c) set(r, c, {pairs[2 * c], pairs[2 * c + 1]});
    }
    void adjoint_of(Matrix from) const {
        for (int r = 0; r < rows; ++r)
            for (int c = 0; c < cols; ++c) set(r, c, from.at(c, r).conj());
    }
    float energy(int r) const {
        double total = 0;
        for (int start = 0; start < cols; start += 1024) {
            vf re{}, im{};
            for (int c = start; c < min(cols, start + 1024); c += LANES)
                re += square(get(r, c).re), im += square(get(r, c).im);
            total += sum(re + im);
        }
        return total;
    }
};

// Memory for `count` matrices of one shape; as a Matrix, it is the first.
class Matrices : public Matrix {
public:
    Matrices(int rows, int cols, int count = 1)
        : Matrix{nullptr, rows, cols, round_up(cols, LANES), row_stride(rows, cols)},
          memory_(ptrdiff_t(count) * rows * stride) {
        data = memory_.data();
    }
    Matrix operator[](int i) const {
        return {row(0) + i * stride * rows, rows, cols, plane, stride};
    }

private:
    Buffer<float> memory_;

    // An odd number of cache lines in a row spreads a column over all the cache's sets. A small
    // matrix does better without the padding.
    static ptrdiff_t row_stride(int rows, int cols) {
        const int dense = 2 * round_up(cols, LANES);
        return rows <= 16 && cols <= 16 ? dense : round_up(dense, 16) | 16;
    }
};

}  // namespace
