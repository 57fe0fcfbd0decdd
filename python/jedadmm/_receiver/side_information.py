"""Checks what a caller knows of some frames beside their samples."""

import numpy as np
from numpy.typing import ArrayLike

from jedadmm._signal.formats import Format, bits_shape
from jedadmm._stages.problem import SideInformation

_MAX_DURATION = 1e9  # in symbol periods


def checked(
    fmt: Format,
    lead: tuple[int, ...],
    times: ArrayLike | None,
    frequency: ArrayLike | None,
    prior: ArrayLike | None,
) -> SideInformation:
    """Dense copies with one axis of frames, for y of shape (*lead, N, Tt + Td)."""
    side = SideInformation()
    if times is not None:
        array = _array("times", times, (fmt.frame_len,), np.float64)
        if not (np.diff(array) > 0).all() or not array[-1] - array[0] < _MAX_DURATION:
            raise ValueError(f"times must rise, over less than {_MAX_DURATION:g} symbol periods")
        side = side._replace(times=array - array[0])
    if frequency is not None:
        frames = lead[:-1] if fmt.subcarriers else lead
        array = _array("frequency", frequency, (*frames, fmt.users), np.float64)
        if (np.abs(array) > 1).any():
            raise ValueError("frequency must be between -1 and 1 cycles per symbol")
        side = side._replace(frequency=array.reshape(-1, fmt.users))
    if prior is not None:
        bits = bits_shape(fmt)[-2:]
        array = _array("prior", prior, (*lead, *bits), np.float32)
        side = side._replace(prior=array.reshape(-1, fmt.subcarriers or 1, *bits))
    return side


def checked_carriers(fmt: Format, carriers: ArrayLike | None) -> np.ndarray:
    """The FFT's bin of each subcarrier; adjacent ones by default."""
    count = fmt.subcarriers or 1
    if carriers is None:
        return np.arange(count, dtype=np.int64)
    bins = _array("carriers", carriers, (count,), np.int64)
    if not (np.diff(bins) > 0).all() or bins[-1] - bins[0] > 2 * count:
        raise ValueError("carriers must rise, and skip no more bins than they use")
    return bins


def _array(name: str, value: ArrayLike, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN")
    return np.array(array, dtype, order="C")
