// Interferers whose channels are in the basis, as the users' are, and whose symbols are Gaussian.
// The reference is _varying/interferers.py.
#pragma once

#include "tile.h"

namespace {

// The relative precision of the noise and such interferers together, on some elements:
// Q less a term of rank one for each interferer.
class ElementPrecision {
public:
    explicit ElementPrecision(const Tile& tile) : t_(tile) {}

    // For the interferers' channels g (J, N) on elements of this weight, from column b.
    INLINE void set(const cv* g, int b, vf weight) {
        column_ = b;
        for (count_ = 0; count_ < J; ++count_) {
            cv* const u = &directions_[count_ * N];
            apply(g + count_ * N, u);
            scales_[count_] = weight / (1 + weight * max(inner(g + count_ * N, u).re, vf{}));
        }
    }

    // The precision times x. It returns x itself where that is the identity, and else `out`.
    INLINE const cv* times(const cv* x, cv* out) const {
        return t_.job.precision || J ? apply(x, out) : x;
    }

    // aᴴ b
    INLINE cv inner(const cv* a, const cv* b) const {
        cv total{};
        for (int n = 0; n < N; ++n) total = add_inner(total, a[n], b[n]);
        return total;
    }

private:
    const Tile& t_;
    const int N = t_.N, J = t_.job.interferers;
    Buffer<cv> directions_{J * N};
    Buffer<vf> scales_{J};
    int column_ = 0, count_ = 0;

    INLINE const cv* apply(const cv* x, cv* out) const {
        if (t_.job.precision)
            t_.weigh(x, 1, column_, out);
        else
            for (int n = 0; n < N; ++n) out[n] = x[n];
        for (int j = 0; j < count_; ++j) {
            const cv *u = &directions_[j * N], along = inner(u, x) * -scales_[j];
            for (int n = 0; n < N; ++n) out[n] = add_product(out[n], along, u[n]);
        }
        return out;
    }
};

}  // namespace
