"""The search: better posteriors for the vectors in doubt, from costlier detectors.

A vector is in doubt if its score is positive:

    score = max(SURE_LLR − its least margin,  cost(its decision) − limit),
    limit = min(MISFIT_SIGMAS √min(N, K),  capacity − rate − RIVAL_MARGIN).

The margins of users that are not heard do not count. The true vector's cost has a mean of zero and
a variance of about min(N, K), and all others together are expected to cost capacity − rate. The
worst vectors get the tree search. Where that may have missed, they get it again beside the cavities
of `propagation`. `mixture` gives the posterior.
"""

import math

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.calibration import cavity_confidence, channel_confidence
from jedadmm._stages.channel import left_out
from jedadmm._stages.ldl import SortedLdl, cost, cost_ahead
from jedadmm._stages.linear import diagonal
from jedadmm._stages.mixture import mixture
from jedadmm._stages.posterior import soft_symbols
from jedadmm._stages.prior import information
from jedadmm._stages.problem import Budget, Problem
from jedadmm._stages.propagation import propagate
from jedadmm._stages.silence import heard
from jedadmm._stages.values import Belief, Marginals, Soft, Whitened
from jedadmm._stages.vectors import Vectors


def first_marginals(p: Problem, b: Belief, budget: Budget) -> Marginals:
    """What the cavities alone say."""
    parts, precision = p.split(b.cavity.mean), 1 / b.cavity.variance
    confidence = cavity_confidence(p.yd.shape[1], len(p.xt), budget.paths) * channel_confidence(
        b.channel, b.soft
    )
    _, variance = axis.posterior(p.levels, parts, precision, p.prior)
    return Marginals(axis.costs(p.levels, parts, precision * confidence), parts, variance)


def search(
    p: Problem, white: Whitened, b: Belief, marginals: Marginals, budget: Budget, active: np.ndarray
) -> tuple[Marginals, Soft, np.ndarray]:
    """One round on the `active` subcarriers (S,).

    Also returns those whose soft symbols changed enough to fit the channel and the noise again.
    """
    (users, length), levels = b.cavity.mean.shape[1:], p.levels
    costs, equalized, variance = (array.copy() for array in marginals)
    mean, covariance = p.split(b.soft.mean), b.cavity.covariance.copy()
    y, cavities = left_out(p, b.channel, b.soft), p.split(b.cavity.mean)
    rotation = np.broadcast_to(p.rotation, (users, length))
    confidence, change = channel_confidence(b.channel, b.soft), np.zeros(len(y))
    counted = heard(p, b.channel, b.noise)

    for s in np.flatnonzero(active):
        ldl = SortedLdl(white.matched[s], white.gram[s], white.noise[s].item())
        surplus = cost_ahead(ldl, len(levels), p.axes)[0] + information(p, s)  # capacity − rate
        covariance[s] = ldl.covariance
        if np.mean(surplus) < -const.OVERLOAD * users:
            continue
        frame = Vectors(y[s], rotation, levels, p.axes, None if p.prior is None else p.prior[:, s])
        doubt = _doubt(ldl, frame, cavities[:, s], 1 / b.cavity.variance[s], surplus, counted)

        passes = (budget.searched if budget.paths else 0, False), (budget.propagated, True)
        for most, with_ep in passes:
            t = _worst(doubt, most)
            if not t.size:
                continue
            v, cavity, precision = frame.at(t), cavities[:, s][..., t], 1 / b.cavity.variance[s]
            if with_ep:
                cavity, precision = propagate(ldl, v)
            precision = precision * cavity_confidence(p.yd.shape[1], len(p.xt), budget.paths)
            probability, missed = mixture(ldl, v, cavity, precision, budget.paths)
            doubt[t] = missed + const.LOST_MARGIN

            new_mean, variance[:, s][..., t] = axis.moments(levels, probability)
            change[s] += np.sum((new_mean - mean[:, s][..., t]) ** 2)
            mean[:, s][..., t] = new_mean
            extrinsic = -np.log(probability + 1e-30) - (0 if v.prior is None else v.prior)
            costs[:, s][:, :, t] = extrinsic * confidence[s].item()
            equalized[:, s][..., t] = axis.into_cell(levels, cavity, levels[extrinsic.argmin(-1)])

    error = variance.sum(0).mean(-1, keepdims=True)
    slope = error * _error_precision(covariance, b.cavity.variance)
    soft = soft_symbols(p, p.join(mean), error, covariance, slope)
    changed = change >= _least_change(p) * b.noise.variance[:, 0, 0] * users * length
    return Marginals(costs, equalized, variance), soft, changed


def _doubt(
    ldl: SortedLdl,
    v: Vectors,
    cavity: np.ndarray,
    precision: np.ndarray,
    surplus: np.ndarray,
    counted: np.ndarray,
) -> np.ndarray:
    """Each vector's score."""
    decision, margin = axis.choose(v.levels, cavity, precision, v.prior)
    chance = const.MISFIT_SIGMAS * math.sqrt(min(ldl.matched.shape))
    limit = np.minimum(chance, surplus - const.RIVAL_MARGIN)
    fit = cost(ldl, axis.join(v.levels[decision]) * v.rotation, v.y)
    return np.maximum(fit - limit, const.SURE_LLR - margin[:, counted].min((0, 1), initial=np.inf))


def _worst(doubt: np.ndarray, most: int) -> np.ndarray:
    """The times of the vectors in doubt, or of the `most` that are in most doubt."""
    times = np.argsort(-doubt)[:most]
    return times[doubt[times] > 0]


def _error_precision(covariance: np.ndarray, cavity_variance: np.ndarray) -> np.ndarray:
    """The precision with which searched symbols follow the noise: between LMMSE's and EP's."""
    linear = np.maximum(1 / diagonal(covariance) - 1, 0)
    return const.LMMSE_ABSORPTION * linear + (1 - const.LMMSE_ABSORPTION) / cavity_variance


def _least_change(p: Problem) -> float:
    is_long = p.yd.shape[-1] >= const.LONG_FRAME * len(p.xt)
    return const.LONG_REFIT_CHANGE if is_long else const.REFIT_CHANGE
