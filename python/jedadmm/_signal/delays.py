"""Delaying each user by any number of samples."""

import numpy as np
from numpy.typing import ArrayLike

from jedadmm._signal.channels import per_user

MAX_DELAY = 1 << 16
LATENCY = 16  # the interpolator's samples on each side
_KAISER_BETA = 8.0  # errors under −70 dB up to 0.41 cycles per sample


def interpolators(fractions: np.ndarray) -> np.ndarray:
    """For each fraction of a sample, the 2 LATENCY + 1 taps that delay by it and by LATENCY."""
    time = np.arange(-LATENCY, LATENCY + 1) - fractions[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (time / LATENCY) ** 2, 0)))
    return (np.sinc(time) * window / np.i0(_KAISER_BETA)).astype(np.float32)


class UserDelays:
    """Whole delays are exact; fractions use a windowed sinc, which needs samples yet to come.

    Attributes:
        latency: the samples added to every user's delay: 16 if any delay has a fraction, else 0.
        nearest: each user's delay with the latency, to the nearest sample.
        memory: the past samples that `apply` needs.
    """

    def __init__(self, delay: ArrayLike, users: int) -> None:
        delays = per_user("delay", delay, users, 0, MAX_DELAY, "samples")
        self._whole = np.floor(delays).astype(int)
        fractions = delays - self._whole
        self.latency = LATENCY if fractions.any() else 0
        self.nearest = np.rint(delays).astype(int) + self.latency
        self._filters = interpolators(fractions)
        self.memory = int(self._whole.max()) + 2 * self.latency

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Delay (K, memory + n), giving the n samples after the first `memory`."""
        if not self.memory:
            return x
        length, span = x.shape[1] - self.memory, 2 * self.latency
        firsts = self.memory - span - self._whole
        rows = np.stack([row[i : i + span + length] for row, i in zip(x, firsts, strict=True)])
        if not span:
            return rows
        parts = rows.view(np.float32)
        delayed = np.zeros((len(x), 2 * length), np.float32)
        for lag, weights in enumerate(self._filters.T):
            delayed += weights[:, None] * parts[:, 2 * (span - lag) :][:, : 2 * length]
        return delayed.view(np.complex64)
