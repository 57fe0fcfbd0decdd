"""The values that the stages hand on, for S subcarriers, N antennas and K users.

Symbols are as received, that is, turned by their user's phase.
"""

from typing import NamedTuple

import numpy as np


class Channel(NamedTuple):
    """The channel model's matrices, one for each subcarrier, and how well they fit."""

    h: np.ndarray  # (S, N, K)
    error: np.ndarray  # (S, 1, 1): the noise that H's error adds, over the antennas' own
    leave_one_out: np.ndarray  # (S, 1, 1): λ, see `channel`
    residual: np.ndarray  # (S, N, 1): the energy of Y − H X
    freedom: np.ndarray  # (S, 1, 1): the degrees of freedom of each antenna's residual


class Phase(NamedTuple):
    """The channel model's phase of each user, common to all subcarriers; see `phase`."""

    intercept: np.ndarray  # (K, 1), radians amid the pilots
    slope: np.ndarray  # (K, 1), radians a symbol period
    wander: np.ndarray  # (K, segments), radians


class Noise(NamedTuple):
    """The noise model: the covariance is C = diag(variance / weight) + H diag(distortion) Hᴴ."""

    variance: np.ndarray  # (S, 1, 1)
    weight: np.ndarray  # (N, 1)
    distortion: np.ndarray | None  # (K, 1); None until some is seen


class Interference(NamedTuple):
    """The noise model's low-rank part: the covariance floor × basis diag(ratio) basisᴴ."""

    basis: np.ndarray  # (S, N, N), unitary
    ratio: np.ndarray  # (S, N): above 1 for each interferer, and then 1
    floor: np.ndarray  # (S,), at the scale of `Originals`
    cost: np.ndarray  # (S,), of the fit, in nats a vector
    colour: np.ndarray  # (S,): how much more a fit of independent antennas would cost

    @property
    def rank(self) -> np.ndarray:
        """The number of interferers (S,)."""
        return (self.ratio > 1).sum(1)


class Originals(NamedTuple):
    """The samples as they were before any nulling, at unit power."""

    y: np.ndarray  # (S, N, Tt + Td)
    gain: np.ndarray  # (S, 1, 1): the receiver's input is this times y
    noise: np.ndarray | None  # (S, 1, 1), if it was given
    alive: np.ndarray  # (S, N): false for a dead antenna

    @property
    def live(self) -> np.ndarray:
        """The antennas that are not dead (S,); at least one."""
        return np.maximum(self.alive.sum(1), 1)


class Whitened(NamedTuple):
    """The channel as it is in white noise."""

    matched: np.ndarray  # (S, K, N): the matched filter M
    gram: np.ndarray  # (S, K, K): G = M H
    noise: np.ndarray  # (S, 1, 1): η, the variance of that noise, with H's error


class Site(NamedTuple):
    """The Gaussian that stands in for the constellation and the prior of each symbol."""

    mean: np.ndarray  # (S, K, Td)
    variance: np.ndarray  # (S, K, 1)


class Cavity(NamedTuple):
    """What Y and the other users say of each symbol: the symbol plus a Gaussian error."""

    mean: np.ndarray  # (S, K, Td)
    variance: np.ndarray  # (S, K, 1)
    covariance: np.ndarray  # (S, K, K): of the filter's errors between users, but for a factor
    pilots: np.ndarray  # (S, K, Tt): the pilots, equalized likewise


class Soft(NamedTuple):
    """The posterior of the symbols, as far as the channel and the noise depend on it."""

    mean: np.ndarray  # (S, K, Td)
    spread: np.ndarray  # (S, K, K): the covariance of the errors, summed over time
    absorbed: np.ndarray  # (S, 1, 1): the share of the noise that `mean` has taken up


class Marginals(NamedTuple):
    """What is known of each axis (I, and Q unless the symbols are real) of each symbol as sent."""

    costs: np.ndarray  # (axes, S, K, Td, levels): −log likelihood, without the symbol's own prior
    equalized: np.ndarray  # (axes, S, K, Td): a value in the cell of the likeliest level
    variance: np.ndarray  # (axes, S, K, Td): of the posterior


class Belief(NamedTuple):
    """Where the loop stands."""

    channel: Channel
    phase: Phase | None
    noise: Noise
    cavity: Cavity
    soft: Soft
