"""The receiver's own DC offsets.

Once the carrier offset is removed, DC is a tone u of known frequency. It is fitted by weighted
least squares (the best linear unbiased estimate). The difference between the preamble's periods and
the bins around the carrier hold only noise, of variance σ²; the lines also hold the signal, and
have the variance s²:

    dc = (⟨y, u⟩_free / σ² + ⟨y, u⟩_lines / s²) / (‖u‖²_free / σ² + ‖u‖²_lines / s²)

A large carrier offset can put the tone on a line, where it is hidden. On a flat channel the signal
can then be fitted and taken away. Otherwise the mean of the whole burst has to do.

An estimate that noise could explain is set to zero, since removing it would add an error.
"""

from collections.abc import Sequence

import numpy as np

from jedadmm._radio.samples import abs2, energy

_SIGNIFICANCE = 6.0  # |dc|² over its variance, where that is the noise's
_SIGNIFICANCE_IN_SIGNAL = 14.0  # where it is the signal's, and a false estimate does more harm
_LEAST_FREE_SHARE = 0.1  # of the tone's energy; with less it is hidden


def fit_dc(
    parts: Sequence[tuple[np.ndarray, np.ndarray]], removed: np.ndarray, period: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's DC (F, rows), and whether the tone is hidden (F,).

    Args:
        parts: the free bins, and then any others. Each is y (F, rows, bins) and u (F, 1, bins),
            from sums and differences of two periods.
        removed: the DC that has been taken out of y already.
    """
    fitted, precision, noise = np.zeros(removed.shape, complex), np.zeros(removed.shape), 1e-12
    for values, tone in parts:
        size = energy(tone).astype(float) + 1e-9
        product = (values @ tone.conj().swapaxes(1, 2))[..., 0]
        noise = np.maximum((energy(values) - abs2(product) / size) / values.shape[2], noise)
        fitted, precision = fitted + product / noise, precision + size / noise
    hidden = energy(parts[0][1]) < _LEAST_FREE_SHARE * (2 * period) ** 2
    dc = removed + fitted / precision
    least = np.where(hidden, _SIGNIFICANCE_IN_SIGNAL, _SIGNIFICANCE)
    return (dc * (abs2(dc) * precision > least)).astype(np.complex64), hidden[:, 0]


def mean_dc(rows: np.ndarray, band: float) -> np.ndarray:
    """The DC of a whole burst (rows, time), whose signal fills this share of the sample rate."""
    dc = rows.mean(1)
    variance = energy(rows - dc[:, None]) / (band * rows.shape[1] ** 2)
    return dc * (abs2(dc) > _SIGNIFICANCE_IN_SIGNAL * variance)
