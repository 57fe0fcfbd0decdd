// The EM-EP loop: expectation propagation for the symbols, inside EM for the channel and the noise.
// The reference is _stages/loop.py.
#pragma once

#include "channel.h"
#include "equalize.h"
#include "noise.h"
#include "phase.h"
#include "posterior.h"
#include "prior.h"
#include "whiten.h"

namespace {

// The stages that need scratch of their own. The others are plain functions.
struct Stages {
    Stages(const Problem& p, const Belief& b)
        : whiten(p), equalize(p), channel(p), noise(p), phase(p.job.track_phase, p, b.phase) {}

    Whitener whiten;
    Equalizer equalize;
    ChannelEstimator channel;
    NoiseEstimator noise;
    Optional<PhaseTracker> phase;
};

struct Progress {
    Errors errors;
    float noise;  // summed over the subcarriers
};

bool converged(const Constants& c, Progress now, Progress last) {
    const auto steady = [&](float a, float b) { return min(a, b) > c.STEADY_RATIO * max(a, b); };
    // The cavities are only as good as the noise that they were found with.
    const bool sure =
        now.errors.doubt < c.SURE_VARIANCE && now.noise > c.SETTLED_NOISE * last.noise;
    return sure || (steady(now.errors.doubt, last.errors.doubt) && steady(now.noise, last.noise));
}

// Whether symbols scatter more than even the new noise explains. It takes spare antennas.
bool distorted(const Problem& p, Progress now, Progress last) {
    const Constants& c = p.constants;
    const float symbols = float(p.K) * p.all.count() * p.Td;
    const float chance = c.DISTORTION_SCATTER + c.CHANCE_SIGMAS / __builtin_sqrtf(symbols);
    const float scatter = now.errors.scatter * min(last.noise / now.noise, 1.f);
    return p.N >= c.DISTORTION_ANTENNAS * p.K && scatter > chance;
}

// Iterates until the symbols are sure, nothing moves, or the job's iterations are spent.
void iterate(int64_t frame, Problem& p, Stages& stages, Belief& b) {
    if (stages.phase) stages.phase->first(frame, b.phase);
    if (stages.phase && p.job.start_frequency) stages.phase->turn(b.phase, p);
    stages.noise.first(b.noise);
    stages.channel.first(b.noise, b.channel);
    first_site(p, b.noise, b.site);
    Progress last{};

    for (int i = 0; i < p.job.em_ep.iterations; ++i) {
        stages.whiten.run(p.all, b.channel, b.noise, b.white);
        stages.equalize.run(b.white, b.channel, b.site, i ? &b.soft : nullptr, b.cavity);
        if (stages.phase) {
            stages.phase->acquire(b.cavity, i == 0, b.phase);
            stages.phase->turn(b.phase, p);
        }
        Progress now{posterior(p, b.cavity, i == 0, b.soft, b.site), 0};
        stages.channel.refit(p.all, b.soft, b.noise, b.channel);
        stages.noise.refit(p.all, b.channel, b.soft, true, b.noise);

        for (int s : p.all) now.noise += b.noise.variance[s];
        if (!b.noise.distorted && distorted(p, now, last))
            b.noise.distorted = true;
        else if (i && converged(p.constants, now, last))
            break;
        last = now;
        if (stages.phase && i + 1 < p.job.em_ep.iterations)
            stages.phase->refine(b.cavity, b.soft, b.phase);
    }
}

// Leaves the belief, the noise and the phase known, on antennas of equal noise.
void estimate_jointly(int64_t frame, Problem& p, Stages& stages, Belief& b) {
    p.shorten(p.job.em_ep.length);
    iterate(frame, p, stages, b);
    p.shorten(p.job.data_len);
    whiten_samples(p, b.channel, b.noise);
}

}  // namespace
