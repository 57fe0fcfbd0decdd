// Blind phase search: sharpens each user's drift for QAM of 256 points or more.
// The reference is _stages/phase_search.py.
#pragma once

#include "values.h"

namespace {

// For user k. rotation(t, drift) is exp(j phase) from symbol t, with that much further drift.
template <class F> float further_drift(const Problem& p, const Cavity& cavity, int k, F rotation) {
    const Axis axis = p.axis;
    float best = 0, least = HUGE_COST;
    for (int i = 0; i < axis.count; ++i) {
        const float drift = (2.f * i / axis.count - 1) * p.constants.SEARCHED_DRIFT;
        vf cost{};
        for (int t = 0; t < p.Td; t += LANES) {
            const cv back = rotation(t, drift).conj();
            for (int s : p.all) {
                const cv z = cavity.mean[s].get(k, t) * back;
                const cv miss{z.re - axis.decide(z.re), z.im - axis.decide(z.im)};
                cost += miss.norm() * before(t, p.Td) / cavity.variance[s][k];
            }
        }
        if (sum(cost) < least) least = sum(cost), best = drift;
    }
    return best;
}

}  // namespace
