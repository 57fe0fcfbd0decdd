"""Windows' means and spectra, and power delay profiles."""

import numpy as np

from jedadmm._radio.loops import accelerated
from jedadmm._radio.samples import abs2, phasor, windows


@accelerated
def means(y: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Each antenna's mean (F, N) from the `starts` (F,), with zeros for NaN and Inf."""
    return _finite(windows(y, starts, length)).mean(1)


@accelerated
def spectra(
    y: np.ndarray,
    starts: np.ndarray,
    length: int,
    bins: np.ndarray,
    weights: np.ndarray,
    dc: np.ndarray,
    frequency: np.ndarray,
    phase: np.ndarray,
    advance: np.ndarray,
    finite: bool,
) -> np.ndarray:
    """The DFT (F, N, W, bins) of the W windows of each burst, which begin at `starts` (F, W).

        weights_b exp(j 2π advance b) Σ_t (y_t − dc) exp(−j 2π (phase + frequency t + b t / length))

    `dc` is (F, N), `frequency` (F,), and `phase` and `advance` (F, W). With `finite`, zeros take
    the place of NaN and Inf.
    """
    samples = windows(y, starts, length).transpose(0, 3, 1, 2)
    samples = (_finite(samples) if finite else samples) - dc[..., None, None]
    samples *= phasor(-phase[..., None] - frequency[:, None, None] * np.arange(length))[:, None]
    turns = phasor(advance[..., None] * bins) * weights
    return (np.fft.fft(samples)[..., bins] * turns[:, None]).astype(np.complex64, order="C")


@accelerated
def profiles(channel: np.ndarray, bins: np.ndarray, groups: np.ndarray, period: int) -> np.ndarray:
    """The power (..., period) of the groups' impulse responses together, from lines (..., bins)."""
    return abs2(responses(channel, bins, groups, period)).sum(-2).astype(np.float32)


def responses(channel: np.ndarray, bins: np.ndarray, groups: np.ndarray, period: int) -> np.ndarray:
    """Those responses (..., groups, period)."""
    lines = np.zeros((*channel.shape[:-1], groups.max() + 1, period), complex)
    lines[..., groups, bins] = channel
    return np.fft.ifft(lines, norm="forward")


def _finite(samples: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(samples), samples, np.complex64(0))
