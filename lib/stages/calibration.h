// The two factors on −log likelihoods that make `auto`'s LLRs mean what they say.
// The reference is _stages/calibration.py.
#pragma once

#include "values.h"

namespace {

float cavity_confidence(const Problem& p) {
    const float crowding =
        p.job.budget.paths ? p.constants.CROWDING_WITH_TREE : p.constants.CROWDING;
    return 1 - crowding * square(min(1.f, float(p.K) / p.N));
}

float channel_confidence(const Problem& p, int s, const Channel& channel, const Soft& soft) {
    const float error = __builtin_sqrtf(channel.leave_one_out[s]) * soft.absorbed[s];
    return 1 / (1 + p.constants.CHANNEL_ERROR_WEIGHT * error);
}

}  // namespace
