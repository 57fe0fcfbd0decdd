"""The MMSE decision-feedback equaliser, in the V-BLAST order.

With the users in some order, P = L D Lᴴ factors the covariance of LMMSE's errors. Once the users
before it are decided, user k is expected at

    c_k = x̂_k + Σ_{j < k} L_kj (x_j − c_j),

and its nearest point to c_k / (1 − D_k) is decided. But for a constant, −log p(y | x) is then

    cost(x) = Σ_k |x_k − c_k|² / D_k − |x_k|².

Wolniansky, Foschini, Golden and Valenzuela, "V-BLAST: an architecture for realizing very high data
rates over the rich-scattering wireless channel", 1998.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._few_users.values import Linear, error_variance
from jedadmm._stages import axis
from jedadmm._stages.problem import Problem


class Paths(NamedTuple):
    """Some vectors of symbols for each received one, along the first axis."""

    symbols: np.ndarray  # (paths, S, K, Td), as sent
    cost: np.ndarray  # (paths, S, Td)
    margin: np.ndarray  # (paths, S, Td): the least log odds of any decision on the way


def follow(p: Problem, linear: Linear, root: int | None = None) -> Paths:
    """Decide the users in turn. Each point of a `root` user starts a path of its own."""
    carriers, users, length = linear.estimate.shape
    points = (p.levels[:, None] + 1j * p.levels).reshape(-1, 1, 1)
    count, every = 1 if root is None else len(points), np.arange(carriers)
    rotation = np.broadcast_to(p.rotation, (users, length))
    centres, left = np.repeat(linear.estimate[None], count, 0), linear.covariance
    symbols, decided = np.zeros_like(centres), np.zeros((carriers, users), bool)
    cost, margin = np.zeros((count, carriers, length)), np.full((count, carriers, length), np.inf)

    for step in range(users):
        given = root is not None and not step
        doubt = np.where(decided, np.inf, np.diagonal(left, 0, 1, 2).real)
        k = np.full(carriers, root) if given else doubt.argmin(1)
        variance, centre = error_variance(left[every, k, k])[:, None], centres[:, every, k]
        parts = axis.split(centre * rotation[k].conj() / (1 - variance), 2)
        x = points if given else axis.join(axis.decide(p.levels, parts))
        miss = x * rotation[k] - centre
        cost += np.abs(miss) ** 2 / variance - np.abs(x) ** 2
        distance = np.abs(parts[..., None] - (p.levels[1:] - p.spacing / 2)).min((0, -1))
        margin = np.minimum(margin, 2 * p.spacing * distance * (1 / variance - 1))

        column = (left[every, :, k] / variance)[..., None]
        centres = centres + column * miss[:, :, None]
        left = left - column * left[every, k][:, None]
        symbols[:, every, k], decided[every, k] = x, True
    return Paths(symbols, cost, margin)
