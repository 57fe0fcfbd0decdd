// The EM-EP loop: expectation propagation for the symbols, inside EM for the channel and the noise.
// The reference is _stages/loop.py.
#pragma once

#include "channel.h"
#include "equalize.h"
#include "interference.h"
#include "noise.h"
#include "phase.h"
#include "posterior.h"
#include "prior.h"
#include "silence.h"
#include "sphericity.h"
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
    float noise = 0;        // summed over the subcarriers
    float heard_doubt = 0;  // the mean doubt, if the users that are not heard count as sure
    float unheard = 0;      // the energy of those users' channels
};

// A search that follows makes up for a loop that stops a little short.
bool converged(const Constants& c, Progress now, Progress last, bool searching) {
    const bool slight = searching && now.errors.doubt < c.SLIGHT_DOUBT;
    const float ratio = slight ? c.SLIGHT_STEADY_RATIO : c.STEADY_RATIO;
    const auto steady = [&](float a, float b) { return min(a, b) > ratio * max(a, b); };
    // The cavities are only as good as the noise that they were found with.
    bool sure = now.heard_doubt < c.SURE_VARIANCE && now.noise > c.SETTLED_NOISE * last.noise;
    // A weak user whose pilots the noise has cancelled emerges within a few iterations.
    sure &= now.unheard <= c.UNHEARD_GROWTH * last.unheard;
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

// One run of the loop, on the problem's subcarriers.
struct Pass {
    int iterations;
    bool shared;  // whether to estimate what all subcarriers share: phase, weights and distortion
    InterferenceEstimator* interference = nullptr;  // to keep whitening the samples with
    SphericityTest* watch = nullptr;                // to give up with, beside a strong interferer
    bool resumed = false;  // whether to go on from the belief, with a new prior
};

// Whether most of a few subcarriers are plainly coloured.
bool plainly_coloured(const Problem& p, SphericityTest& test, const Belief& b) {
    const int step = (p.all.count() - 1) / int(p.constants.WATCHED_CARRIERS) + 1;
    int votes = 0;
    for (int s = 0; s < p.all.count(); s += step)
        votes += test.beside_users(s, b.channel, b.noise, true, p.constants.PLAIN_COLOUR) ? 1 : -1;
    return votes > 0;
}

// Iterates until the symbols are sure, nothing moves, or the iterations are spent. Returns false
// if it gave up.
bool iterate(int64_t frame, Pass pass, Problem& p, Stages& stages, Belief& b) {
    PhaseTracker* const tracker = pass.shared ? static_cast<PhaseTracker*>(stages.phase) : nullptr;
    if (pass.resumed) {
        posterior(p, b.cavity, true, b.soft, b.site);
        stages.channel.refit(p.all, b.soft, b.noise, b.channel);
        stages.noise.refit(p.all, b.channel, b.soft, false, b.noise);
    } else {
        if (tracker) tracker->first(frame, b.phase);
        if (tracker && (p.job.start_frequency || p.turning)) tracker->turn(b.phase, p);
        stages.noise.first(pass.shared, b.noise);
        if (pass.interference) pass.interference->raise_to_floor(b.noise);
        stages.channel.first(b.noise, b.channel);
        first_site(p, b.noise, b.site);
    }
    const bool holding = pass.interference && !pass.resumed;
    const int held = holding ? min<int>(p.constants.HELD_ITERATIONS, pass.iterations - 1) : 0;
    const bool searching = p.job.budget.paths && !pass.interference && !pass.resumed;
    Progress last{};

    for (int i = 0; i < pass.iterations; ++i) {
        const bool first = !i && !pass.resumed;
        if (tracker && !first) tracker->refine(b.cavity, b.soft, b.phase);
        stages.whiten.run(p.all, b.channel, b.noise, b.white);
        stages.equalize.run(b.white, b.channel, b.site, first ? nullptr : &b.soft, b.cavity);
        if (tracker) {
            tracker->acquire(b.cavity, first, b.phase);
            tracker->turn(b.phase, p);
        }
        Progress now{posterior(p, b.cavity, first, b.soft, b.site)};
        stages.channel.refit(p.all, b.soft, b.noise, b.channel);
        // Weights and distortion would explain away an interferer that is not yet nulled.
        const bool nulled =
            !pass.interference || (i > held && now.errors.doubt < p.constants.NULLED_DOUBT);
        const bool shared = pass.shared && nulled;
        stages.noise.refit(p.all, b.channel, b.soft, shared, b.noise);
        if (pass.watch && i == 1 && plainly_coloured(p, *pass.watch, b)) return false;
        if (pass.interference && i >= held) pass.interference->refit(p.all, b.soft, p, b.channel);

        const Heard heard(p, b.channel, b.noise);
        now.heard_doubt = heard.mean_doubt(p, b.soft), now.unheard = heard.others_energy;
        for (int s : p.all) now.noise += b.noise.variance[s];
        if (shared && !b.noise.distorted && distorted(p, now, last))
            b.noise.distorted = true;
        else if (i > held && converged(p.constants, now, last, searching))
            break;
        last = now;
    }
    return true;
}

}  // namespace
