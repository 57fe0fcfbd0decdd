"""The basis along one side of a tile, for channels whose frequencies lie in a window.

The functions are the leading left singular vectors of the window's tones exp(j 2π f p) at the
positions p. For evenly spaced positions these are the discrete prolate spheroidal sequences. The
window's centre is taken out of the samples first, so the functions are real.

Zemen and Mecklenbräuker, "Time-variant channel estimation using discrete prolate spheroidal
sequences", IEEE Transactions on Signal Processing, 2005.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from jedadmm._varying import constants as const


class Basis(NamedTuple):
    """L functions on B positions, and J tones in them."""

    functions: np.ndarray  # float32 (L, B), orthonormal
    frequencies: np.ndarray  # (J,), of the tones, in cycles a step
    tones: np.ndarray  # complex64 (L, J), less the centre
    carrier: np.ndarray  # complex64 (B,): the tone at the centre


def basis(positions: np.ndarray, low: float, high: float) -> Basis:
    """For rising positions. Those that are NaN only pad the tile, and get zeros."""
    return _basis(np.asarray(positions, float).tobytes(), low, high)


@functools.lru_cache(maxsize=128)
def _basis(key: bytes, low: float, high: float) -> Basis:
    positions = np.frombuffer(key)
    used = ~np.isnan(positions)
    first, last = positions[used][[0, -1]]
    positions = np.where(used, positions - (first + last) / 2, 0)
    half, centre = (high - low) / 2, (high + low) / 2
    reach = max(math.ceil(const.TONE_DENSITY * half * (last - first)), 4) if last > first else 0
    offsets = np.linspace(-half, half, 2 * reach + 1) if reach else np.zeros(1)
    tones = np.exp(2j * np.pi * np.outer(positions, offsets)) * used[:, None]
    vectors, values, _ = np.linalg.svd(np.hstack([tones.real, tones.imag]), full_matrices=False)
    functions = vectors[:, values**2 > const.BASIS_FLOOR * values[0] ** 2].T
    carrier = np.exp(2j * np.pi * centre * positions).astype(np.complex64)
    return Basis(
        np.array(functions, np.float32, order="C"),
        centre + offsets,
        (functions @ tones).astype(np.complex64),
        carrier,
    )
