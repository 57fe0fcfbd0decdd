"""Reading the training signal's lines from the samples.

The carrier offset is removed first. The pulse's gain at each line then makes the matched filter.
"""

import numpy as np

from jedadmm._radio.loops.spectra import spectra
from jedadmm._radio.samples import Source, phasor
from jedadmm._radio.training import Training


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

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Turn (F, rows, period) into (F, rows, bins)."""
        starts = np.arange(0, rows.size, self.period)[None]
        none = np.zeros(starts.shape)
        lines = self.at(rows.reshape(-1, 1), starts, none[:, :1], none[:, 0], none, none)
        return lines.reshape(*rows.shape[:2], -1)

    def at(
        self,
        y: np.ndarray,
        starts: np.ndarray,
        dc: np.ndarray,
        offsets: np.ndarray,
        since: np.ndarray,
        delays: np.ndarray,
    ) -> np.ndarray:
        """The periods (F, N, W, bins) from the `starts` (F, W) in y (time, N).

        The `dc` (F, N) and the carrier `offsets` (F,) are removed, and the `delays` (F, W) undone.
        Each start lies `since` (F, W) so many samples after the carrier's phase is zero.
        """
        turns = offsets, offsets[:, None] * since, delays / self.period
        return spectra(y, starts, self.period, self._bins, self._gains, dc, *turns, True)
