"""Delays, from the channel at the training signal's lines.

With the channel c[r, l] in row r at the line l, which lies at bin b[l] of a period of P samples,
the power delay profile is

    p(τ) = Σ_r Σ_g | Σ_{l in group g} c[r, l] exp(j 2π b[l] τ / P) |²

Lines add coherently within a group and a row; groups and rows add in power. For a single path its
peak is the maximum-likelihood delay (Rife and Boorstyn, "Single-tone parameter estimation from
discrete-time observations", 1974, with time and frequency exchanged).
"""

import numpy as np

from jedadmm._radio.loops import spectra
from jedadmm._radio.samples import bounded
from jedadmm._radio.training import Training

_LONGEST_STEP = 0.3  # of Newton's method, in widths of the peak
_SETTLED_STEP = 0.05  # after a step under this, the next would be negligible
_MOST_STEPS = 3


class DelayEstimator:
    """Profiles and their peaks, for one training signal.

    Attributes:
        width: of a single path's peak, in samples.
    """

    def __init__(self, training: Training) -> None:
        self._training = training
        self.width = training.period / training.size
        slope = 2j * np.pi * training.bins / training.period
        derivatives = training.membership[..., None] * slope[:, None, None] ** np.arange(3)
        self._derivatives = derivatives.reshape(len(slope), -1).astype(np.complex64)
        self._bandwidth = float((training.gains * np.abs(slope) ** 2).sum())

    def responses(self, channel: np.ndarray) -> np.ndarray:
        """The impulse responses (F, rows, groups, period) of a `channel` (F, rows, lines)."""
        training = self._training
        return spectra.responses(channel, training.bins, training.groups, training.period)

    def profiles(self, channel: np.ndarray) -> np.ndarray:
        """Each row's own profile (F, rows, period), at whole cyclic delays."""
        training = self._training
        return spectra.profiles(channel, training.bins, training.groups, training.period)

    def peak(self, profile: np.ndarray) -> np.ndarray:
        """The whole delay, within ± half a period, at which each profile peaks."""
        half = self._training.period // 2
        return (profile.argmax(-1) + half) % self._training.period - half

    def sums(self, channel: np.ndarray, delay: np.ndarray) -> np.ndarray:
        """The responses at `delay` (F,), and their first two derivatives: (F, rows, groups, 3)."""
        sums = self._training.sums(channel, delay, self._derivatives)
        return sums.reshape(*channel.shape[:2], self._training.group_count, 3)

    def step(self, sums: np.ndarray) -> np.ndarray:
        """Newton's step toward the peak of log p, from `sums` (..., terms, 3)."""
        products = (sums.swapaxes(-1, -2) @ sums.conj()).real.astype(float)
        height = products[..., 0, 0] + 1e-30
        slope = products[..., 1, 0] / height
        bend = (products[..., 1, 1] + products[..., 2, 0]) / height
        most = _LONGEST_STEP * self.width
        return bounded(slope / np.maximum(2 * slope**2 - bend, 1e-9), -most, most)

    def refine(self, channel: np.ndarray, delay: np.ndarray) -> np.ndarray:
        """Move each `delay` (F,) to the peak near it."""
        delay, moving = delay.astype(float), np.arange(len(delay))
        for _ in range(_MOST_STEPS):
            step = self.step(self.sums(channel, delay[moving]).reshape(len(moving), -1, 3))
            delay[moving] += step
            unsettled = np.abs(step) > _SETTLED_STEP * self.width
            if not unsettled.any():
                break
            channel, moving = channel[unsettled], moving[unsettled]
        return delay

    def deviation(self, snr: np.ndarray) -> np.ndarray:
        """The Cramér–Rao bound on a path's delay, in samples, at this SNR over all its lines."""
        return np.sqrt(self._training.size / (2 * self._bandwidth * (snr + 1e-30)))

    def variance(self, match: np.ndarray, antennas: np.ndarray | int) -> np.ndarray:
        """Of the delay between two periods with the correlation `match`, in samples²."""
        return (1 / bounded(match, 0.01, 0.9999) ** 2 - 1) / (2 * antennas * self._bandwidth)
