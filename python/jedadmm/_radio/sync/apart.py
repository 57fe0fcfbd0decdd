"""The offsets of single-carrier users that are so far apart that their lines leak into each other.

A group that is f cycles a period above the carrier puts its line l into the bin k with the gain of
the Dirichlet kernel at b[l] + f − b[k]. That gives each group a known signal a(f), and the preamble
is Y = Σ_g h_g a(f_g)ᵀ + noise. Each f_g in turn is moved to where it explains the most of what the
others leave (RELAX: Li and Stoica, "Efficient mixed-spectrum estimation with applications to target
feature extraction", 1996). The gains h_g in each known period then follow by least squares, free of
the leaks, and their phases make the offsets exact.
"""

import math

import numpy as np

from jedadmm._radio.samples import Source, abs2, energy, phasor
from jedadmm._radio.sync import oscillators
from jedadmm._radio.sync.lines import LineReader, antenna_rows, derotation
from jedadmm._radio.waveform import MAX_USER_OFFSET, Alignment, Waveform

_GRID = 32  # values of f for each cycle a period
_SWEEPS = 3  # over the groups
_LEAST_GAIN = 8.0  # in log-likelihood, for which a group leaves the carrier


class UsersApart:
    """Measures the groups of one single-carrier waveform."""

    def __init__(self, waveform: Waveform, times: np.ndarray) -> None:
        self._training = training = waveform.training
        self._read_lines, self._times = LineReader(training), times
        period, amplitudes = training.period, np.sqrt(training.gains)
        self._places = np.r_[0, period, waveform.marker_offsets]
        most = math.ceil(max(MAX_USER_OFFSET * period, 0.5) * _GRID)
        self._cycles = np.arange(-most, most + 1) / _GRID
        turning = phasor(self._cycles[:, None] * (np.arange(period) / period - 0.5))
        kernels = np.fft.fft(turning, norm="forward").astype(np.complex64)
        self._leaks = kernels[:, (training.bins[None] - training.bins[:, None]) % period]
        self._sent = (training.membership.T * training.values * amplitudes).astype(np.complex64)
        self._unweight = (1 / amplitudes).astype(np.float32)
        one, half = self._sent @ self._leaks, phasor(self._cycles / 2)[:, None, None]
        signals = np.concatenate([one * half.conj(), one * half], axis=2).swapaxes(0, 1)
        signals = np.ascontiguousarray(signals)
        self._signals = signals * (energy(signals) ** -0.5)[..., None]  # (groups, f, 2 lines)

    def __call__(
        self, source: Source, found: Alignment, scale: np.ndarray, numbers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The groups' offsets from `found`'s and their weights; the share of energy explained.

        `scale` (F, N) is each antenna's gain, and `numbers` the frames' on the air.
        """
        lines = self._read(source, found, scale)
        preamble = np.concatenate([lines[:, 0], lines[:, 1]], axis=2)
        chosen, explained = self._relax(preamble)
        coarse = self._cycles[chosen] / self._training.period
        codes = np.ones((len(lines), len(self._places), lines.shape[3]), np.complex64)
        for index in range(len(self._places) - 2):
            codes[:, 2 + index] = self._training.code(numbers, index)
        # (F, groups, periods, lines), and then periods before groups
        signals = ((codes[:, None] * self._sent[:, None]) @ self._leaks[chosen]).swapaxes(1, 2)
        gram = signals.conj() @ signals.swapaxes(2, 3)
        gains = np.linalg.solve(gram, signals.conj() @ lines.swapaxes(2, 3)).swapaxes(2, 3)
        gains *= phasor(-coarse[:, None] * self._places[:, None])[:, :, None]
        products = (gains[:, 1:] * ((gains[:, :1] + gains[:, 1:2]) / 2).conj()).sum(2)
        products[:, 0] = (gains[:, 1] * gains[:, 0].conj()).sum(1)
        products *= (explained / (np.abs(products[:, 0]).sum(1) + 1e-30))[:, None, None]
        noise = oscillators.angle_noise(explained, self._training.size, np.array(lines.shape[2]))
        fine, weights = oscillators.group_offsets(self._times, products, noise, largest=0)
        return coarse + fine, weights, explained

    def _read(self, source: Source, found: Alignment, scale: np.ndarray) -> np.ndarray:
        """The lines (F, periods, N, lines) of every known period, with white noise."""
        count, period = len(found.start), self._training.period
        exact = found.start[:, None] + self._places * (1 + found.clock_error[:, None])
        starts = np.rint(exact).astype(np.int64)
        rows = antenna_rows(source, starts.ravel(), period).reshape(*starts.shape, -1, period)
        rows -= found.dc[:, None, :, None]
        offsets = np.repeat(found.carrier_offset, len(self._places))
        first = (starts - found.start[:, None]).ravel()
        rows = rows.reshape(starts.size, -1, period) * derotation(offsets, period, first)
        lines = self._read_lines(rows) * self._training.advance((exact - starts).ravel())
        lines = lines.reshape(count, len(self._places), *lines.shape[1:])
        return lines * (scale[:, None, :, None] * self._unweight)

    def _relax(self, preamble: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each group's place on the grid (F, groups), and the share of the energy explained."""
        count, antennas, length = preamble.shape
        bursts, carrier, left = np.arange(count), len(self._cycles) // 2, preamble.copy()
        chosen = np.full((count, len(self._signals)), carrier)
        parts = np.zeros((len(self._signals), *preamble.shape), np.complex64)
        for _ in range(_SWEEPS):
            for group, signals in enumerate(self._signals):
                left += parts[group]
                gains = left @ signals.conj().T
                scores = abs2(gains).sum(1)
                noise = (energy(left).sum(1) - scores.max(1)) / (antennas * length)
                scores[:, carrier] += _LEAST_GAIN * noise
                chosen[:, group] = best = scores.argmax(1)
                parts[group] = gains[bursts, :, best][..., None] * signals[best][:, None]
                left -= parts[group]
        return chosen, 1 - energy(left).sum(1) / (energy(preamble).sum(1).astype(float) + 1e-30)
