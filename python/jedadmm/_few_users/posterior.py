"""The posterior of each vector: its best candidate and the distinct rivals, as exp(−cost).

Users that the channel hardly tells apart err together, along a direction that H all but cancels.
A posterior over whole vectors keeps that correlation, which the channel and the noise fits need.
"""

import numpy as np

from jedadmm._few_users.lord import Candidates
from jedadmm._few_users.values import Linear, Soft
from jedadmm._stages.linear import diagonal, trace
from jedadmm._stages.problem import Problem


def posterior(p: Problem, linear: Linear, found: Candidates, hard: bool) -> Soft:
    """A `hard` one takes the best candidate for certain."""
    odds = np.exp(-found.rival_costs) * (not hard)
    for k, rival in enumerate(found.rivals):
        odds[k] *= (rival != found.rivals[:k]).any(2).all(0)
    odds = np.concatenate([np.ones_like(odds[:1]), odds])[:, :, None]
    chance = odds / odds.sum(0)
    vectors = np.concatenate([found.best[None], found.rivals]) * p.rotation
    mean = (chance * vectors).sum(0)
    spread = np.einsum("pskt,psjt->skj", chance * (vectors - mean), (vectors - mean).conj())
    length = mean.shape[-1]
    doubt = diagonal(spread)[..., 0] / (length * p.spacing**2)
    return Soft(mean, spread, doubt, np.minimum(trace(linear.gram @ spread) / length, 1))
