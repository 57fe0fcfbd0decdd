// Received vectors that each have a channel of their own, one in each lane, in the form that the
// stages' detectors take. The reference is _varying/element_ldl.py.
#pragma once

#include "tile.h"

namespace {

// A square matrix in each lane.
class LaneMatrix {
public:
    const int size;

    explicit LaneMatrix(int size) : size(size), entries_(size * size) {}
    INLINE cv& operator()(int r, int c) const { return entries_[r * size + c]; }
    INLINE vf diagonal(int r) const { return (*this)(r, r).re; }

private:
    Buffer<cv> entries_;
};

inline void multiply(Matrix out, const LaneMatrix& a, Matrix b) {
    for (int r = 0; r < a.size; ++r) {
        cv total{};
        for (int c = 0; c < a.size; ++c) total = add_product(total, a(r, c), b.get(c, 0));
        out.put(r, 0, total);
    }
}

// As `Vectors`, but after the matched filter, and with no rotation.
class Elements {
    const Alphabet& p_;

public:
    Buffer<cv> matched{p_.K};                                         // M y, over the noise
    Buffer<vf> costs{p_.has_prior * p_.axes * p_.K * p_.axis.count};  // of the prior

    explicit Elements(const Alphabet& p) : p_(p) {}

    INLINE vf* prior(int a) const { return p_.has_prior ? &costs[a * p_.axis.count] : nullptr; }
    INLINE cv still(cv x, int) const { return x; }
    INLINE cv between(const LaneMatrix& m, int k, int j) const { return m(k, j); }
    INLINE void split(cv x, int k, vf* parts) const {
        parts[p_.axes * k] = x.re;
        if (p_.axes == 2) parts[2 * k + 1] = x.im;
    }
    INLINE cv join(const vf* parts, int k) const {
        return {parts[p_.axes * k], p_.axes == 2 ? parts[2 * k + 1] : vf{}};
    }
};

// As `SortedLdl`, for users that are already in the order of the search.
class ElementLdl {
    const Alphabet& p_;

public:
    LaneMatrix gram{p_.K}, feedback{p_.K};
    Buffer<int> order{p_.K};
    Buffer<vf> precision{p_.K}, cost_ahead{p_.axes * p_.K + 1};

    explicit ElementLdl(const Alphabet& p) : p_(p) {
        for (int k = 0; k < p.K; ++k) order[k] = k;
    }

    // Sets, for each place in the search, the user that is to take it. The weakest comes last.
    // It changes places with the last user that is left, and is then eliminated.
    void sort(vi* users) {
        load_gram();
        for (int k = 0; k < p_.K; ++k) users[k] = vi{} + k;
        cv* column = pivot_column_.data();
        for (int last = p_.K - 1; last > 0; --last) {
            vf least = feedback.diagonal(0);
            vi weakest{}, user = users[0];
            for (int k = 1; k <= last; ++k) {
                const vi wins = feedback.diagonal(k) < least;
                weakest = wins ? vi{} + k : weakest, user = wins ? users[k] : user;
                least = wins ? feedback.diagonal(k) : least;
            }
            // In the lanes where it is the weakest, user k hands its column over and takes the
            // last's.
            for (int r = 0; r < last; ++r) column[r] = feedback(last, r).conj();
            for (int k = 0; k < last; ++k) {
                const vi here = weakest == k;
                if (!any(here)) continue;
                const auto swap = [=](cv& entry, cv& pivot, bool conjugated) {
                    const cv x = conjugated ? entry.conj() : entry, y = pivot;
                    pivot = select(here, x, y);
                    entry = select(here, conjugated ? y.conj() : y, entry);
                };
                for (int r = 0; r < k; ++r) swap(feedback(k, r), column[r], true);
                for (int r = k + 1; r < last; ++r) swap(feedback(r, k), column[r], false);
                column[k] = select(here, column[k].conj(), column[k]);
                feedback(k, k) = select(here, feedback(last, last), feedback(k, k));
                users[k] = here ? users[last] : users[k];
            }
            users[last] = user;
            const vf scale = -1 / max(least, splat(p_.constants.MIN_PIVOT));
            for (int r = 0; r < last; ++r) {
                const cv factor = column[r] * scale;
                for (int c = 0; c <= r; ++c)
                    feedback(r, c) = add_inner(feedback(r, c), column[c], factor);
            }
        }
    }

    void factor() {
        load_gram();
        const float rate = __builtin_logf(p_.axis.count);
        for (int k = p_.K - 1; k >= 0; --k) {
            precision[k] = max(feedback.diagonal(k), splat(p_.constants.MIN_PIVOT));
            const vf scale = 1 / precision[k];
            for (int r = k - 1; r >= 0; --r) {
                const cv factor = feedback(k, r) * -scale;
                for (int c = 0; c <= r; ++c)
                    feedback(r, c) = add_inner(feedback(r, c), factor, feedback(k, c));
            }
            for (int c = 0; c < k; ++c) feedback(k, c) = feedback(k, c) * scale;
            feedback(k, k) = {splat(1), vf{}};
            const vf surplus = log(precision[k]) / float(p_.axes) - rate;
            for (int depth = p_.axes * (k + 1); depth > p_.axes * k; --depth)
                cost_ahead[depth - 1] = cost_ahead[depth] + surplus;
        }
    }

    void match(const Elements& v, Matrix out) const {
        for (int k = 0; k < p_.K; ++k) out.put(k, 0, v.matched[k]);
    }

    void feed_forward(const Elements& v, Matrix out) const {
        match(v, out);
        for (int k = p_.K - 1; k >= 0; --k) {
            const cv rest = out.get(k, 0);
            for (int r = 0; r < k; ++r) out.put(r, 0, out.get(r, 0) - feedback(k, r).conj() * rest);
            out.put(k, 0, rest * (1 / precision[k]));
        }
    }

private:
    Buffer<cv> pivot_column_{p_.K};

    // The lower triangle of G + I.
    void load_gram() const {
        for (int r = 0; r < p_.K; ++r) {
            for (int c = 0; c <= r; ++c) feedback(r, c) = gram(r, c);
            feedback(r, r).re += 1;
        }
    }
};

}  // namespace
