"""How a frame of S subcarriers by T symbols is cut into tiles, and put together again.

An element's number is s T + t. Long frames are cut along the columns into tiles that overlap, so
time and memory grow in proportion. Each element takes its results from the tile whose middle is
nearest.
"""

import math
from typing import NamedTuple

import numpy as np

from jedadmm._kernel.varying import GROUP
from jedadmm._varying import constants as const


class Pattern(NamedTuple):
    """What a frame holds.

    Attributes:
        pilots: complex64 (S, K, T), at unit symbol energy.
        data: (R,), the number of the element of each data symbol, in the order of the bits.
    """

    pilots: np.ndarray
    data: np.ndarray


class Layout:
    """The P tiles of a frame.

    Args:
        lines: (lines, A, columns): the number of each element, or −1 for none. Tiles never span
            two lines.
        positions: (columns,), of each.
        cut: the most columns of a lone tile, the columns of one among several, and their overlap.

    Attributes:
        source: (P, A, B), the number of each element of the tiles; −1 where they are padded.
        positions: (P, B), from each tile's first; NaN where it is padded.
        alike: for each tile, the first that has its positions.
        pilots: complex64 (P, K, A, B).
        data, used: float32 (P, A, B); 1 on the elements of data, and on those of pilots too.
        home: (S T,), the place in (P, A, B) that gives each element's results.
    """

    def __init__(
        self, pattern: Pattern, lines: np.ndarray, positions: np.ndarray, cut: tuple[int, int, int]
    ) -> None:
        (_, rows, length), (whole, width, overlap) = lines.shape, cut
        pieces = math.ceil((length - 2 * overlap) / (width - 2 * overlap)) if length > whole else 1
        width = width if pieces > 1 else length
        starts = np.linspace(0, length - width, pieces).round().astype(int)
        columns = starts[:, None] + np.arange(width)
        padding = [(0, 0), (0, 0), (0, -width % GROUP)]
        tiles = lines[..., columns].swapaxes(1, 2).reshape(-1, rows, width)
        self.source = np.ascontiguousarray(np.pad(tiles, padding, constant_values=-1))
        offsets = np.tile(positions[columns] - positions[starts, None], (len(lines), 1))
        self.positions = np.pad(offsets.astype(float), padding[1:], constant_values=np.nan)
        firsts: dict[bytes, int] = {}
        self.alike = [firsts.setdefault(each.tobytes(), i) for i, each in enumerate(self.positions)]

        carriers, self.users, symbols = pattern.pilots.shape
        self.shape = carriers, symbols
        nearest = np.abs(np.arange(length)[:, None] - columns.mean(1)).argmin(1)
        tile = np.arange(len(lines))[:, None, None] * pieces + nearest
        places = (tile * rows + np.arange(rows)[:, None]) * self.source.shape[-1]
        places = places + np.arange(length) - starts[nearest]
        self.home = np.empty(carriers * symbols, np.int64)
        self.home[lines[lines >= 0]] = places[lines >= 0]

        self.pilots = self.cut(pattern.pilots[None])
        self._symbol = np.full(carriers * symbols + 1, -1)
        self._symbol[pattern.data] = np.arange(len(pattern.data))
        self.data = (self._symbol[self.source] >= 0).astype(np.float32)
        self.used = np.maximum(self.data, self.pilots.any(1))
        self.has_empty_elements = not self.used[self.source >= 0].all()
        tile, place = np.divmod(self.home[pattern.data], self.source[0].size)
        users = np.arange(self.users)[:, None]
        self._results = (tile * self.users + users) * self.source[0].size + place

    def cut(self, frames: np.ndarray) -> np.ndarray:
        """Values (F, S, X, T) as (F P, X, A, B), with zeros where the tiles are padded."""
        count, carriers, streams, symbols = frames.shape
        flat = np.empty((count, streams, carriers * symbols + 1), frames.dtype)
        flat[..., -1] = 0
        flat[..., :-1].reshape(count, streams, carriers, symbols)[...] = frames.swapaxes(1, 2)
        tiles = flat.take(self.source, -1).swapaxes(1, 2)
        return np.ascontiguousarray(tiles).reshape(-1, streams, *self.source.shape[1:])

    def cut_data(self, values: np.ndarray) -> np.ndarray:
        """Values (F, K, R, ...) of the data as (F P, K, A, B, ...), with zeros elsewhere."""
        padded = np.concatenate([values, np.zeros_like(values[:, :, :1])], 2)
        tiles = padded.take(self._symbol[self.source], 2).swapaxes(1, 2)
        return np.ascontiguousarray(tiles).reshape(-1, *tiles.shape[2:])

    def join_data(self, tiles: np.ndarray) -> np.ndarray:
        """The inverse of `cut_data`."""
        flat = tiles.reshape(-1, self.users * self.source.size, *tiles.shape[4:])
        return flat.take(self._results, 1)


def across_carriers(pattern: Pattern, carriers: np.ndarray) -> Layout:
    """Rows of symbols and columns of subcarriers, which lie in the FFT's bins `carriers` (S,)."""
    count, _, symbols = pattern.pilots.shape
    bins = carriers - carriers[0]
    lines = np.full((1, symbols, bins[-1] + 1), -1)
    lines[0][:, bins] = np.arange(count * symbols).reshape(count, symbols).T
    cut = const.WHOLE_CARRIERS, const.TILE_CARRIERS, const.CARRIER_OVERLAP
    return Layout(pattern, lines, np.arange(bins[-1] + 1), cut)


def along_time(pattern: Pattern, times: np.ndarray, whole: bool = False) -> Layout:
    """A row of symbols at `times` (T,) for each subcarrier; with `whole`, in one tile."""
    count, _, symbols = pattern.pilots.shape
    lines = np.arange(count * symbols).reshape(count, 1, symbols)
    most = symbols if whole else const.WHOLE_SYMBOLS
    return Layout(pattern, lines, times, (most, const.TILE_SYMBOLS, const.SYMBOL_OVERLAP))
