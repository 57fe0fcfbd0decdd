"""The delays that a pilot pattern can tell apart.

With p_k(s, t) for user k's pilots at unit energy, the ambiguity function is

    A_kj(τ) = |Σ conj(p_k(s, t)) p_j(s, t) exp(−j 2π τ s)|.

Where it is near 1, user j at a delay of τ looks like user k at none. A comb of every K-th
subcarrier has its first such peak at 1 / K, and so have K users that differ by cyclic shifts.

Woodward, "Probability and Information Theory, with Applications to Radar", 1953.
"""

import numpy as np

from jedadmm._signal.grid import BAND, ResourceGrid
from jedadmm._varying import constants as const

_OVERSAMPLING = 8


def delay_period(grid: ResourceGrid) -> float:
    """The span of delays, in FFT lengths, within which the pilots are unambiguous; at most 1."""
    return pilot_period(grid.pilots)


def pilot_period(pilots: np.ndarray) -> float:
    """The same for pilots (S, K, T). A band from the middle stands for them all."""
    used = np.flatnonzero(pilots.any((1, 2)))
    first = used[max(0, (len(used) - BAND) // 2)]
    band = pilots[first : first + BAND][..., pilots.any((0, 1))].astype(complex)
    band /= np.maximum(np.linalg.norm(band, axis=(0, 2), keepdims=True), 1e-300)
    size = _OVERSAMPLING * BAND
    period = size
    for user in range(band.shape[1]):
        ambiguity = np.abs(np.fft.fft((band @ band[:, user, :, None].conj())[..., 0], size, 0))
        peaks = (ambiguity >= np.roll(ambiguity, 1, 0)) & (ambiguity > np.roll(ambiguity, -1, 0))
        lags = np.flatnonzero((peaks & (ambiguity > const.ALIAS_LEVEL))[1:].any(1)) + 1
        period = np.minimum(lags, size - lags).min(initial=period)
    return period / size
