// JED-AM: the paper's Algorithm 1. The reference is _algorithms/jed_am.py.
#pragma once

#include "workspace.h"

namespace {

void jed_am(Workspace& w, int s, Belief& b) {
    const Problem& p = w.p;
    const auto project = [axis = p.axis](vf x) { return axis.project(x); };
    const float gamma = channel_prior(p, b.noise.variance[s]);
    const ChannelMatrix channel = b.channel[s];
    const Matrix x = b.cavity.mean[s];

    w.fit.run(s, channel, gamma);
    for (int i = 0; i < p.job.iterations; ++i) {
        w.filter.design(channel, 0);
        w.filter.polish(channel);
        w.filter.apply(p.yd[s], nullptr, Store{x});
        x.fill([&](int k, int t) { return p.on_axes(project, x.get(k, t), k, t); });
        w.fit.run(s, channel, gamma, &x);
    }
    measure_variance(p, s, b.channel, b.noise, b.cavity);
}

}  // namespace
