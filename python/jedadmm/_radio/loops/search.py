"""The search's filter, covariances and Schmidl–Cox metric; see `sync/search.py`."""

import numpy as np

from jedadmm._kernel.radio import HOPS
from jedadmm._radio.loops import accelerated
from jedadmm._radio.samples import abs2, all_windows, energy, inner, windows

_SPARSE = 12  # one chip in this many shows a beam's bandwidth


@accelerated
def decimate(y: np.ndarray, taps: np.ndarray, step: int) -> np.ndarray:
    """Σ taps_i y(t + i), at every `step`-th t for which there are samples."""
    parts = all_windows(np.ascontiguousarray(y).view(np.float32), len(taps))[::step]
    return (taps.astype(np.float32) @ parts).view(np.complex64)


@accelerated
def covariances(y: np.ndarray, starts: np.ndarray, length: int, lag: int) -> np.ndarray:
    """Σ y(t) y(t)ᴴ and Σ y(t + lag) y(t)ᴴ about the mean of each span, as (spans, 2, N, N)."""
    spans = windows(y, starts, length)
    spans -= spans.mean(1, keepdims=True)
    pairs = (spans, spans), (spans[:, lag:], spans[:, : length - lag])
    return np.stack([a.swapaxes(1, 2) @ b.conj() for a, b in pairs], 1)


@accelerated
def contrast(
    y: np.ndarray,
    starts: np.ndarray,
    hops: int,
    hop: int,
    beams: np.ndarray | None,
    chip: int,
    crossings: tuple[int, ...],
) -> np.ndarray:
    """−Σ_rows w log(1 − M(t) + min(M(t − P), M(t + P))), as (spans, crossings, hops − 31).

    A span has `hops` of `hop` samples, and each with a period before it and three after is judged.
    The rows are y times the `beams` (spans, N, N), weighted by their bandwidths over a `chip` of so
    many samples; or without beams, the antennas. For each of the `crossings`, a row is compared
    with the earlier period of the row so many places before it.
    """
    rows = windows(y, starts, hops * hop)
    weights = np.ones((len(rows), y.shape[1]), np.float32)
    if beams is not None:
        rows = rows @ beams.astype(np.complex64)
        weights = _bandwidths(rows, chip)
    rows = rows.reshape(len(rows), hops, hop, -1)
    terms = [np.log(1 - _contrast(rows, crossed % y.shape[1])) for crossed in crossings]
    return -np.einsum("cshr,sr->sch", terms, weights).astype(np.float32)


def _bandwidths(rows: np.ndarray, chip: int) -> np.ndarray:
    """Of rows (spans, time, N), over the signal's. Narrow noise often repeats by chance.

    From the correlation r between neighbouring chips, it is about (1 − |r|²) / (1 + |r|²).
    """
    first, second = (rows[:, lag:][:, :: _SPARSE * chip] for lag in (0, chip))
    first = first[:, : second.shape[1]]
    first, second = (np.ascontiguousarray(part.swapaxes(1, 2)) for part in (first, second))
    first, second = (part - part.mean(2, keepdims=True) for part in (first, second))
    shared = np.nan_to_num(abs2(inner(second, first)) / (energy(first) * energy(second)))
    return np.minimum(2 * (1 - shared) / (1 + shared), 1)


def _contrast(chips: np.ndarray, crossed: int) -> np.ndarray:
    """M(t) − min(M(t − P), M(t + P)) of each row of (spans, hops, samples, rows)."""
    length = HOPS * chips.shape[2]
    total, raw_energy = _period_sums(chips), _period_sums(abs2(chips))
    spread = raw_energy - abs2(total) / length  # about the mean, as DC repeats too
    earlier = [np.roll(part[:, :-HOPS], crossed, axis=-1) for part in (chips, total, spread)]
    product = _period_sums(chips[:, HOPS:] * earlier[0].conj())
    product -= total[:, HOPS:] * earlier[1].conj() / length
    later = spread[:, HOPS:]
    scale = np.sqrt(later * earlier[2]) if crossed else (later + earlier[2]) / 2
    metric = abs2(product) / scale**2
    metric[~(scale > 1e-6 * raw_energy[:, HOPS:]) | ~(metric < 2)] = 0
    around = np.minimum(metric[:, : -2 * HOPS], metric[:, 2 * HOPS :])
    return np.clip(metric[:, HOPS:-HOPS] - around, 0, 0.999)


def _period_sums(values: np.ndarray) -> np.ndarray:
    """From (spans, hops, samples, rows), the sum over the period that begins at each hop.

    A running sum would let one huge or NaN sample spoil all that follows it.
    """
    sums = values.sum(2, dtype=np.result_type(values, float))
    for width in 1, 2, 4:
        sums = sums[:, width:] + sums[:, :-width]
    return sums
