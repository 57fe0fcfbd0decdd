"""Demapping: max-log LLRs from the cost of each level on each axis. It runs once, at the end.

    L_b = min over points with bit b = 0 of cost − min over points with bit b = 1 of cost,
    cost = cost_I + cost_Q − Σ over the other bits c of bit_c × prior LLR_c.

Neither the costs nor the sum hold bit b's own prior, so the LLRs are extrinsic.

ten Brink, Speidel and Yan, "Iterative demapping and decoding for multilevel modulation", 1998.
"""

import numpy as np

from jedadmm._signal.constellation import Constellation, label_bits
from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, energy, mean_power
from jedadmm._stages.prior import by_symbol
from jedadmm._stages.problem import Estimate, Problem


def measured_costs(p: Problem, estimate: Estimate, noise: np.ndarray) -> np.ndarray:
    """Gaussian costs for symbols that an iteration has pulled onto the constellation's hull.

    About half of their scatter is clipped away, and no detector beats the matched filter.
    """
    x, strength = estimate.equalized, energy(adjoint(estimate.channel))
    least = noise / np.maximum(strength, const.NOISE_FLOOR**2)
    variance = np.maximum(least, const.HULL_SCATTER * mean_power(x - p.decide(x), -1))
    return axis.costs(p.levels, p.split(x), 1 / variance)


def demap(
    constellation: Constellation, costs: np.ndarray, prior: np.ndarray | None = None
) -> np.ndarray:
    """LLRs (..., Td × bits per symbol) from costs (axes, ..., Td, levels) and any prior LLRs."""
    bits = label_bits(constellation.labels, constellation.bits_per_symbol)
    on_i, on_q = costs[0], costs[1] if len(costs) > 1 else np.zeros_like(costs[0, ..., :1])
    planes = bits.transpose(2, 0, 1).astype(bool)
    if prior is None:
        llr = np.stack([_least(on_i, on_q, ~one) - _least(on_i, on_q, one) for one in planes], -1)
    else:
        prior = by_symbol(constellation, prior)
        cost = on_i[..., None] + on_q[..., None, :] - np.tensordot(prior, bits, (-1, -1))
        llr = np.stack([cost[..., ~one].min(-1) - cost[..., one].min(-1) for one in planes], -1)
        llr -= prior
    return llr.reshape(*llr.shape[:-2], -1).clip(-const.LLR_LIMIT, const.LLR_LIMIT)


def _least(on_i: np.ndarray, on_q: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The least cost among the points that `allowed[i, q]` marks. Equal rows are taken together."""
    least = np.full(on_i.shape[:-1], np.inf)
    for row in np.unique(allowed[allowed.any(1)], axis=0):
        alike = (allowed == row).all(1)
        least = np.minimum(least, on_i[..., alike].min(-1) + on_q[..., row].min(-1))
    return least
