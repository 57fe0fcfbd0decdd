"""The kernel's loops for the synchroniser. The structure mirrors lib/radio/job.h.

Each function takes the arguments of its reference in `_radio/loops/`, and checks them.
"""

import ctypes
import enum
from typing import Any

import numpy as np

from jedadmm import _kernel
from jedadmm._kernel.job import fields

_Step = enum.IntEnum(
    "_Step",
    "MEANS SPECTRA PROFILES MATCHED_FILTER MISMATCH DECIMATE COVARIANCES CONTRAST LINE_SUMS",
    start=0,
)
RUN, HOPS = 16, 8  # the symbols of a matched filter's run, and the search's hops in a period
_ARRAYS = {
    **dict.fromkeys(("starts", "index", "sizes"), np.int64),
    **dict.fromkeys(("frequency", "phase", "advance"), np.float64),
    **dict.fromkeys(("y", "dc"), np.complex64),
}


class _Job(ctypes.Structure):
    _fields_ = (
        *fields(ctypes.c_int64, "step samples antennas count windows"),
        *fields(ctypes.c_int64, "length lag stride width finite"),
        *fields(ctypes.c_void_p, "y starts index sizes weights dc frequency phase advance out"),
    )


def _run(step: _Step, out: np.ndarray, y: np.ndarray, **arguments: Any) -> np.ndarray:
    """An array among the `arguments` comes with the shape that it must have."""
    if not out.size:
        return out
    job, alive = _Job(step, *y.shape, out=out.__array_interface__["data"][0]), []
    for name, value in {"y": (y, y.shape), **arguments}.items():
        if isinstance(value, tuple):
            array = np.ascontiguousarray(value[0], _ARRAYS.get(name))
            _require(array.shape == value[1] and array.flags.aligned, f"{name} as {value[1]}")
            alive.append(array)
            value = array.__array_interface__["data"][0]
        setattr(job, name, value)
    variant = _kernel.instruction_sets().index(_kernel.chosen_instruction_set())
    _kernel.check(_kernel._loaded().jedadmm_radio(ctypes.byref(job), ctypes.sizeof(job), variant))
    return out


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"the kernel needs {what}")


def _within(values: np.ndarray, low: int, high: int, what: str) -> tuple[np.ndarray, Any]:
    _require(not values.size or low <= values.min() <= values.max() <= high, what)
    return values, values.shape


def _starts(starts: np.ndarray, length: int, y: np.ndarray) -> tuple[np.ndarray, Any]:
    _require(0 < length < 1 << 30, "windows of a length that it can count")
    return _within(starts, 0, len(y) - length, "every window inside the samples")


def _bins(bins: np.ndarray, length: int) -> tuple[np.ndarray, Any]:
    return _within(bins.ravel(), 1 - length, length - 1, "bins within the transform")


def means(y: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    out = np.empty((starts.size, y.shape[1]), np.complex64)
    windows = _starts(starts, length, y)
    return _run(_Step.MEANS, out, y, count=starts.size, length=length, starts=windows)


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
    (count, windows), antennas = starts.shape, y.shape[1]
    return _run(
        _Step.SPECTRA,
        np.empty((count, antennas, windows, bins.size), np.complex64),
        y,
        count=count,
        windows=windows,
        length=length,
        width=bins.size,
        finite=finite,
        starts=_starts(starts, length, y),
        index=_bins(bins, length),
        weights=(weights.astype(np.complex64), (bins.size,)),
        dc=(dc, (count, antennas)),
        frequency=(frequency, (count,)),
        phase=(phase, starts.shape),
        advance=(advance, starts.shape),
    )


def line_sums(
    lines: np.ndarray, bins: np.ndarray, advance: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    (count, rows, width), sums = lines.shape, weights.shape[-1]
    _require(width, "a line to sum")
    return _run(
        _Step.LINE_SUMS,
        np.empty((count, rows, sums), np.complex64),
        lines.reshape(count * rows, width),
        count=count,
        windows=rows,
        length=sums,
        width=width,
        index=(bins, (width,)),
        advance=(advance, (count,)),
        weights=(weights.astype(np.complex64), (width, sums)),
    )


def profiles(channel: np.ndarray, bins: np.ndarray, groups: np.ndarray, period: int) -> np.ndarray:
    _require(channel.shape[-1] == bins.size, "a bin for each line")
    rows = channel.reshape(-1, bins.size)
    return _run(
        _Step.PROFILES,
        np.empty((*channel.shape[:-1], period), np.float32),
        rows,
        count=len(rows),
        windows=max(int(groups.max()), 0) + 1,
        length=period,
        width=bins.size,
        index=_bins(bins, period),
        sizes=(groups, (bins.size,)),
    )


def matched_filter(
    y: np.ndarray,
    starts: np.ndarray,
    phases: np.ndarray,
    sizes: np.ndarray,
    taps: np.ndarray,
    step: int,
    dc: np.ndarray,
    frequency: np.ndarray,
) -> np.ndarray:
    (count, runs), antennas, length = starts.shape, y.shape[1], int(sizes.sum())
    _require(step > 0 and (starts[:, 1:] >= starts[:, :-1]).all(), "runs that follow each other")
    return _run(
        _Step.MATCHED_FILTER,
        np.empty((count, antennas, length), np.complex64),
        y,
        count=count,
        windows=runs,
        length=length,
        stride=step,
        width=taps.shape[1],
        starts=_starts(starts, (RUN - 1) * step + taps.shape[1], y),
        index=(_within(phases, 0, len(taps) - 1, "taps for each phase")[0], starts.shape),
        sizes=(_within(sizes, 1, RUN, f"runs of at most {RUN} symbols")[0], (runs,)),
        weights=(taps.astype(np.float32, copy=False), taps.shape),
        dc=(dc, (count, antennas)),
        frequency=(frequency, (count,)),
    )


def mismatch(
    y: np.ndarray,
    starts: np.ndarray,
    length: int,
    lag: int,
    every: int,
    dc: np.ndarray,
    turns: np.ndarray,
) -> np.ndarray:
    _require(lag >= 0 and every > 0, "a lag and a step of antennas that are not negative")
    (count, windows), rows = starts.shape, len(range(0, y.shape[1], every))
    return _run(
        _Step.MISMATCH,
        np.empty((count, length, rows, rows), np.complex64),
        y,
        count=count,
        windows=windows,
        length=length,
        lag=lag,
        stride=every,
        width=rows,
        starts=_starts(starts, length + lag, y),
        dc=(dc, (count, y.shape[1])),
        phase=(turns, (count,)),
    )


def decimate(y: np.ndarray, taps: np.ndarray, step: int) -> np.ndarray:
    _require(step > 0 and 0 < taps.size <= len(y), "a sample for each tap")
    out = np.empty(((len(y) - taps.size) // step + 1, y.shape[1]), np.complex64)
    weights = taps.astype(np.float32), (taps.size,)
    return _run(
        _Step.DECIMATE, out, y, count=len(out), stride=step, width=taps.size, weights=weights
    )


def covariances(y: np.ndarray, starts: np.ndarray, length: int, lag: int) -> np.ndarray:
    _require(0 <= lag < length, "a lag within the span")
    out = np.empty((starts.size, 2, y.shape[1], y.shape[1]), np.complex64)
    spans = _starts(starts, length, y)
    return _run(_Step.COVARIANCES, out, y, count=starts.size, length=length, lag=lag, starts=spans)


def contrast(
    y: np.ndarray,
    starts: np.ndarray,
    hops: int,
    hop: int,
    beams: np.ndarray | None,
    chip: int,
    crossings: tuple[int, ...],
) -> np.ndarray:
    _require(hops >= 4 * HOPS and 0 < chip < hops * hop, "spans of four periods or more")
    count, antennas = starts.size, y.shape[1]
    return _run(
        _Step.CONTRAST,
        np.empty((count, len(crossings), hops - 4 * HOPS + 1), np.float32),
        y,
        count=count,
        windows=len(crossings),
        length=hops,
        lag=chip,
        width=hop,
        starts=_starts(starts, hops * hop, y),
        index=(crossings, (len(crossings),)),
        weights=None if beams is None else (beams.astype(np.complex64), (count, *[antennas] * 2)),
    )
