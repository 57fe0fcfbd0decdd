"""Root-raised-cosine pulses, to and from samples; the reference of lib/packets/pulse.h.

A burst with symbols x_n is received as

    y(t) = e^(j 2π f t) Σ_n x_n p(t − start − n T (1 + clock)),

where T is the samples in a symbol. Within a segment of symbols the clock's error is taken as a
constant delay, so that one set of taps serves all of it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from jedadmm._radio.samples import PHASES, phasor

ROLLOFF = 0.35
SPAN = 12  # symbols
SEGMENT = 48  # symbols


class Sync(NamedTuple):
    """Where a burst lies.

    Attributes:
        start: the centre of its first symbol, in samples.
        frequency: of its carrier, in cycles per sample.
        clock: by what share its symbols are longer than they should be.
    """

    start: float
    frequency: float = 0.0
    clock: float = 0.0


def root_raised_cosine(times: np.ndarray, oversampling: int) -> np.ndarray:
    """The pulse of unit energy, at times in samples; as a sum of sincs, it has no singularity."""
    t, quarter = times / oversampling, np.pi / 4
    skirts = np.sinc(ROLLOFF * t + 0.25) * np.cos(np.pi * t + quarter)
    skirts += np.sinc(ROLLOFF * t - 0.25) * np.cos(np.pi * t - quarter)
    pulse = (1 - ROLLOFF) * np.sinc((1 - ROLLOFF) * t) + ROLLOFF * skirts
    return pulse / math.sqrt(oversampling)


@functools.cache
def pulse_table(oversampling: int) -> np.ndarray:
    """float32 (phases, SPAN T). Row p is centred p / phases of a sample after tap SPAN T/2 − 1."""
    half, phases = SPAN * oversampling // 2, PHASES // oversampling
    times = np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases
    return root_raised_cosine(times, oversampling).astype(np.float32)


def _placement(sync: Sync, segments: int, oversampling: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples (segments, SEGMENT, taps) under each symbol's pulse, and each segment's taps."""
    table, first = pulse_table(oversampling), SEGMENT * np.arange(segments)
    starts = sync.start + oversampling * (first + (first + SEGMENT / 2) * sync.clock)
    whole, phase = np.divmod(np.floor(starts * len(table) + 0.5).astype(np.int64), len(table))
    taps = np.arange(table.shape[1]) + 1 - table.shape[1] // 2
    return whole[:, None, None] + oversampling * np.arange(SEGMENT)[:, None] + taps, table[phase]


def matched(
    y: np.ndarray, sync: Sync, segments: int, oversampling: int, span: int = SPAN
) -> np.ndarray:
    """The matched filter's symbols (N, segments × SEGMENT), with the pulse cut to `span` symbols.

    Beyond `y` (N, samples) is silence.
    """
    times, taps = _placement(sync, segments, oversampling)
    middle = slice((SPAN - span) // 2 * oversampling, (SPAN + span) // 2 * oversampling)
    times, taps = times[..., middle], taps[:, middle]
    first = times[0, 0, 0]
    used = np.arange(first, times[-1, -1, -1] + 1)
    turn = phasor(-sync.frequency * (used - sync.start)) * ((used >= 0) & (used < y.shape[1]))
    still = y.take(used, axis=1, mode="clip") * turn.astype(complex)
    return (still[:, times - first] @ taps[..., None]).reshape(len(y), -1)


def shaped(symbols: np.ndarray, sync: Sync, oversampling: int) -> tuple[int, np.ndarray]:
    """The transpose of `matched`, for whole segments: the first sample's number, and y(t)."""
    times, taps = _placement(sync, len(symbols) // SEGMENT, oversampling)
    first, terms = times[0, 0, 0], (symbols.reshape(-1, SEGMENT, 1) * taps[:, None]).ravel()
    index = times.ravel() - first
    still = np.bincount(index, terms.real) + 1j * np.bincount(index, terms.imag)
    return int(first), still * phasor(sync.frequency * (first + np.arange(len(still)) - sync.start))
