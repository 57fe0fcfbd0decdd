"""The last sweep: the cost of each level on each axis, and the equalized symbols.

A level that no candidate within the margin has costs that margin, or what LMMSE says if that is
more. All costs are lowered by the channel's error that the leave-one-out correction leaves.
"""

import numpy as np

from jedadmm._few_users.equalize import cancelled, equalize, unbiased
from jedadmm._few_users.lord import Candidates, detect
from jedadmm._few_users.values import Fit, Linear, Noise, Soft
from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.problem import Problem


def read_out(
    p: Problem, fit: Fit, noise: Noise, soft: Soft, leaving_out: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The equalized symbols as received, and the costs (2, S, K, Td, levels)."""
    linear = equalize(p, fit, noise, soft.mean if leaving_out else None)
    found = detect(p, linear, const.SURE_LAST_LLR)
    parts = p.split(cancelled(linear, found.best * p.rotation)[0])
    equalized = p.join(axis.into_cell(p.levels, parts, axis.split(found.best, 2)))

    confidence = 1 / (1 + np.sqrt(fit.error) * (const.LEFT_ERROR + soft.absorbed))
    return equalized, _level_costs(p, linear, found) * confidence[..., None]


def _level_costs(p: Problem, linear: Linear, found: Candidates) -> np.ndarray:
    users, count = len(p.xt), len(p.levels)

    def has_level(symbols: np.ndarray) -> np.ndarray:
        return np.abs(axis.split(symbols, 2)[..., None] - p.levels) < p.spacing / 2

    by_point = found.point_costs.reshape(users, count, count, *found.margin.shape)
    listed = np.stack([by_point.min(2), by_point.min(1)]).transpose(0, 3, 1, 4, 2)
    for rival, cost in zip(found.rivals, found.rival_costs, strict=True):
        listed = np.where(has_level(rival), np.minimum(listed, cost[:, None, :, None]), listed)

    x, variance = unbiased(linear)
    gaussian = (p.split(x)[..., None] - p.levels) ** 2 / variance[..., None]
    decided = has_level(found.best)
    gaussian -= (gaussian * decided).sum(-1, keepdims=True)
    unlisted = np.maximum(found.margin[:, None, :, None], gaussian)
    return np.where(decided, 0, np.where(np.isfinite(listed), listed, unlisted))
