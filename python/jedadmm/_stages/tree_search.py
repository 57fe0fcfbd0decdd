"""K-best search that accounts for the paths that it drops.

It decides one axis after another in the order of `ldl`, and adds each level's prior to its cost.
Each path takes its two cheapest levels, and the cheapest paths are kept. A dropped path of cost c
at depth d counts as a likelihood of exp(−c − cost_ahead[d]) that was lost.

Guo and Nilsson, "Algorithm and implementation of the K-best sphere decoding for MIMO detection",
IEEE Journal on Selected Areas in Communications, 2006.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages.ldl import Ldl, cost_ahead
from jedadmm._stages.vectors import Vectors


class Paths(NamedTuple):
    """The result for V vectors. Costs are −log of likelihoods, on the scale of `ldl`."""

    symbols: np.ndarray  # (axes, K, V, paths): the levels
    share: np.ndarray  # (V, paths), of the likelihood of the kept paths
    kept: np.ndarray  # (V,), the cost of all kept paths together
    lost: np.ndarray  # (V,), the expected cost of all others


def soft_min(costs: np.ndarray, over: int = -1) -> np.ndarray:
    """The cost of any of several alternatives."""
    return -np.logaddexp.reduce(-costs, over)


def tree_search(ldl: Ldl, v: Vectors, width: int) -> Paths:
    """Search with `width` paths."""
    levels, (users, count) = v.levels, v.rotation.shape
    # A prior sums to one over the levels; without one, each counts in full.
    ahead = cost_ahead(ldl, len(levels) if v.prior is None else 1, v.axes)
    target = ldl.feed_forward(v.y)
    x, cost = np.zeros((v.axes, users, count, 1)), np.zeros((count, 1))
    lost = np.full(count, np.inf)

    for depth in range(v.axes * users):
        k, part = ldl.order[depth // v.axes], depth % v.axes
        received = axis.join(x) * v.rotation[..., None]
        others = (ldl.feedback[k].reshape(users, -1, 1) * received).sum(0) - received[k]
        centre = (target[k, :, None] - others) * v.rotation[k, :, None].conj()

        on_axis = (centre.imag if part else centre.real)[..., None]
        precision = np.reshape(ldl.precision[k], (-1, 1, 1))
        step = precision * (levels - on_axis) ** 2 - levels**2
        if v.axes == 1:  # Q is known to be zero
            step += precision * centre.imag[..., None] ** 2
        if v.prior is not None:
            step += v.prior[part, k, :, None]
        cheapest = list(np.moveaxis(step.argsort(-1), -1, 0)[:2])
        x = np.tile(x, 2)
        x[part, k] = levels[np.hstack(cheapest)]
        cost = np.hstack([cost + axis.pick(step, index) for index in cheapest])

        if cost.shape[1] > width:
            rank = cost.argsort(1)
            cost, dropped = np.split(np.take_along_axis(cost, rank, 1), [width], axis=1)
            x = np.take_along_axis(x, rank[None, None, :, :width], 3)
            lost = -np.logaddexp(-lost, -(soft_min(dropped) + ahead[depth + 1]))

    kept = soft_min(cost)
    return Paths(x, np.exp(kept[:, None] - cost), kept, lost)
