"""The layered orthogonal lattice detector (LORD), for the vectors that decision feedback doubts.

Each user in turn is the root of a tree: each of its points is tried, and decision feedback
completes the vector. That is max-log maximum likelihood for two users, and close to it for four.
The kernel leaves out the points that cannot come within the margin of the best vector.

Siti and Fitz, "A novel soft-output layered orthogonal lattice detector for multiple antenna
communications", 2006.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._few_users.feedback import follow
from jedadmm._few_users.values import Linear
from jedadmm._stages.problem import Problem


class Candidates(NamedTuple):
    """Vectors as sent. Costs are over the best one's, and infinite beyond the margin."""

    best: np.ndarray  # (S, K, Td)
    margin: np.ndarray  # (S, Td): the log odds by which it leads any vector that is not listed
    rivals: np.ndarray  # (K, S, K, Td): for each user, the best in which its symbol is another
    rival_costs: np.ndarray  # (K, S, Td)
    point_costs: np.ndarray  # (K, points, S, Td): the paths of each user's tree


def detect(p: Problem, linear: Linear, sure: float) -> Candidates:
    """Decision feedback, and a search where that has log odds under `sure`, which is the margin."""
    (decided,), _, (margin,) = follow(p, linear)
    doubtful, users = margin < sure, len(p.xt)
    trees = [follow(p, linear, root) for root in range(users)]
    symbols = np.stack([tree.symbols for tree in trees])
    costs = np.stack([tree.cost for tree in trees])
    best = _cheapest(np.concatenate(symbols), np.concatenate(costs))
    costs -= costs.min((0, 1))

    others = np.stack([symbols[k, :, :, k] != best[:, k] for k in range(users)])
    other_costs = np.where(others, costs, np.inf)
    rivals = np.stack([_cheapest(*tree) for tree in zip(symbols, other_costs, strict=True)])

    def listed(cost: np.ndarray) -> np.ndarray:
        return np.where(doubtful & (cost < sure), cost, np.inf)

    best, margin = np.where(doubtful[:, None], best, decided), np.maximum(margin, sure)
    return Candidates(best, margin, rivals, listed(other_costs.min(1)), listed(costs))


def _cheapest(symbols: np.ndarray, costs: np.ndarray) -> np.ndarray:
    return np.take_along_axis(symbols, costs.argmin(0)[None, :, None], 0)[0]
