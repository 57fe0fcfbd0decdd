"""The symbol model: what is known of each data symbol before it is received.

Without a prior, all points are equally likely. Given an LLR L_b for each bit b, as from a decoder,

    P(point) = Π_b 1 / (1 + exp(∓L_b)),    − where the point's bit b is 1, and + where it is 0.

The stages treat I and Q as independent, and so take this distribution's marginal on each axis.
That is exact where each bit chooses along one axis, as with Gray labels.

Tüchler, Singer and Koetter, "Minimum mean squared error equalization using a priori information",
IEEE Transactions on Signal Processing, 2002.
"""

import numpy as np

from jedadmm._signal.constellation import Constellation, label_bits
from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Site


def by_symbol(constellation: Constellation, llr: np.ndarray) -> np.ndarray:
    """LLRs (..., Td × bits per symbol) as (..., Td, bits per symbol), within their limit."""
    grouped = llr.reshape(*llr.shape[:-1], -1, constellation.bits_per_symbol)
    return grouped.astype(float).clip(-const.LLR_LIMIT, const.LLR_LIMIT)


def level_costs(constellation: Constellation, llr: np.ndarray) -> np.ndarray:
    """−log P of each level (axes, ..., Td, levels), from LLRs (..., Td × bits per symbol)."""
    bits = label_bits(constellation.labels, constellation.bits_per_symbol)
    llr = by_symbol(constellation, llr)
    normaliser = np.logaddexp(0, llr).sum(-1)[..., None, None]
    points = np.exp(np.tensordot(llr, bits, (-1, -1)) - normaliser)
    marginals = np.stack([points.sum(-1), points.sum(-2)][: constellation.axes])
    return np.minimum(-np.log(marginals + 1e-30), const.MAX_PRIOR_COST)


def information(p: Problem, s: int) -> np.ndarray | float:
    """The nats that the prior takes off the rate of each vector (Td,) of subcarrier s."""
    if p.prior is None:
        return 0.0
    entropy = np.sum(p.prior[:, s] * np.exp(-p.prior[:, s]), -1)
    return np.sum(np.log(len(p.levels)) - entropy, (0, 1))


def first_site(p: Problem, noise: np.ndarray) -> Site:
    """The prior's mean of each symbol, and its variance for each user."""
    shape = len(p.yd), len(p.xt)
    if p.prior is None:
        return Site(np.zeros((*shape, p.yd.shape[-1]), complex), np.ones((*shape, 1)))
    mean, variance = axis.moments(p.levels, np.exp(-p.prior))
    variance = variance.sum(0).mean(-1, keepdims=True)
    return Site(p.join(mean), np.maximum(variance, const.MIN_SITE_VARIANCE * noise))
