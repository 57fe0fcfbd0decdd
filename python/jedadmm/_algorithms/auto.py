"""`auto`: the EM-EP loop, and then the same loop with a search on the doubtful vectors."""

from dataclasses import replace

import numpy as np

from jedadmm._stages._subcarriers import merged, merged_belief, put, some, some_belief, take
from jedadmm._stages.channel import refit_channel
from jedadmm._stages.interference import refit_interference
from jedadmm._stages.noise import refit_noise
from jedadmm._stages.problem import Estimate, Problem, Settings
from jedadmm._stages.search import first_marginals, search
from jedadmm._stages.whiten import whiten


def auto(p: Problem, settings: Settings, searching: bool = True) -> Estimate:
    """Go on from the EM-EP loop's belief. A subcarrier drops out once its symbols stay put."""
    b, budget = p.belief, settings.budget
    assert b is not None
    if settings.noise_var is None:
        p = replace(p, noise=None)  # the estimate is no bound on the next one
    marginals, active = first_marginals(p, b, budget), np.ones(len(p.yd), bool)

    for _ in range(budget.rounds if searching else 0):
        white = whiten(p, b.channel, b.noise)
        marginals, soft, active = search(p, white, b, marginals, budget, active)
        if not active.any():
            break
        channel = refit_channel(p, soft, b.noise)
        noise = refit_noise(p, channel, soft, b.noise, shared=False)
        new = b._replace(channel=channel, noise=noise, soft=soft)
        b = merged_belief(b, active, some_belief(new, active))
        if p.interference is not None:
            part, channel = refit_interference(
                some(p, active), take(b.channel, active), take(b.soft, active)
            )
            p, b = merged(p, active, part), b._replace(channel=put(b.channel, active, channel))

    # Real symbols keep the Q of their cavities, which shows the noise.
    rest = b.cavity.mean - p.join(p.split(b.cavity.mean))
    equalized = p.join(marginals.equalized) + rest
    return Estimate(equalized, b.channel.h, b.noise.variance, marginals.costs, replace(p, belief=b))
