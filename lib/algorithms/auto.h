// `auto`: the EM-EP loop, and then the same loop with a search on the doubtful vectors.
// The reference is _algorithms/auto.py.
#pragma once

#include "../stages/joint.h"
#include "../stages/search.h"

namespace {

// Goes on from the EM-EP loop's belief. A subcarrier drops out once its symbols stay put.
// `search` is null if the budget has no rounds.
void run_auto(Problem& p, JointEstimator& joint, Search* search, Belief& b) {
    Stages& stages = joint.stages;
    first_marginals(p, b.channel, b.soft, b.marginals);
    Subcarriers active(p.S);
    for (int s : p.all) active.add(s);

    for (int round = 0; round < p.job.budget.rounds && active.count(); ++round) {
        stages.whiten.run(active, b.channel, b.noise, b.white);
        search->run(b.white, b.channel, b.noise, b.cavity, b.soft, b.marginals, active);
        stages.channel.refit(active, b.soft, b.noise, b.channel);
        stages.noise.refit(active, b.channel, b.soft, false, b.noise);
        if (joint.interference) joint.interference->refit(active, b.soft, p, b.channel);
    }
}

}  // namespace
