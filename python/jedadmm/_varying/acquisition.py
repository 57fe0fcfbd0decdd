"""Starts the Kalman filter, and starts it again where it has presumed the wrong Doppler.

A filter that presumes too much Doppler is noisy, and with many users never locks. One that presumes
too little lags, and its symbols slip by a quarter turn before it has adapted.
"""

import math
from typing import NamedTuple

import numpy as np

from jedadmm._kernel.varying import GROUP
from jedadmm._stages.noise import usual_noise
from jedadmm._varying import constants as const
from jedadmm._varying.loop import Work
from jedadmm._varying.tiles import Opening, Tiles


class Acquired(NamedTuple):
    """What the filter has found on M tiles."""

    noise: np.ndarray  # (M,)
    doppler: np.ndarray  # (M, K): each user's mean squared shift, in radians a symbol period
    too_fast: np.ndarray  # (M,): the channel moves faster than the filter is known to hold lock


def acquire(work: Work, t: Tiles, times: np.ndarray, first_data: int) -> Acquired:
    """Set the posteriors of tiles of one row."""
    (count, users), levels = t.mean.shape[:2], work.constellation.levels
    agile = max(const.FIRST_SHIFT, const.FIRST_RADIANS / (times[-1] + 1))
    shift = agile * min(1, const.AGILE_USERS / users)
    length = max(const.OPENING_PER_USER * users, const.OPENING_RADIANS / shift)
    length = min(first_data % GROUP + length, len(times) - first_data // GROUP * GROUP)
    opening = Opening(first_data, GROUP * math.ceil(length / GROUP), const.EP_STEPS)

    usual = usual_noise(levels[1] - levels[0])
    noise, presumed = np.full(count, usual, np.float32), min(shift, 1 / GROUP) ** 2
    doppler = np.full((count, users), presumed, np.float32)
    chosen = np.arange(count)
    for _ in range(const.KALMAN_RUNS):
        noise[chosen], before = usual, doppler.mean(1)
        work.steps.kalman(t, chosen, times, opening, noise, doppler)
        if not (chosen := np.flatnonzero(doppler.mean(1) > const.FASTER**2 * before)).size:
            break

    # Where the symbols stayed in doubt, a calmer filter with a stronger detector may yet lock.
    doubt = _doubt(t, np.arange(count))
    if (poor := np.flatnonzero(doubt > const.LOST_DOUBT * (levels[1] - levels[0]) ** 2)).size:
        results = t.mean, t.variance, noise, doppler
        first = [array[poor] for array in results]
        noise[poor], doppler[poor] = usual, presumed / const.CALMER**2
        careful = opening._replace(iterations=const.CAREFUL_EP_STEPS)
        work.steps.kalman(t, poor, times, careful, noise, doppler)
        worse = _doubt(t, poor) > doubt[poor]
        for array, kept in zip(results, first, strict=True):
            array[poor[worse]] = kept[worse]

    limit = const.LOCK_RANGE * shift
    if t.y.shape[1] <= users:
        limit = min(limit, const.CROWDED_LOCK_RANGE * agile)
    return Acquired(noise, doppler, doppler.mean(1) > min(limit, const.MAX_LOCKED_SHIFT) ** 2)


def _doubt(t: Tiles, chosen: np.ndarray) -> np.ndarray:
    """The mean variance of the data symbols."""
    return t.variance[chosen].mean(1).sum((1, 2)) / (t.data[chosen].sum((1, 2)) + 1e-9)
