"""The sorted LDLᴴ factorisation: the MMSE decision-feedback equaliser that the search runs on.

G + ηI = Bᴴ diag(η × precision) B, where the feedback filter B has a unit diagonal and is lower
triangular in the users' order. With the feedforward filter F = diag(η × precision)⁻¹ B⁻ᴴ M,

    cost(x) = Σ_k precision_k |(B x − F y)_k|² − |x_k|²

is ‖y − H x‖² / η, but for a term in y alone. Each term depends only on the users before it. The
next user in the order is the one that is surest once those before it are known.

Wolniansky, Foschini, Golden and Valenzuela, "V-BLAST: an architecture for realizing very high data
rates over the rich-scattering wireless channel", 1998.
"""

from typing import Protocol

import numpy as np

from jedadmm._stages import constants as const


class Ldl(Protocol):
    """What the detectors of V vectors take: one factorisation for all, or one for each.

    In the second case, `gram` has the axis V first, and `feedback` and `precision` have it last.
    """

    gram: np.ndarray  # (K, K): G, over the noise
    feedback: np.ndarray  # (K, K)
    precision: np.ndarray  # (K,)
    order: list[int]

    def match(self, y: np.ndarray) -> np.ndarray:
        """M y (K, V), over the noise."""

    def feed_forward(self, y: np.ndarray) -> np.ndarray:
        """F y (K, V)."""


def cost(ldl: Ldl, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The cost (V,) of symbols x (K, V) for received vectors y."""
    users = len(x)
    error = (ldl.feedback.reshape(users, users, -1) * x).sum(1) - ldl.feed_forward(y)
    return np.sum(ldl.precision.reshape(users, -1) * np.abs(error) ** 2 - np.abs(x) ** 2, 0)


def cost_ahead(ldl: Ldl, level_count: int, axes: int) -> np.ndarray:
    """The expected cost of all paths below each depth (axes × K + 1,), for Gaussian symbols.

    At the root, that is the channel's capacity less the rate, in nats a vector.
    """
    by_axis = np.repeat(np.log(ldl.precision[ldl.order]) / axes - np.log(level_count), axes, 0)
    return np.concatenate([np.cumsum(by_axis[::-1], 0)[::-1], np.zeros_like(by_axis[:1])])


class SortedLdl:
    """The factorisation for one subcarrier's M (K, N), G (K, K) and η."""

    def __init__(self, matched: np.ndarray, gram: np.ndarray, noise: float) -> None:
        users = len(gram)
        self.matched, self.gram = matched / noise, gram / noise
        rows = np.concatenate([self.gram + np.eye(users), self.matched], axis=1)
        self.covariance = np.linalg.inv(rows[:, :users])  # of LMMSE's errors
        self.order = _surest_first(self.covariance)
        self.precision = np.empty(users)
        for i, k in reversed(list(enumerate(self.order))):
            self.precision[k] = max(rows[k, k].real, const.MIN_PIVOT)
            rows[k] /= self.precision[k]
            rows[self.order[:i]] -= np.outer(rows[self.order[:i], k], rows[k])
        self.feedback, self.feedforward = rows[:, :users], rows[:, users:]

    def match(self, y: np.ndarray) -> np.ndarray:
        """See `Ldl`."""
        return self.matched @ y

    def feed_forward(self, y: np.ndarray) -> np.ndarray:
        """See `Ldl`."""
        return self.feedforward @ y


def _surest_first(covariance: np.ndarray) -> list[int]:
    left, order = list(range(len(covariance))), []
    while left:
        k = left.pop(int(covariance[left, left].real.argmin()))
        order.append(k)
        known = np.outer(covariance[:, k], covariance[k]) / max(covariance[k, k].real, 1e-12)
        covariance = covariance - known
    return order
