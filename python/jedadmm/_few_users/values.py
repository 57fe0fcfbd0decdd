"""The values that these stages hand on, for S subcarriers, N antennas and K users."""

from typing import NamedTuple

import numpy as np


class Sums(NamedTuple):
    """Over the pilots and the first `length` data symbols, whose posterior is X."""

    gram: np.ndarray  # (S, K, K): E[X Xᴴ]
    cross: np.ndarray  # (S, N, K): Y E[X]ᴴ
    energy: np.ndarray  # (S, N, 1): of Y
    length: int


class Prior(NamedTuple):
    """A Gaussian prior on the channel."""

    mean: np.ndarray  # (S, N, K)
    variance: np.ndarray  # (S, 1, K)


class Fit(NamedTuple):
    """The channel, and how well it fits."""

    h: np.ndarray  # (S, N, K)
    inverse: np.ndarray  # (S, K, K): of X Xᴴ and the prior's ridge
    error: np.ndarray  # (S, 1, 1): the noise that H's error adds, over the antennas' own; and λ
    freedom: np.ndarray  # (S, 1, 1): the degrees of freedom of each antenna's residual
    residual: np.ndarray  # (S, N, 1): the expected energy of Y − H X


class Noise(NamedTuple):
    """The noise's covariance is diag(variance / weight)."""

    variance: np.ndarray  # (S, 1, 1)
    weight: np.ndarray  # (N, 1)


class Linear(NamedTuple):
    """What LMMSE makes of the data."""

    estimate: np.ndarray  # (S, K, Td), of the symbols as received, and biased toward zero
    gram: np.ndarray  # (S, K, K): G, which is Hᴴ H over the noise
    covariance: np.ndarray  # (S, K, K): of the errors, P = (G + I)⁻¹


class Soft(NamedTuple):
    """The data's posterior."""

    mean: np.ndarray  # (S, K, Td), as received
    spread: np.ndarray  # (S, K, K): its covariance, summed over time
    doubt: np.ndarray  # (S, K): each user's mean variance, over the squared level spacing
    absorbed: np.ndarray  # (S, 1, 1): tr(G spread) / Td, the noise that it follows; at most 1


def error_variance(variance: np.ndarray) -> np.ndarray:
    """A variance of LMMSE's errors, kept from 0 and from 1."""
    return variance.real.clip(1e-12, 0.999)
