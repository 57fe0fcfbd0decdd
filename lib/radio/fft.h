// The discrete Fourier transform of one sequence in each lane, of any length: Stockham's
// self-sorting form, with the length's prime factors and 4 as radices.
#pragma once

#include "../math/memory.h"

namespace {

class Fft {
public:
    explicit Fft(int length) : n_(length) {
        for (int i = 0; i < n_; ++i) {
            const double angle = -6.283185307179586 * i / n_;
            twiddle_[i] = {float(__builtin_cos(angle)), float(__builtin_sin(angle))};
        }
    }

    cv* input() const { return a_.data(); }

    // Spoils the input, and returns the spectrum.
    const cv* run() const {
        cv *from = a_.data(), *to = b_.data();
        for (int left = n_, stride = 1; left > 1;) {
            int radix = left % 4 ? 2 : 4;
            while (left % radix) ++radix;
            left /= radix;
            radix == 4 ? by_four(from, to, left, stride) : by_any(from, to, left, stride, radix);
            stride *= radix;
            cv* const done = to;
            to = from, from = done;
        }
        return from;
    }

private:
    const int n_;
    Buffer<cf> twiddle_{n_};
    Buffer<cv> a_{n_, false}, b_{n_, false};

    void by_four(const cv* x, cv* y, int left, ptrdiff_t stride) const {
        const ptrdiff_t part = left * stride;
        for (int p = 0; p < left; ++p, y += 3 * stride) {
            const cf w1 = twiddle_[p * stride], w2 = twiddle_[2 * p * stride],
                     w3 = twiddle_[3 * p * stride];
            for (int q = 0; q < stride; ++q, ++x, ++y) {
                const cv even = x[0] + x[2 * part], odd = x[part] + x[3 * part];
                const cv along = x[0] - x[2 * part], rest = x[part] - x[3 * part];
                const cv across{rest.im, -rest.re};
                y[0] = even + odd, y[stride] = (along + across) * w1;
                y[2 * stride] = (even - odd) * w2, y[3 * stride] = (along - across) * w3;
            }
        }
    }

    void by_any(const cv* x, cv* y, int left, ptrdiff_t stride, int radix) const {
        const ptrdiff_t part = left * stride;
        for (int p = 0; p < left; ++p, y += (radix - 1) * stride)
            for (int q = 0; q < stride; ++q, ++x, ++y)
                for (int k = 0; k < radix; ++k) {
                    cv total = x[0];
                    for (int j = 1, turn = k; j < radix; ++j) {
                        total = total + x[j * part] * twiddle_[turn * part];
                        turn += turn + k < radix ? k : k - radix;
                    }
                    y[k * stride] = total * twiddle_[k * p * stride];
                }
    }
};

}  // namespace
