"""What links do alike with a `FrameFormat` and a `ResourceGrid`.

On a stream, a frame's items run one OFDM symbol after another, subcarriers fastest.
"""

from typing import Any

import numpy as np

from jedadmm._signal.frame import FrameFormat, check_format
from jedadmm._signal.grid import ResourceGrid

Format = FrameFormat | ResourceGrid


def check_format_or_grid(fmt: Any) -> Format:
    """Return `fmt` if it is a grid, or passes `check_format`."""
    if not isinstance(fmt, Format):
        raise TypeError(f"fmt must be a FrameFormat or a ResourceGrid, not {fmt!r:.60}")
    return fmt if isinstance(fmt, ResourceGrid) else check_format(fmt)


def frame_items(fmt: Format) -> int:
    """The items of a frame on each stream."""
    return (fmt.subcarriers or 1) * fmt.frame_len


def bits_shape(fmt: Format) -> tuple[int, ...]:
    """Of one frame's bits in the library."""
    if isinstance(fmt, ResourceGrid):
        return fmt.users, fmt.data_elements * fmt.bits_per_symbol
    return *filter(None, [fmt.subcarriers]), fmt.users, fmt.data_len * fmt.bits_per_symbol


def item_of_symbol(fmt: Format, symbol: int) -> int:
    """The item of a frame that holds a user's data symbol of this number."""
    if isinstance(fmt, ResourceGrid):
        return int(fmt._data_items[symbol])
    return (fmt.subcarriers or 1) * fmt.pilot_len + symbol


def symbol_of_item(fmt: Format, item: int) -> int:
    """The data symbol on this item of a frame; else the next one, or else the last."""
    if isinstance(fmt, ResourceGrid):
        return min(int(np.searchsorted(fmt._data_items, item)), fmt.data_elements - 1)
    return max(item - (fmt.subcarriers or 1) * fmt.pilot_len, 0)


def among_pilots(fmt: Format, symbols: np.ndarray) -> np.ndarray:
    """Turn each user's data symbols (K, F, symbols) into its frames (K, F, items)."""
    frames = np.empty((*symbols.shape[:2], frame_items(fmt)), np.complex64)
    if isinstance(fmt, ResourceGrid):
        frames[:] = fmt.pilots.transpose(1, 2, 0).reshape(fmt.users, 1, -1)
        frames[..., fmt._data_items] = symbols
    else:
        first = item_of_symbol(fmt, 0)
        frames[..., :first] = np.repeat(fmt.pilots, fmt.subcarriers or 1, axis=1)[:, None]
        frames[..., first:] = symbols
    return frames
