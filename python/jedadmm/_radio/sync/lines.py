"""Reading the training signal's lines from the samples.

The carrier offset is removed first. The pulse's gain at each line then makes the matched filter.
"""

import numpy as np

from jedadmm._radio.samples import Source, phasor
from jedadmm._radio.training import Training

_LONGEST_MATRIX = 128  # up to this period, a product with the DFT's matrix is quicker than an FFT


def antenna_rows(source: Source, starts: np.ndarray, length: int) -> np.ndarray:
    """The samples (F, N, length) from each start, with zeros for NaN and Inf."""
    rows = np.ascontiguousarray(source.windows(starts, length).transpose(0, 2, 1))
    if not np.isfinite(np.einsum("i->", rows.view(np.float32).ravel())):
        rows[~np.isfinite(rows)] = 0
    return rows


def derotation(offsets: np.ndarray, length: int, first: np.ndarray | float = 0.0) -> np.ndarray:
    """The factors (F, 1, length) that remove carrier `offsets` (F,) from the time `first` on."""
    return phasor(-(offsets * first)[:, None, None] - offsets[:, None, None] * np.arange(length))


class LineReader:
    """The DFT of whole periods at the lines and, if `with_quiet`, then at the bins around DC."""

    def __init__(self, training: Training, with_quiet: bool = False) -> None:
        quiet = np.arange(-training.quiet, training.quiet + 1) if with_quiet else np.zeros(0, int)
        self.period, self._bins = training.period, np.r_[training.bins, quiet]
        self._gains = np.sqrt(np.r_[training.gains, np.ones(len(quiet))]).astype(np.float32)
        self._matrix = None
        if self.period <= _LONGEST_MATRIX:
            turns = np.arange(self.period)[:, None] * self._bins / self.period
            self._matrix = phasor(-turns) * self._gains

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Turn (F, rows, periods × period) into (F, rows × periods, bins)."""
        periods = rows.reshape(len(rows), -1, self.period)
        if self._matrix is not None:
            return periods @ self._matrix
        return np.fft.fft(periods).take(self._bins, axis=-1).astype(np.complex64) * self._gains
