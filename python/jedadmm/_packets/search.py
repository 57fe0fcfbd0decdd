"""Finding preambles in whitened samples; the reference of lib/packets/search.h.

A carrier f cycles a symbol off moves a chirp of L symbols in time, by −f L if it sweeps up and by
f L if it sweeps down. So one correlation with each chirp covers every carrier, and a pair of peaks
gives both the start and the carrier. A correlation c over the antennas is measured as cᴴ R⁻¹ c / L,
with R the covariance of the samples around it. That is the generalised likelihood ratio for an
unknown channel in unknown, spatially coloured noise: other bursts are nulled, and no gain matters.

Bliss and Parker, "Temporal synchronization of MIMO wireless communication in the presence of
interference", 2010.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jedadmm._packets import constants as const
from jedadmm._packets.layout import PREAMBLE, UP_CHIRP
from jedadmm._packets.pulse import SEGMENT, Sync, matched
from jedadmm._radio.samples import abs2, vertex
from jedadmm._stages.linear import adjoint

MAX_CANDIDATES = 256  # from one search
_SPAN = 4  # symbols of the pulse, which hold over 99% of its energy
_CARRIER_STEPS = 5  # on each side
_LEAST_BEND = 1e-9  # of a peak


class Found(NamedTuple):
    """Pairs of peaks with their summed heights, and the height of the tallest up chirp."""

    candidates: list[tuple[float, Sync]]
    tallest: float


def covariances(z: np.ndarray) -> np.ndarray:
    """Σ z zᴴ over each segment of z (D, symbols): (segments, D, D)."""
    parts = z.reshape(len(z), -1, SEGMENT).transpose(1, 0, 2)
    return parts @ adjoint(parts)


def ridge(covariance: np.ndarray) -> np.ndarray:
    """What makes a covariance (..., D, D) of `normalized` rows safe to invert."""
    return (const.RIDGE * covariance.real + 1e-40) * np.eye(covariance.shape[-1])


def normalized(z: np.ndarray) -> np.ndarray:
    """Each antenna's row, over its largest real or imaginary part."""
    return z / np.maximum(np.abs(z.view(float)).max(-1, keepdims=True), 1e-300)


def search(y: np.ndarray, first: int, segments: int, shift: int, oversampling: int) -> Found:
    """Look for chirps that begin in these segments.

    The segments follow the sample `first`. The two peaks may be up to `shift` half-symbols closer
    together or further apart than they were sent.
    """
    count = len(y)
    halves = [
        matched(y, Sync(first + half * oversampling / 2), segments + 1, oversampling, _SPAN)
        for half in (0, 1)
    ]
    z = normalized(np.concatenate(halves, 1)).reshape(count, 2, -1)
    sums = covariances(z[:, 0]) + covariances(z[:, 1])
    sums = sums[:-1] + sums[1:]
    whiteners = np.linalg.inv(np.linalg.cholesky((sums + ridge(sums)) / 4))
    chirps = np.stack([UP_CHIRP.conj(), UP_CHIRP], 1)
    correlations = sliding_window_view(z, SEGMENT, -1)[:, :, :-1] @ chirps
    by_segment = correlations.transpose(0, 2, 1, 3).reshape(count, segments, -1).swapaxes(0, 1)
    heights = abs2(whiteners @ by_segment).sum(1).reshape(-1, 2).T

    least = count + const.CHIRP_DEVIATIONS * math.sqrt(count) + const.CHIRP_EXCESS
    least_pair = 2 * count + const.PAIR_DEVIATIONS * math.sqrt(2 * count) + const.PAIR_EXCESS
    ups, downs = (_peaks(row, least) for row in heights)
    found = []
    for up, up_height in ups:
        for down, down_height in downs:
            apart = down - up - 2 * SEGMENT
            if abs(apart) <= shift and up_height + down_height > least_pair:
                start = first + (up + apart / 2) * oversampling / 2
                frequency = apart / (4 * SEGMENT * oversampling)
                found.append((up_height + down_height, Sync(start, frequency)))
    return Found(found[:MAX_CANDIDATES], max((height for _, height in ups), default=0.0))


def _peaks(heights: np.ndarray, least: float) -> list[tuple[float, float]]:
    middle = heights[1:-1]
    places = np.flatnonzero((middle > least) & (middle > heights[:-2]) & (middle >= heights[2:]))
    return [
        (i + 1 + float(vertex(heights[i : i + 3], _LEAST_BEND)), float(middle[i]))
        for i in places.tolist()
    ]


def acquire(y: np.ndarray, sync: Sync, oversampling: int) -> tuple[float, float]:
    """The same measure for the whole preamble, and the carrier near `sync`'s that maximises it."""
    z = normalized(matched(y, sync, 2, oversampling))
    sums = covariances(z).sum(0)
    white = np.linalg.solve(np.linalg.cholesky(sums + ridge(sums)), z * PREAMBLE.conj())
    steps = np.arange(-_CARRIER_STEPS, _CARRIER_STEPS + 1)
    turns = const.CARRIER_STEP * np.outer(np.arange(len(PREAMBLE)), steps)
    heights = abs2(white @ np.exp(-2j * np.pi * turns)).sum(0)
    best = int(heights.argmax())
    between = (
        float(vertex(heights[best - 1 : best + 2], _LEAST_BEND)) if 0 < best < len(steps) - 1 else 0
    )
    offset = (best - _CARRIER_STEPS + between) * const.CARRIER_STEP / oversampling
    return float(heights[best]), sync.frequency + offset
