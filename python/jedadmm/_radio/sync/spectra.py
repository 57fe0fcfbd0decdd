"""The two periods of a preamble as spectra, of the antennas or of whitened beams."""

from dataclasses import dataclass

import numpy as np

from jedadmm._radio.batch import Batch
from jedadmm._radio.loops.spectra import means
from jedadmm._radio.samples import Source, abs2, energy, near
from jedadmm._radio.sync import whitening
from jedadmm._radio.sync.lines import LineReader

_STRONGEST_LINE = 4.0  # over a line's usual energy; more is a narrow interferer's
_PEAK = 0.1  # of the lines' energy; a tone that matters puts more on one line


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
    count, length = len(starts), 2 * read.period
    y, shift = near(source, starts, length)
    since, none = np.tile([0, read.period], (count, 1)), np.zeros((count, 2))
    mean = means(y, starts + shift[:, 0], length)
    values = read.at(y, starts[:, None] + shift + since, mean, offsets, since, none)
    tone = read.at(np.ones((length, 1), np.complex64), since, none[:, :1], offsets, since, none)
    values = values.reshape(count, source.antennas, -1)
    size = energy(values).astype(float) / 2
    live = np.isfinite(size) & (size > 1e-9 * length**2 * abs2(mean) + 1e-36)
    scale = np.where(live, size**-0.5, 0).astype(np.float32)
    if not live.all():
        values[~live] = 0
    values.view(np.float32)[:] *= scale[..., None]
    values = values.reshape(count, source.antennas, 2, -1)
    return Spectra(starts, offsets, values, tone, mean * scale, scale)


def whiten(spectra: Spectra, groups: np.ndarray) -> tuple[Spectra, np.ndarray, np.ndarray]:
    """Whiten by the periods' difference. A tone on a line is not in that, so its line is limited.

    `groups` has the group of each line; the bins after them are quiet. Also returns the whitener
    (F, N, N), and the weights (F, 1, bins) that limit the lines.
    """
    values = spectra.values
    whitener = whitening.whitener(values[:, :, 1] - values[:, :, 0])
    white = (whitener @ values.reshape(*values.shape[:2], -1)).reshape(values.shape)
    line_energy = abs2(white).sum((1, 2))
    most = _STRONGEST_LINE * _usual_energy(line_energy, groups) + 1e-30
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


def tone_share(line_energy: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The share (F,) of the lines' energy that lies beyond what a preamble puts on any one."""
    total, share = line_energy.sum(1) + 1e-30, np.zeros(len(line_energy))
    some = np.flatnonzero(line_energy.max(1) > _PEAK * total)
    if len(some):
        excess = line_energy[some] - _STRONGEST_LINE * _usual_energy(line_energy[some], groups)
        share[some] = np.maximum(excess, 0).sum(1) / total[some]
    return share


def _usual_energy(line_energy: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each bin (F, bins), the median of all, or that of its group's lines if that is more.

    Beside silent or weak groups, the median of all is far under a strong group's own lines.
    """
    usual = np.repeat(_median(line_energy), line_energy.shape[1], axis=1)
    for group in range(groups.max() + 1):
        own = np.flatnonzero(groups == group)
        usual[:, own] = np.maximum(usual[:, own], _median(line_energy[:, own]))
    return usual


def _median(values: np.ndarray) -> np.ndarray:
    """Of each row, as (F, 1). On rows this short, `np.median` is much slower."""
    ranked, count = np.sort(values, axis=1), values.shape[1]
    return (ranked[:, (count - 1) // 2, None] + ranked[:, count // 2, None]) / 2
