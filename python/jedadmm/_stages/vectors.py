"""Received vectors from different times on one subcarrier: what the search's detectors take."""

from typing import NamedTuple

import numpy as np


class Vectors(NamedTuple):
    """V vectors."""

    y: np.ndarray  # (N, V), in the form that the factorisation takes
    rotation: np.ndarray  # (K, V)
    levels: np.ndarray
    axes: int
    prior: np.ndarray | None  # (axes, K, V, levels)

    def at(self, times: np.ndarray) -> "Vectors":
        """Some of them."""
        prior = None if self.prior is None else self.prior[:, :, times]
        return self._replace(y=self.y[:, times], rotation=self.rotation[:, times], prior=prior)
