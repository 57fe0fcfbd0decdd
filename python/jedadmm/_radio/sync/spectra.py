"""The two periods of a preamble as spectra, of the antennas or of whitened beams."""

from dataclasses import dataclass

import numpy as np

from jedadmm._radio.batch import Batch
from jedadmm._radio.samples import Source, abs2, energy
from jedadmm._radio.sync import whitening
from jedadmm._radio.sync.lines import LineReader, antenna_rows, derotation

_STRONGEST_LINE = 4.0  # over the median of the lines' energy; more is a narrow interferer's


@dataclass
class Spectra(Batch):
    """F preambles, read from the whole `starts` with the carrier `offsets` removed.

    Attributes:
        values: (F, rows, 2, bins), about the rows' `mean` (F, rows), and of unit energy a period.
        tone: (F, 1, 2, bins), the same of a DC offset of one.
        scale: (F, N), the gain of each antenna in `values` and `mean`; zero for a dead one.
    """

    starts: np.ndarray
    offsets: np.ndarray
    values: np.ndarray
    tone: np.ndarray
    mean: np.ndarray
    scale: np.ndarray


def read_spectra(
    read: LineReader, source: Source, starts: np.ndarray, offsets: np.ndarray
) -> Spectra:
    """The antennas' spectra."""
    length = 2 * read.period
    rows, tone = antenna_rows(source, starts, length), derotation(offsets, length)
    mean = rows @ np.full((length, 1), 1 / length, np.complex64)
    rows -= mean
    rows *= tone
    values = read(rows).reshape(*rows.shape[:2], -1)
    size, mean = energy(values).astype(float) / 2, mean[..., 0]
    live = np.isfinite(size) & (size > 1e-9 * length**2 * abs2(mean) + 1e-36)
    scale = np.where(live, size**-0.5, 0).astype(np.float32)
    if not live.all():
        values[~live] = 0
    values.view(np.float32)[:] *= scale[..., None]
    values = values.reshape(*rows.shape[:2], 2, -1)
    return Spectra(starts, offsets, values, read(tone)[:, None], mean * scale, scale)


def whiten(spectra: Spectra) -> tuple[Spectra, np.ndarray, np.ndarray]:
    """Whiten by the periods' difference. A tone on a line is not in that, so its line is limited.

    Also returns the whitener (F, N, N), and the weights (F, 1, bins) that limit the lines.
    """
    values = spectra.values
    whitener = whitening.whitener(values[:, :, 1] - values[:, :, 0])
    white = (whitener @ values.reshape(*values.shape[:2], -1)).reshape(values.shape)
    line_energy = abs2(white).sum((1, 2))
    most = _STRONGEST_LINE * np.median(line_energy, axis=1, keepdims=True) + 1e-30
    limits = (most / np.maximum(line_energy, most))[:, None]
    size = (line_energy * limits[:, 0] ** 2).sum(1) / (2 * values.shape[1])
    gain = ((size + 1e-30) ** -0.5)[:, None, None]
    whitener *= gain
    white *= (limits * gain)[:, None]
    tone, mean = spectra.tone * limits[:, None], (whitener @ spectra.mean[..., None])[..., 0]
    return (
        Spectra(spectra.starts, spectra.offsets, white, tone, mean, spectra.scale),
        whitener,
        limits,
    )
