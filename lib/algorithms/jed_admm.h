// JED-ADMM: the paper's Algorithm 2. The reference is _algorithms/jed_admm.py.
#pragma once

#include "workspace.h"

namespace {

void jed_admm(Workspace& w, int s, Belief& b) {
    const Problem& p = w.p;
    const float noise = b.noise.variance[s], rho = p.job.penalty * noise,
                gamma = channel_prior(p, noise);
    const auto project = [top = p.axis.top](vf x) { return clamp(x, splat(-top), splat(top)); };
    const ChannelMatrix channel = b.channel[s];
    const Matrix x = b.cavity.mean[s];
    float *const dual = w.dual.data, *const near = w.near.data;

    // Steps 2 and 3 take each vector of step 1 while it is in a register. The three matrices have
    // one layout, and so share their offsets.
    const auto steps = [=](auto constrain) {
        return [=](int k, int t, cv fitted) __attribute__((always_inline)) {
            const ptrdiff_t re = k * x.stride + t, im = re + x.plane;
            const cv sum = fitted + cv{load(dual + re), load(dual + im)}, z = constrain(sum, k, t);
            const cv rest = sum - z;
            store(x.data + re, fitted.re), store(x.data + im, fitted.im);
            store(dual + re, rest.re), store(dual + im, rest.im);
            store(near + re, z.re - rest.re), store(near + im, z.im - rest.im);
        };
    };
    const auto general = steps([=, &p](cv v, int k, int t) { return p.on_axes(project, v, k, t); });
    const auto still = steps([=](cv v, int, int) { return cv{project(v.re), project(v.im)}; });

    w.fit.run(s, channel, gamma);
    w.dual.zero();
    for (int i = 0; i < p.job.iterations; ++i) {
        const Matrix* pull = i ? &w.near : nullptr;
        w.filter.design(channel, rho);
        if (i + 1 == p.job.iterations)
            w.filter.apply(p.yd[s], pull, Store{x});
        else if (p.turning || p.axes == 1)
            w.filter.apply(p.yd[s], pull, general);
        else
            w.filter.apply(p.yd[s], pull, still);
        w.fit.run(s, channel, gamma, &x);
    }
    measure_variance(p, s, b.channel, b.noise, b.cavity);
}

}  // namespace
