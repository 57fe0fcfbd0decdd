"""Blind phase search: sharpens each user's drift for QAM of 256 points or more.

Fourth powers leave an error of about a tenth of a radian over a frame, and at that the outer
points of so dense a QAM are already nearer to their neighbours: decisions would lock onto the wrong
ones. So a few further drifts δ are tried, about a third of the level spacing apart, for the least

    Σ |z − the point nearest to z|² / variance,    z = x exp(−j δ time).

Pfau, Hoffmann and Noé, "Hardware-efficient coherent digital receiver concept with feedforward
carrier recovery for M-QAM constellations", Journal of Lightwave Technology, 2009.
"""

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.problem import Problem


def further_drift(p: Problem, x: np.ndarray, variance: np.ndarray, time: np.ndarray) -> np.ndarray:
    """δ (K, 1) for symbols x (S, K, Td), where `time` (Td,) is in frames from the pilots."""
    count = len(p.levels)
    drifts = (2 * np.arange(count) / count - 1) * const.SEARCHED_DRIFT
    costs = []
    for drift in drifts:
        parts = axis.split(x * np.exp(-1j * drift * time), 2)
        costs.append(((parts - axis.decide(p.levels, parts)) ** 2 / variance).sum((0, 1, 3)))
    return drifts[np.argmin(costs, 0), None]
