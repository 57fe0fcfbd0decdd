"""The sorted LDLᴴ factorisation: the MMSE decision-feedback equaliser that the search runs on.

G + ηI = Bᴴ diag(η × precision) B, where the feedback filter B has a unit diagonal and is lower
triangular in the users' order. With the feedforward filter F = diag(η × precision)⁻¹ B⁻ᴴ M,

    cost(x) = Σ_k precision_k |(B x − F y)_k|² − |x_k|²

is ‖y − H x‖² / η, but for a term in y alone. Each term depends only on the users before it. The
next user in the order is the one that is surest once those before it are known.

Wolniansky, Foschini, Golden and Valenzuela, "V-BLAST: an architecture for realizing very high data
rates over the rich-scattering wireless channel", 1998.
"""

import numpy as np

from jedadmm._stages import constants as const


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

    def cost(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The cost (V,) of symbols (K, V) for received vectors (N, V)."""
        error = self.feedback @ x - self.feedforward @ y
        return self.precision @ np.abs(error) ** 2 - np.sum(np.abs(x) ** 2, 0)

    def cost_ahead(self, level_count: int, axes: int) -> np.ndarray:
        """The expected cost of all paths below each depth (axes × K + 1,), for Gaussian symbols.

        At the root, that is the channel's capacity less the rate, in nats a vector.
        """
        by_axis = np.repeat(np.log(self.precision[self.order]) / axes - np.log(level_count), axes)
        return np.append(np.cumsum(by_axis[::-1])[::-1], 0)


def _surest_first(covariance: np.ndarray) -> list[int]:
    left, order = list(range(len(covariance))), []
    while left:
        k = left.pop(int(covariance[left, left].real.argmin()))
        order.append(k)
        known = np.outer(covariance[:, k], covariance[k]) / max(covariance[k, k].real, 1e-12)
        covariance = covariance - known
    return order
