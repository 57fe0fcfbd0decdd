// Received vectors from different times on one subcarrier, one in each lane: what the search's
// detectors take. The reference is _stages/vectors.py.
#pragma once

#include "problem.h"

namespace {

// Axis a is part a % axes of user a / axes.
class Vectors {
    const Problem& p_;

public:
    int times[LANES], count = 0;  // lanes past `count` repeat the first
    Matrices y{p_.N, LANES}, rotation{p_.K, LANES};

    explicit Vectors(const Problem& p) : p_(p) {
        rotation.fill([](int, int) { return cv{splat(1), vf{}}; });
    }

    // Takes the columns `times` of subcarrier s, whose received vectors are `all_y`.
    void take(int s, Matrix all_y) {
        for (int lane = count; lane < LANES; ++lane) times[lane] = times[0];
        y.fill([&](int n, int) { return gather(all_y, n); });
        if (p_.turning) rotation.fill([&](int k, int) { return gather(p_.rotation, k); });
        for (int a = 0; a < p_.axes * p_.K && p_.has_prior; ++a)
            for (int lane = 0; lane < LANES; ++lane) {
                const vf* from = p_.prior.at(s, a / p_.axes, times[lane], a % p_.axes);
                for (int i = 0; i < p_.axis.count; ++i)
                    prior_[a * p_.axis.count + i][lane] = from[i][times[lane] % LANES];
            }
    }

    // −log P of each level on axis a, or null.
    INLINE const vf* prior(int a) const {
        return p_.has_prior ? &prior_[a * p_.axis.count] : nullptr;
    }

    INLINE cv gather(Matrix from, int row) const {
        cv x{};
        UNROLL for (int lane = 0; lane < LANES; ++lane) {
            const cf one = from.at(row, times[lane]);
            x.re[lane] = one.re, x.im[lane] = one.im;
        }
        return x;
    }

    // User k's symbols as they were sent, from those as received.
    INLINE cv still(cv x, int k) const { return x * rotation.get(k, 0).conj(); }

    // Sets user k's axes from its symbols as received.
    INLINE void split(cv x, int k, vf* parts) const {
        x = still(x, k);
        parts[p_.axes * k] = x.re;
        if (p_.axes == 2) parts[2 * k + 1] = x.im;
    }

    // The inverse of `split`.
    INLINE cv join(const vf* parts, int k) const {
        return cv{parts[p_.axes * k], p_.axes == 2 ? parts[2 * k + 1] : vf{}} * rotation.get(k, 0);
    }

    // Entry (k, j) of a matrix between symbols as received, as it is between symbols as sent.
    INLINE cv between(Matrix m, int k, int j) const {
        return rotation.get(j, 0) * m.at(k, j) * rotation.get(k, 0).conj();
    }

private:
    Buffer<vf> prior_{p_.may_have_prior ? p_.axes * p_.K * p_.axis.count : 0};
};

// A Gaussian cavity on each axis of some vectors.
struct AxisCavities {
    const Alphabet& p;
    Buffer<vf> mean{p.axes * p.K}, precision{p.axes * p.K};
};

}  // namespace
