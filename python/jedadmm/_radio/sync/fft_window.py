"""Placing OFDM's FFT window where the cyclic prefix best matches the end of its symbol.

The mismatch at a time t of the symbol is m(t) = y(t + fft_len) − y(t), after the carrier offset
(van de Beek, Sandell and Börjesson, "ML estimation of time and frequency offset in OFDM systems",
1997). A path interferes only if it spoils that match on both sides of the window's edge, and then
the two mismatches come from the same direction. With C(t) the covariance of m(t) between antennas,
the edge goes where tr C(t − 1) C(t) is least. This shows every user and path, however weak; the
preamble shows only the strong ones. Beside an interferer, eigenbeams take the antennas' place.
"""

import math

import numpy as np

from jedadmm._radio.loops.mismatch import mismatch
from jedadmm._radio.samples import abs2
from jedadmm._radio.sync.whitening import eigenbeams
from jedadmm._radio.waveform import Alignment

_SYMBOLS, _ANTENNAS = 24, 16  # the most that are looked at
_PULL = 1.5  # toward the preamble's verdict: the cost of moving by a whole prefix
_LEAST_NOISE = 1e-4  # of an antenna's mean mismatch
_INTERFERED = 0.15  # the least mismatch over the samples' power, from which it may be interference
_COHERENT = 1.6  # tr C(t − 1) C(t) at all times, over what unrelated directions give


def clearest_shift(
    y: np.ndarray, starts: np.ndarray, found: Alignment, fft_len: int, cp_len: int
) -> np.ndarray:
    """The samples (F,) by which to move the windows that begin at `starts` (F, symbols) in y."""
    most = 3 * cp_len // 4
    first, length = starts[:, :_SYMBOLS] - most - 1, 2 * most + 2
    every, turns = math.ceil(y.shape[1] / _ANTENNAS), found.carrier_offset * fft_len
    covariance = mismatch(y, first, length, fft_len, every, found.dc, turns).astype(np.complex128)
    scale = _level(covariance)
    power = abs2(y[first + most, ::every] - found.dc[:, None, ::every]).sum(1) * scale**2
    shared, total = _shared(covariance), np.einsum("ftnn->ft", covariance).real
    coherence = (shared * covariance.shape[2] / (total[:, 1:] * total[:, :-1])).min(1)
    interfered = (_INTERFERED * power.mean(1) < 1) & (coherence > _COHERENT)
    if interfered.any():
        shared[interfered] = _shared(_in_beams(covariance[interfered]))
    shifts = np.arange(-most, most + 1)
    cost = shared * (1 + _PULL * np.abs(shifts) / cp_len)
    return shifts[np.nan_to_num(cost, nan=np.inf).argmin(1)]


def _level(covariance: np.ndarray) -> np.ndarray:
    """Scale each row of (F, time, N, N) in place by its least mismatch, which is its noise."""
    levels = np.einsum("ftnn->ftn", covariance).real
    scale = (levels.min(1) + _LEAST_NOISE * levels.mean(1) + 1e-300) ** -0.5
    covariance *= (scale[:, :, None] * scale[:, None])[:, None]
    return scale


def _shared(covariance: np.ndarray) -> np.ndarray:
    """tr C(t − 1) C(t), as (F, time − 1)."""
    parts = covariance.reshape(*covariance.shape[:2], -1).view(np.float64)
    return np.einsum("fti,fti->ft", parts[:, 1:], parts[:, :-1])


def _in_beams(covariance: np.ndarray) -> np.ndarray:
    """The covariances (F, time, N, N) of eigenbeams, which an interferer fills at all times.

    Their mean has the paths too. The times that are clearest in its beams have only the interferer.
    """

    def levelled(floor: np.ndarray) -> np.ndarray:
        beams = eigenbeams(floor)[1][:, None]
        turned = beams @ covariance @ beams.conj().swapaxes(2, 3)
        _level(turned)
        return turned

    total = np.einsum("ftnn->ft", levelled(covariance.mean(1))).real
    frames, clearest = np.arange(len(total)), np.nan_to_num(total[:, 1:] + total[:, :-1]).argmin(1)
    return levelled(covariance[frames, clearest] + covariance[frames, clearest + 1])
