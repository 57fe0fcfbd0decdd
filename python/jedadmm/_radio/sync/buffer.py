"""Buffering: the recent part of a stream that arrives in any pieces."""

import numpy as np

from jedadmm._radio.samples import windows

Samples = np.ndarray | list[np.ndarray]  # (time, N), or each antenna's own
_CACHED = 8192  # samples that are interleaved at a time


class SampleBuffer:
    """The antennas' samples by their positions in the stream, with silence before position 0.

    Attributes:
        end: the position after the last sample.
    """

    def __init__(self, antennas: int, history: int) -> None:
        self.antennas, self.end = antennas, 0
        self._store = np.zeros((history, antennas), np.complex64)
        self._origin = -history

    def append(self, samples: Samples, keep_from: int) -> None:
        """Those before the position `keep_from` may be forgotten."""
        count = len(samples if isinstance(samples, np.ndarray) else samples[0])
        first = min(max(keep_from, self._origin), self.end)
        # Moving little to the front costs less than writing to memory that has not been used.
        if self.end + count - self._origin > len(self._store) or self.end - first < count // 4:
            kept = self._store[first - self._origin : self.end - self._origin]
            if 2 * len(kept) + count > len(self._store):
                self._store = np.empty((2 * (len(kept) + count), self.antennas), np.complex64)
            self._store[: len(kept)] = kept
            self._origin = first
        space = self._store[self.end - self._origin :][:count]
        if isinstance(samples, np.ndarray):
            space[:] = samples
        else:
            # NumPy moves whole words faster than pairs of floats.
            streams = [np.asarray(stream, np.complex64).view(np.uint64) for stream in samples]
            for first in range(0, count, _CACHED):
                for column, stream in zip(space.view(np.uint64).T, streams, strict=True):
                    column[first : first + _CACHED] = stream[first : first + _CACHED]
        self.end += count

    def view(self, first: int, end: int) -> np.ndarray | None:
        """The samples between these positions, unless some are not held."""
        held = self._origin <= first and end <= self.end
        return self._store[first - self._origin : end - self._origin] if held else None

    def windows(self, starts: np.ndarray, length: int, antennas: slice = slice(None)) -> np.ndarray:
        """A copy (..., length, antennas) of the samples from each start; zeros outside them."""
        held, starts = self._store[: self.end - self._origin, antennas], starts - self._origin
        if not starts.size or (starts.min() >= 0 and starts.max() + length <= len(held)):
            return windows(held, starts, min(length, len(held)))
        time = starts[..., None] + np.arange(length)
        samples = held[np.clip(time, 0, len(held) - 1)]
        samples[(time < 0) | (time >= len(held))] = 0
        return samples
