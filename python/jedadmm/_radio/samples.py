"""Operations on sample arrays of shape (time, streams), where a stretch of time is contiguous."""

import math
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided

_FILTER_BLOCK = 32
PHASES = 256  # of a chip: rounding a position to one of them leaves errors under −50 dB
FREQUENCIES = (np.arange(2048) + 0.5) / 4096  # cycles per sample, for designing real filters


class Source(Protocol):
    """A stream of antennas' samples, read by their positions in it."""

    @property
    def antennas(self) -> int: ...

    def windows(self, starts: np.ndarray, length: int) -> np.ndarray:
        """A copy (..., length, antennas) of the samples from each start."""

    def view(self, first: int, end: int) -> np.ndarray | None:
        """The samples (time, antennas) between these positions, if they are held as they are."""


def near(source: Source, firsts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Samples y (time, N) that hold `length` from each of the `firsts` (F,), if possible uncopied.

    Also returns what to add to a position in each stretch, as (F, 1), to find it in y.
    """
    first = int(firsts.min())
    if (y := source.view(first, int(firsts.max()) + length)) is not None:
        return y, np.full((len(firsts), 1), -first)
    y = source.windows(firsts, length).reshape(-1, source.antennas)
    return y, (length * np.arange(len(firsts)) - firsts)[:, None]


def phasor(turns: np.ndarray) -> np.ndarray:
    """exp(j 2π turns) as complex64, accurate for any number of turns."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def abs2(values: np.ndarray) -> np.ndarray:
    """|values|², without a square root."""
    return values.real**2 + values.imag**2


def ramp(frequency: np.ndarray, length: int) -> np.ndarray:
    """exp(j 2π frequency t), as (F, length) for frequencies (F,) and t from 0."""
    step = math.isqrt(length) + 1
    time = frequency[:, None] * np.arange(step)
    both = phasor(time * step)[:, :, None] * phasor(time)[:, None]
    return both.reshape(len(frequency), step * step)[:, :length]


def angle_in_turns(values: np.ndarray) -> np.ndarray:
    """The inverse of `phasor`, within ± half a turn."""
    return np.angle(values).astype(float) / (2 * np.pi)


def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Σ a conj(b) over the last axis."""
    return (a[..., None, :] @ b.conj()[..., None])[..., 0, 0]


def energy(values: np.ndarray) -> np.ndarray:
    """Σ |values|² over the last axis, which must be contiguous, of complex64 values."""
    parts = values.view(np.float32)
    return np.einsum("...i,...i->...", parts, parts)


def bounded(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """As `np.clip`, which in NumPy 1 takes ten times as long on small arrays."""
    return np.minimum(np.maximum(values, low), high)


def vertex(heights: np.ndarray, least_bend: float = 1e-300) -> np.ndarray:
    """Where the parabola through three heights (3, ...) peaks, from the middle one."""
    before, at, after = heights
    return 0.5 * (after - before) / np.maximum(2 * at - before - after, least_bend)


def all_windows(samples: np.ndarray, length: int) -> np.ndarray:
    """A view (starts, length, streams) of the samples from every start."""
    shape = len(samples) - length + 1, length, samples.shape[1]
    return as_strided(samples, shape, (samples.strides[0], *samples.strides), writeable=False)


def windows(samples: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """A copy (..., length, streams) of the samples from each start, which is kept in bounds."""
    return all_windows(samples, length)[bounded(starts, 0, len(samples) - length)]


def banded(taps: np.ndarray, rows: int, step: int) -> np.ndarray:
    """The matrices (..., rows, inputs) that slide `taps` (..., count) along in steps."""
    count = taps.shape[-1]
    matrix = np.zeros((*taps.shape[:-1], rows, (rows - 1) * step + count), np.float32)
    for row in range(rows):
        matrix[..., row, row * step : row * step + count] = taps
    return matrix


class Filter:
    """A streaming FIR filter with real taps, one sample out for each one in, as GNU Radio's."""

    def __init__(self, taps: np.ndarray, streams: int) -> None:
        self._matrix = banded(taps[::-1], _FILTER_BLOCK, 1)
        self._past = np.zeros((len(taps) - 1, streams), np.complex64)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        count, streams = samples.shape
        if not count or not len(self._past):
            return samples
        padding = np.zeros((-count % _FILTER_BLOCK, streams), np.complex64)
        joined = np.ascontiguousarray(np.concatenate([self._past, samples, padding]))
        self._past = joined[count : count + len(self._past)].copy()
        blocks = all_windows(joined.view(np.float32), self._matrix.shape[1])[::_FILTER_BLOCK]
        with np.errstate(invalid="ignore", over="ignore"):
            return (self._matrix @ blocks).view(np.complex64).reshape(-1, streams)[:count]


class Interpolator:
    """Filters and reads between samples, in runs of `RUN` values that lie `step` samples apart.

    Args:
        taps: (phases, 2 reach). Row p gives the value at p / phases of a sample after the sample
            under tap `reach` − 1.
        step: the samples from one value of a run to the next.

    Attributes:
        reach: the samples used on each side of a value.
        span: the samples that one run uses.
    """

    RUN = 16

    def __init__(self, taps: np.ndarray, step: int) -> None:
        self.reach = taps.shape[1] // 2
        self._matrices = banded(taps, self.RUN, step)
        self.span = self._matrices.shape[2]

    def __call__(self, samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The run (..., RUN, streams) from each of the fractional positions `starts`."""
        firsts, phases = locate(starts, self.reach, len(self._matrices))
        used = windows(samples, firsts, self.span).view(np.float32)
        return (self._matrices[phases] @ used).view(np.complex64)


def locate(positions: np.ndarray, reach: int, phases: int) -> tuple[np.ndarray, np.ndarray]:
    """The first sample under an `Interpolator`'s taps at fractional positions, and their row."""
    whole, phase = np.divmod(np.rint(positions * phases).astype(np.int64), phases)
    return whole + 1 - reach, phase


def wiener_taps(spectrum: np.ndarray, reach: int, phases: int) -> np.ndarray:
    """An `Interpolator`'s taps of least squared error, for the power `spectrum` at FREQUENCIES."""
    used = np.flatnonzero(spectrum)
    used = used[:: 1 + len(used) // 128]
    omega, spectrum = 2 * np.pi * FREQUENCIES[used, None], spectrum[used]
    known = np.exp(1j * omega * np.arange(1 - reach, reach + 1))
    wanted = np.exp(1j * omega * np.arange(phases) / phases)
    weighted = known.conj().T * (spectrum / spectrum.sum())
    gram = (weighted @ known).real + 1e-8 * np.eye(2 * reach)
    return np.linalg.solve(gram, (weighted @ wanted).real).T
