"""Argument checks whose errors name the argument, and the size limits."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

MAX_ANTENNAS = 1024
MAX_USERS = 256
MAX_SUBCARRIERS = 4096
MAX_ITERATIONS = 1000
MAX_THREADS = 1024
MAX_FRAME_LEN = 1 << 20
MAX_FRAME_SAMPLES = 1 << 25  # streams × subcarriers × frame length


def integer(name: str, value: Any, low: int, high: float = math.inf, *, unit: str = "") -> int:
    """Return `value` as an int in [low, high]; an error gives the bounds in `unit`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    _in_range(name, int(value), low, high, unit)
    return int(value)


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, unit: str = ""
) -> float:
    """Return `value` as a finite float in [low, high]; an error gives the bounds in `unit`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a floating-point number") from None
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value}")
    _in_range(name, number, low, high, unit)
    return number


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool; text such as "false" is refused."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def finite_array(name: str, value: Any) -> np.ndarray:
    """Return a complex128 copy of `value`, which must hold finite numbers."""
    try:
        array = np.array(value, dtype=np.complex128)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of numbers, not {value!r:.60}") from None
    except OverflowError:
        raise ValueError(f"{name} holds a number that is too large") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers")
    return array


def frame_size(name: str, streams: int, samples: int) -> None:
    """Refuse a frame of `streams` × `samples` that is past the limit."""
    if streams * samples > MAX_FRAME_SAMPLES:
        raise ValueError(
            f"{name} × subcarriers × (pilot_len + data_len) is {streams * samples:,}; "
            f"the limit is {MAX_FRAME_SAMPLES:,}"
        )


def _in_range(name: str, value: float, low: float, high: float, unit: str) -> None:
    if not low <= value <= high:
        bounds = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        endless = isinstance(value, int) and abs(value) >= 10**30
        found = "a number of over 30 digits" if endless else value
        raise ValueError(f"{name} must be {f'{bounds} {unit}'.strip()}, not {found}")
