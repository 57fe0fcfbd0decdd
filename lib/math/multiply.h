// Sums of matrix products, along time: one of the two products that take the time.
#pragma once

#include "matrix.h"

namespace {

constexpr int TILE_ROWS = REGISTERS == 32 ? 8 : 6;  // summed at once, in registers

struct Product {
    Matrix left, right;
};

template <int VALUE> struct Constant {
    static constexpr int value = VALUE;
};

template <int MOST, class F> INLINE void with_constant(int value, F function) {
    if (value == MOST)
        function(Constant<MOST>{});
    else if constexpr (MOST > 1)
        with_constant<MOST - 1>(value, function);
}

// Splits rows into tiles of nearly equal size, and calls function(first row, Constant<size>).
template <class F> INLINE void for_tiles(int rows, F function) {
    for (int left = (rows + TILE_ROWS - 1) / TILE_ROWS, row = 0; left > 0; --left) {
        const int size = left == 1 ? rows - row : (rows - row) / left;
        with_constant<TILE_ROWS>(size, [&](auto constant) { function(row, constant); });
        row += size;
    }
}

template <int ROWS> void multiply_tile(Matrix out, Matrix a, Matrix b, int row) {
    for (int col = 0; col < out.cols; col += LANES) {
        vf re[ROWS], im[ROWS];
        UNROLL for (int r = 0; r < ROWS; ++r) re[r] = im[r] = vf{};
        const float *a_re = a.row(row), *a_im = a_re + a.plane, *x = b.data + col;
        for (const float* last = a_re + a.cols; a_re < last; ++a_re, ++a_im, x += b.stride) {
            const vf x_re = load(x), x_im = load(x + b.plane);
            UNROLL for (int r = 0; r < ROWS; ++r) {
                re[r] += a_re[r * a.stride] * x_re;
                im[r] += a_re[r * a.stride] * x_im;
            }
            UNROLL for (int r = 0; r < ROWS; ++r) {
                re[r] -= a_im[r * a.stride] * x_im;
                im[r] += a_im[r * a.stride] * x_re;
            }
        }
        UNROLL for (int r = 0; r < ROWS; ++r) out.put(row + r, col, {re[r], im[r]});
    }
}

// out = a b. It must be neither of them.
void multiply(Matrix out, Matrix a, Matrix b) {
    for_tiles(a.rows, [&](int row, auto size) { multiply_tile<size.value>(out, a, b, row); });
}

// A sink takes each vector of a result, as sink(row, first column, value). This one keeps it.
struct Store {
    Matrix out;
    INLINE void operator()(int row, int col, cv x) const { out.put(row, col, x); }
};

// Sums of products along time. Three real products do the work of four (Gauss):
// with c = a.re (x.re + x.im), a x = c − (a.re + a.im) x.im + j (c + (a.im − a.re) x.re).
class LongMultiplier {
public:
    // For at most `rows` rows, and `inner` columns in all the left factors together.
    LongMultiplier(int rows, int inner)
        : stride_(inner + LANES),
          left_(3 * rows * stride_),
          right_(6 * stride_),
          partial_(4 * rows) {}

    // Sends the first `cols` columns of the sum of the products to `sink`. A column is read before
    // any of it is sent, so the sink may write over a right factor.
    template <class Sink> void run(const Product* terms, int count, int cols, const Sink sink) {
        const int rows = terms->left.rows;
        take_left(terms, count);
        if (rows <= FEW_ROWS && inner_ <= FEW_INNER)
            return with_constant<FEW_ROWS>(
                rows, [&](auto size) { few_rows<size.value>(terms, count, cols, sink); });
        for (int col = 0; col < cols; col += 2 * LANES) {
            const int second = col + LANES < cols ? LANES : 0;
            take_right(terms, count, col, second);
            for (int pass = 0; pass < 3; ++pass)
                for_tiles(rows, [&](int row, auto size) { real_tile<size.value>(pass, row); });
            const vf* result = partial_.data();
            for (int r = 0; r < rows; ++r, result += 4) {
                sink(r, col, cv{result[2], result[0]});
                if (second) sink(r, col + LANES, cv{result[3], result[1]});
            }
        }
    }

private:
    static constexpr int FEW_ROWS = REGISTERS / 4, FEW_INNER = 68;

    const ptrdiff_t stride_;
    int inner_ = 0;
    Buffer<float> left_;  // (row, pass, inner)
    Buffer<vf> right_;    // (pass, inner, 2 vectors)
    Buffer<vf> partial_;  // (row, 2, 2 vectors): c and then the imaginary part; the real part

    void take_left(const Product* terms, int count) {
        inner_ = 0;
        for (const Product* term = terms; term < terms + count; inner_ += term->left.cols, ++term)
            for (int r = 0; r < term->left.rows; ++r)
                for (int j = 0; j < term->left.cols; j += LANES) {
                    const cv a = term->left.get(r, j);
                    const vf planes[] = {a.re, -(a.re + a.im), a.im - a.re};
                    UNROLL for (int p = 0; p < 3; ++p) __builtin_memcpy(
                        &left_[(3 * r + p) * stride_ + inner_ + j], &planes[p], sizeof(vf));
                }
    }

    // All three products of all rows at once, against factors that are already spread over the
    // lanes.
    template <int ROWS, class Sink>
    __attribute__((noinline)) void few_rows(const Product* terms, int count, int cols,
                                            const Sink sink) {
        vf factors[FEW_INNER][3][ROWS];
        const float* right[FEW_INNER];
        const int inner = inner_;
        const ptrdiff_t plane = terms->right.plane;  // the same for every term
        for (int i = 0, j = 0; i < count; ++i)
            for (int r = 0; r < terms[i].right.rows; ++r) right[j++] = terms[i].right.row(r);
        for (int j = 0; j < inner; ++j)
            UNROLL for (int r = 0; r < ROWS; ++r) UNROLL for (int p = 0; p < 3; ++p)
                factors[j][p][r] = splat(left_[(3 * r + p) * stride_ + j]);
        for (ptrdiff_t col = 0; col < cols; col += LANES) {
            vf c[ROWS], re[ROWS], im[ROWS];
            UNROLL for (int r = 0; r < ROWS; ++r) c[r] = re[r] = im[r] = vf{};
            UNROLL_PAIR for (int j = 0; j < inner; ++j) {
                const vf x_re = load(right[j] + col), x_im = load(right[j] + (col + plane)),
                         both = x_re + x_im;
                UNROLL for (int r = 0; r < ROWS; ++r) {
                    c[r] += factors[j][0][r] * both;
                    re[r] += factors[j][1][r] * x_im;
                    im[r] += factors[j][2][r] * x_re;
                }
            }
            UNROLL for (int r = 0; r < ROWS; ++r) sink(r, col, cv{c[r] + re[r], c[r] + im[r]});
        }
    }

    void take_right(const Product* terms, int count, int col, int second) {
        vf *sum = right_.data(), *im = sum + 2 * stride_, *re = im + 2 * stride_;
        for (const Product* term = terms; term < terms + count; ++term) {
            const Matrix b = term->right;
            for (int j = 0; j < b.rows; ++j) UNROLL for (int v = 0; v < 2; ++v) {
                    const cv x = b.get(j, col + v * second);
                    *sum++ = x.re + x.im, *im++ = x.im, *re++ = x.re;
                    __builtin_prefetch(b.row(j) + v * b.plane + col + 2 * second);
                }
        }
    }

    template <int ROWS> __attribute__((noinline)) void real_tile(int pass, int row) {
        const ptrdiff_t stride = 3 * stride_;
        const float* a = &left_[row * stride + pass * stride_];
        const vf* x = &right_[2 * pass * stride_];
        vf* partial = &partial_[4 * row];
        vf total[ROWS][2];
        UNROLL for (int r = 0; r < ROWS; ++r) UNROLL for (int v = 0; v < 2; ++v) total[r][v] =
            pass ? partial[4 * r + v] : vf{};
        UNROLL_PAIR for (const float* last = a + inner_; a < last; ++a, x += 2)
            UNROLL for (int r = 0; r < ROWS; ++r) total[r][0] += a[r * stride] * x[0],
            total[r][1] += a[r * stride] * x[1];
        partial += pass == 1 ? 2 : 0;
        UNROLL for (int r = 0; r < ROWS; ++r) UNROLL for (int v = 0; v < 2; ++v)
            partial[4 * r + v] = total[r][v];
    }
};

}  // namespace
