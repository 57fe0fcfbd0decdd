"""Weighted sums over the training signal's lines."""

import numpy as np

from jedadmm._radio.loops import accelerated
from jedadmm._radio.samples import phasor


@accelerated
def line_sums(
    lines: np.ndarray, bins: np.ndarray, advance: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The sums (F, rows, J) of `lines` (F, rows, bins) with `weights` (bins, J).

        Σ_b lines_b exp(j 2π advance b) weights_b

    `advance` (F,) undoes a delay, in periods.
    """
    return (lines * phasor(advance[:, None, None] * bins)) @ weights.astype(np.complex64)
