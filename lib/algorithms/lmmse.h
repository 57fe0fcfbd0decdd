// The ordinary receiver. The reference is _algorithms/lmmse.py.
#pragma once

#include "workspace.h"

namespace {

void lmmse(Workspace& w, int s, Belief& b) {
    const Problem& p = w.p;
    const ChannelMatrix channel = b.channel[s];
    w.fit.run(s, channel, channel_prior(p, b.noise.variance[s]));
    float channel_error = 0;
    for (int k = 0; k < p.K; ++k) channel_error += w.fit.inverse.diagonal(k);
    w.filter.design(channel, b.noise.variance[s] * (1 + channel_error));
    for (int k = 0; k < p.K; ++k) {
        const float gain = w.filter.gain(channel, k);
        const float error = max(w.filter.b.diagonal(k), square(p.constants.NOISE_FLOOR));
        scale_row(w.filter.w, k, 1 / gain);
        b.cavity.variance[s][k] = error / gain + b.noise.distortion[k];
    }
    w.filter.apply(p.yd[s], nullptr, Store{b.cavity.mean[s]});
}

}  // namespace
