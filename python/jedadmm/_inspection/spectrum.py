"""Power spectra by averaged, windowed periodograms (Welch, 1967), and the tones in them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jedadmm._radio.samples import abs2

_BINS = 1024
_LEAST_AVERAGED = 16  # periodograms
_COLUMNS = 256  # of the spectrogram
_TONE_RATIO = 20.0  # over the bins around it; a preamble's lines stay under this
_AROUND = 12  # bins to each side
_AROUND_DC = 2


@dataclass(frozen=True)
class Spectrum:
    """Densities, in power for each cycle a sample, with the DC left in.

    Attributes:
        frequencies: (bins,), in cycles a sample, rising from −0.5.
        by_antenna: (N, bins).
        over_time: (columns, bins), the mean of the antennas.
        span: the samples that those columns cover.
    """

    frequencies: np.ndarray
    by_antenna: np.ndarray
    over_time: np.ndarray
    span: int

    def strongest_tone(self) -> tuple[float, float] | None:
        """The frequency of a line other than DC, and its power over that of everything else."""
        mean = self.by_antenna.mean(0)
        if len(mean) <= 4 * _AROUND:
            return None
        around = sliding_window_view(np.pad(mean, _AROUND, "wrap"), 2 * _AROUND + 1)
        floor = np.median(around, 1)
        off_dc = np.abs(self.frequencies) * len(mean) > _AROUND_DC
        lines = off_dc & (mean > _TONE_RATIO * floor) & (mean == around.max(1))
        if not lines.any():
            return None
        peak, steps = int(np.argmax(mean * lines)), np.arange(-2, 3)
        lobe = around[peak, _AROUND + steps]
        frequency = self.frequencies[peak] + lobe @ steps / lobe.sum() / len(mean)
        rest = max(mean[off_dc].sum() - lobe.sum(), floor.sum())
        return float(frequency), float(lobe.sum() / (rest + 1e-300))


def measure_spectrum(samples: np.ndarray) -> Spectrum:
    """Of samples (time, N)."""
    count, antennas = samples.shape
    bins = min(_BINS, count, 1 << max((count // _LEAST_AVERAGED).bit_length() - 1, 3))
    segments, window = count // bins, np.hanning(bins + 2)[1:-1]
    each = -(-segments // _COLUMNS)
    columns = segments // each
    by_antenna, over_time = np.empty((antennas, bins)), np.zeros((columns, bins))
    for antenna, own in enumerate(samples[: columns * each * bins].T):
        spectra = np.fft.fft(own.reshape(columns, each, bins) * window)
        density = np.fft.fftshift(abs2(spectra).mean(1), 1) / (window @ window)
        by_antenna[antenna] = density.mean(0)
        over_time += density / antennas
    frequencies = np.fft.fftshift(np.fft.fftfreq(bins, 1))
    return Spectrum(frequencies, by_antenna, over_time, columns * each * bins)
