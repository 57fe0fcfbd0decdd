"""Output arrays whose memory is used again once nothing refers to it.

A call returns several times the memory that it reads. The allocator hands that much back to the
system when it is freed, and faulting it in anew can take as long as detecting small frames does.
"""

import math
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

_CACHE_LINE = 64
# Blocks of 32 KiB to 16 MiB, a few of each size: at most 128 MiB. Deques need no lock.
_SPARE: dict[int, deque[np.ndarray]] = {1 << bits: deque(maxlen=4) for bits in range(15, 25)}


def _aligned(size: int) -> np.ndarray:
    """Bytes that start on a cache line, which a vector's store then does not straddle."""
    block = np.empty(size + _CACHE_LINE, np.uint8)
    return block[-block.ctypes.data % _CACHE_LINE :][:size]


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Like `np.empty`."""
    count = math.prod(shape)
    size = 1 << (count * np.dtype(dtype).itemsize - 1).bit_length()
    spare = _SPARE.get(size)
    if spare is None:
        return np.empty(shape, dtype)
    block = None
    with suppress(IndexError):
        block = spare.pop()
    block = _aligned(size) if block is None else block
    # Through a memoryview, so that every later view keeps `array`, and not only the block, alive.
    array = np.frombuffer(block.data, dtype, count)
    # Not at exit: the array is still in use then, and a later call would write over it.
    weakref.finalize(array, spare.append, block).atexit = False
    return array.reshape(shape)
