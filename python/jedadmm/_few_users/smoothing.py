"""A prior on each subcarrier's channel, from linear interpolation between its neighbours.

R is the covariance of a user's fitted channel over a window of W adjacent subcarriers, averaged
over the windows and the antennas, forward and backward. With h such a window, the best prediction
of its entry p from the others misses by

    (R⁻¹ h)_p / (R⁻¹)_pp,    with the variance 1 / (R⁻¹)_pp.

Less the noise of the subcarrier's own fit, that is the prior's variance. R is learned from the
frame, so it holds each user's delay profile and mean delay. A subcarrier that is missed by more
than chance allows, as beside a skipped bin, gets a weaker prior.

Van Trees, "Optimum Array Processing", 2002, for forward-backward averaging and spatial smoothing.
"""

import functools
import math

import numpy as np

from jedadmm._few_users.values import Fit, Noise, Prior
from jedadmm._stages import constants as const
from jedadmm._stages.problem import Windows

_LONGEST_WINDOW, _SHORTEST_WINDOW = 24, 3


@functools.lru_cache(maxsize=16)
def choose_windows(packed_bins: bytes) -> Windows | None:
    """For subcarriers at these FFT bins, as int64. A window holds only adjacent ones."""
    bins = np.frombuffer(packed_bins, np.int64)
    edges = np.r_[0, np.flatnonzero(np.diff(bins) > 1) + 1, len(bins)]
    first, end = np.repeat(edges[:-1], np.diff(edges)), np.repeat(edges[1:], np.diff(edges))
    # Three quarters of the subcarriers lie in runs with about as many windows as one has entries.
    length = min(_LONGEST_WINDOW, len(bins) // 4, np.sort(end - first)[len(bins) // 4] // 2 + 1)
    if length < _SHORTEST_WINDOW:
        return None
    starts = np.minimum(np.maximum(np.arange(len(bins)) - length // 2, first), end - length)
    return Windows(int(length), np.where(starts < first, -1, starts).astype(np.int32))


def smooth_prior(windows: Windows, fit: Fit, noise: Noise, plain: Prior) -> Prior:
    """`fit` had the `plain` prior, which stays for a user whose channel is not smooth."""
    mean, variance = plain.mean.copy(), plain.variance.copy()
    known = np.flatnonzero(windows.starts >= 0)
    starts, root = windows.starts[known], np.sqrt(noise.weight[:, 0])
    entries, antennas = np.arange(windows.length), len(root)
    for k in range(mean.shape[-1]):
        h = fit.h[..., k] * root
        stacked = h[np.unique(starts) + entries[:, None]].reshape(windows.length, -1)
        sums = stacked @ stacked.conj().T / stacked.shape[1]
        power = sums[0, 0].real
        if abs(sums[1, 0]) < const.SMOOTH_NEIGHBOURS * power:
            continue
        covariance = (sums + sums[::-1, ::-1].T) / 2
        precision = np.linalg.inv(covariance + const.WINDOW_LOADING * power * np.eye(len(entries)))
        expected = 1 / precision.diagonal().real[known - starts]
        rows = precision[known - starts] * expected[:, None]
        miss = np.einsum("sw,swn->sn", rows, h[starts[:, None] + entries])

        found = (np.abs(miss) ** 2).mean(1) / (1 + const.CHANCE_SIGMAS / math.sqrt(antennas))
        own = noise.variance[known, 0, 0] * fit.inverse[known, k, k].real
        least = const.LEAST_PREDICTION * expected
        variance[known, 0, k] = np.maximum(np.maximum(expected, found) - own, least)
        mean[known, :, k] = fit.h[known, :, k] - miss / root
    return Prior(mean, variance)
