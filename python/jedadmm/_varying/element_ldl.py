"""The sorted LDLᴴ factorisation of `_stages/ldl.py`, for elements that each have their own channel.

The order comes from the elimination itself: the user with the smallest pivot is decided last.

Wübben, Böhnke, Kühn and Kammeyer, "MMSE extension of V-BLAST based on sorted QR decomposition",
2003.
"""

import numpy as np

from jedadmm._stages import constants as const


def search_order(gram: np.ndarray) -> np.ndarray:
    """The user (K, V) that is to take each place in the search, for G (V, K, K) over the noise."""
    count, users, _ = gram.shape
    left, each = gram + np.eye(users), np.arange(count)
    placed, order = np.zeros((count, users), bool), np.empty((users, count), int)
    for place in reversed(range(users)):
        order[place] = k = np.where(placed, np.inf, left.diagonal(0, 1, 2).real).argmin(1)
        column, placed[each, k] = left[each, :, k], True
        pivot = np.maximum(column[each, k].real, const.MIN_PIVOT)
        left = left - column[:, :, None] * column[:, None].conj() / pivot[:, None, None]
    return order


class ElementLdl:
    """See `_stages.ldl.Ldl`. The users are in the order of the search, and y is M y already."""

    def __init__(self, gram: np.ndarray) -> None:
        count, users, _ = gram.shape
        self.gram, self.order = gram, list(range(users))
        self.feedback = np.moveaxis(gram + np.eye(users), 0, -1).copy()
        self.precision = np.empty((users, count))
        for k in reversed(self.order):
            self.precision[k] = np.maximum(self.feedback[k, k].real, const.MIN_PIVOT)
            self.feedback[k] /= self.precision[k]
            self.feedback[k, k], self.feedback[k, k + 1 :] = 1, 0
            self.feedback[:k] -= self.feedback[:k, k, None] * self.feedback[k]

    def match(self, y: np.ndarray) -> np.ndarray:
        """y itself."""
        return y

    def feed_forward(self, y: np.ndarray) -> np.ndarray:
        """By back-substitution."""
        rest = y.copy()
        for k in reversed(self.order):
            rest[:k] -= self.feedback[k, :k].conj() * rest[k]
        return rest / self.precision
