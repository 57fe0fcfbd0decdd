"""A first covariance of the interference, from how the pilots differ between subcarriers.

A short OFDM frame has too few symbols on a subcarrier to separate anything. But a channel changes
little from one subcarrier to the next, beyond a turn r by each user's delay, and what an interferer
sends changes wholly. With ĥ for a user's channel from the pilots alone, the second difference

    d = 2 ĥ[s] − r ĥ[s − 1] − conj(r) ĥ[s + 1]

holds the interference and the noise. The covariance is the sum of d dᴴ over the users and the
subcarriers nearby, to any scale. r is the angle of Σ ĥ[s − 1]ᴴ R⁻¹ ĥ[s], where the samples' own
covariance R keeps the interferers out.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, trace
from jedadmm._stages.problem import Problem


class Differences(NamedTuple):
    """What the pilots of at least three subcarriers show."""

    covariance: np.ndarray  # (S, N, N)
    freedom: float  # the independent samples behind each
    smoothness: float  # the correlation of the whitened channel between neighbours


def pilot_differences(p: Problem) -> Differences:
    """From the original samples."""
    y = p.originals.y * (p.originals.gain / p.originals.gain.max())
    (carriers, antennas, _), (users, pilot_len) = y.shape, p.xt.shape
    reach = max(const.MIN_POOL_REACH, const.POOLED_PILOTS // users)

    def pooled(matrices: np.ndarray) -> np.ndarray:
        padded = np.pad(matrices, [(reach, reach), (0, 0), (0, 0)])
        weights = 1 - np.abs(np.arange(-reach, reach + 1)) / (reach + 1)
        return np.sum([w * padded[i : i + carriers] for i, w in enumerate(weights)], 0)

    h, own = y[..., :pilot_len] @ np.linalg.pinv(p.xt), pooled(y @ adjoint(y))[1:]
    loaded = own + const.RAMP_LOADING * trace(own) / antennas * np.eye(antennas)
    whitened = np.linalg.solve(loaded, h[:-1]).conj()
    ramp = (h[1:] * whitened).sum((0, 1))
    smoothness = np.abs(ramp).sum() / ((h[:-1] * whitened).real.sum() + 1e-30)
    ramp /= np.abs(ramp) + 1e-30

    middle = np.arange(carriers).clip(1, carriers - 2)
    d = 2 * h[middle] - ramp * h[middle - 1] - ramp.conj() * h[middle + 1]
    freedom = users * (reach + 1) * const.DIFFERENCE_FREEDOM
    return Differences(pooled(d @ adjoint(d)), freedom, smoothness)
