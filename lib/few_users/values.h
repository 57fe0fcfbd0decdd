// The values that the stages of few_users/ hand on. _few_users/values.py says what each is.
#pragma once

#include "frame.h"

namespace {

template <int K> using Square = cv[K][K];
template <int K> using Tall = cv[MOST_ANTENNAS][K];

// Sums over the pilots and the first `length` soft symbols.
template <int K> struct Sums {
    Square<K> gram;
    Tall<K> cross;
    vf energy[MOST_ANTENNAS];
    vf doubt[K], absorbed;
};

template <int K> struct Prior {
    Tall<K> mean;
    vf variance[K];
};

template <int K> struct Fit {
    Tall<K> h;
    Square<K> inverse;  // of X Xᴴ and the prior's ridge
    vf error, freedom;
    vf residual[MOST_ANTENNAS];
};

// All that is known of one group of subcarriers.
template <int K> struct Group {
    Sums<K> sums;
    Prior<K> prior;
    Fit<K> fit;
    vf noise;
    Tall<K> last_h;  // that the last sweep used
    Tall<K> pilot_cross;
    vf pilot_energy[MOST_ANTENNAS];
};

// What LMMSE makes of one block.
template <int K> struct Linear {
    cv estimate[K];  // of the symbols as sent, and biased toward zero
    cv rotation[K];  // unset unless the phase is tracked
};

// A variance of LMMSE's errors, kept from 0 and from 1.
INLINE vf error_variance(vf variance) { return clamp(variance, splat(1e-12f), splat(0.999f)); }

// The inverse of a Hermitian positive-definite matrix, in place, by Gauss-Jordan elimination.
template <int K> INLINE void invert_lanes(Square<K>& a) {
    vf least[K];
    // A ridge the size of the rounding errors keeps a singular matrix positive definite.
    EACH_USER(k) a[k][k].re += least[k] = 3e-7f * a[k][k].re + 1e-30f;
    for (int k = 0; k < K; ++k) {
        const vf reciprocal = 1 / max(a[k][k].re, least[k]);
        a[k][k] = {splat(1), vf{}};
        EACH_USER(c) a[k][c] = a[k][c] * reciprocal;
        EACH_USER(r) {
            if (r == k) continue;
            const cv factor = a[r][k] * -1.f;
            a[r][k] = cv{};
            EACH_USER(c) a[r][c] = add_product(a[r][c], factor, a[k][c]);
        }
    }
}

}  // namespace
