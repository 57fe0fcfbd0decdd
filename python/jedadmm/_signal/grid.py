"""An OFDM resource grid: where each user's pilots and data lie."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._coding.packet_code import check_code_rate
from jedadmm._signal.constellation import Constellation
from jedadmm._signal.modulated import Modulated

MAX_GRID_USERS = 64
MAX_GRID_SYMBOLS = 256
BAND = 96  # subcarriers within which the pilots must tell the users apart
_LEAST_SINGULAR_VALUE = 1e-3  # of the users' pilots, each at unit energy


class ResourceGrid(Modulated):
    """A frame of S adjacent subcarriers by T OFDM symbols, with pilots anywhere.

    All K users send data on the same elements, in the order of the symbols, and within each symbol
    in that of the subcarriers. An element with neither pilots nor data stays empty. The channel may
    differ between all elements, as long as it is smooth.

    Args:
        pilots: complex (S, K, T), zero where a user sends none. Users may share elements, as with
            code division, and pilots may have any energy.
        data_mask: bool (S, T), true on the elements that carry data.
        modulation, code_rate: as for `FrameFormat`.

    Attributes:
        users, subcarriers, frame_len: K, S and T.
        data_elements: the data symbols of each user in a frame.

    >>> grid = ResourceGrid.comb(users=2, subcarriers=12, symbols=4, pilot_symbols=(1,))
    >>> grid.frame(grid.modulate(np.zeros((2, 2 * grid.data_elements), np.uint8))).shape
    (12, 2, 4)
    """

    def __init__(
        self,
        pilots: ArrayLike,
        data_mask: ArrayLike,
        modulation: str | ArrayLike = "qpsk",
        code_rate: float | None = None,
    ) -> None:
        self._constellation = Constellation(modulation)
        self.subcarriers, self.users, self.frame_len = _pilot_shape(pilots)
        with np.errstate(over="ignore"):
            self.pilots = np.array(_checks.finite_array("pilots", pilots), np.complex64, order="C")
        if not np.isfinite(self.pilots).all():
            raise ValueError("pilots must hold numbers that fit single precision")
        self.pilots += 0  # so that no −0 makes equal grids differ
        self.data_mask = _given_mask(data_mask, (self.subcarriers, self.frame_len))
        self.pilots.flags.writeable = self.data_mask.flags.writeable = False
        self._data_items = np.flatnonzero(self.data_mask.T)  # in a frame's stream
        self.data_elements = len(self._data_items)
        _check_pattern(self.pilots, self.data_mask)
        self.code_rate = None if code_rate is None else check_code_rate(code_rate)
        try:
            _ = self._code
        except ValueError as error:
            raise ValueError(f"data_mask has too few data elements: {error}") from None
        self._frozen = True

    @classmethod
    def comb(
        cls,
        users: int = 4,
        subcarriers: int = 96,
        symbols: int = 14,
        pilot_symbols: Sequence[int] = (2, 11),
        modulation: str | ArrayLike = "qpsk",
        code_rate: float | None = None,
    ) -> "ResourceGrid":
        """A grid in which user k has every K-th subcarrier of the pilot symbols, from number k on.

        Each pilot has K times the energy of a data symbol, so all OFDM symbols are equally strong.
        Their phases follow a Zadoff–Chu sequence, with a root for each pilot symbol.
        """
        users = _checks.integer("users", users, 1, MAX_GRID_USERS)
        subcarriers = _checks.integer("subcarriers", subcarriers, users, _checks.MAX_SUBCARRIERS)
        symbols = _checks.integer("symbols", symbols, 2, MAX_GRID_SYMBOLS)
        _checks.frame_size("users", users, subcarriers * symbols)
        if np.ndim(pilot_symbols) > 1 or not 0 < np.size(pilot_symbols) <= symbols:
            raise ValueError(
                "pilot_symbols must list the symbols that hold pilots, such as (2, 11)"
            )
        places = sorted(
            {_checks.integer("pilot_symbols", t, 0, symbols - 1) for t in np.ravel(pilot_symbols)}
        )
        carrier = np.arange(subcarriers)
        index, length = carrier // users, math.ceil(subcarriers / users) | 1
        amplitude = math.sqrt(users * Constellation(modulation).energy)
        pilots = np.zeros((subcarriers, users, symbols), np.complex64)
        data_mask = np.ones((subcarriers, symbols), bool)
        for order, t in enumerate(places):
            root = 2 ** (order % 4)  # prime to the odd length
            turns = root * index * (index + 1) / (2 * length)
            pilots[carrier, carrier % users, t] = amplitude * np.exp(-2j * np.pi * turns)
            data_mask[:, t] = False
        return cls(pilots, data_mask, modulation, code_rate)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and hasattr(self, "_frozen"):
            raise AttributeError(f"a ResourceGrid cannot change; make a new one with that {name}")
        super().__setattr__(name, value)

    @property
    def _data_symbols(self) -> int:
        return self.data_elements

    def encode(self, payload: ArrayLike) -> np.ndarray:
        """Encode bytes (..., K, payload_len) to bits (..., K, data_elements × bits_per_symbol)."""
        return self._encode(payload)

    def frame(self, symbols: ArrayLike) -> np.ndarray:
        """Put data symbols (..., K, data_elements) among the pilots, giving (..., S, K, T)."""
        data = np.asarray(symbols, np.complex64)
        if data.shape[-2:] != (self.users, self.data_elements):
            raise ValueError(
                f"symbols must have shape (..., {self.users}, {self.data_elements}), "
                f"not {data.shape}"
            )
        frames = np.tile(self.pilots, (*data.shape[:-2], 1, 1, 1))
        np.moveaxis(frames, -3, -1)[..., self.data_mask.T] = data
        return frames

    def _key(self) -> tuple[Any, ...]:
        arrays = self.points + 0, self.pilots, self.data_mask
        return self.pilots.shape, self.code_rate, *(array.tobytes() for array in arrays)

    def __repr__(self) -> str:
        size = f"{self.subcarriers} subcarriers × {self.frame_len} symbols"
        return f"<ResourceGrid of {size}, {self.data_elements} data elements, {self}>"


def _pilot_shape(pilots: Any) -> tuple[int, int, int]:
    """(S, K, T), within the limits."""
    try:
        shape = np.shape(pilots)
    except ValueError:
        raise TypeError("pilots must be an array of numbers, with rows of one length") from None
    if len(shape) != 3:
        raise ValueError(f"pilots must have shape (subcarriers, users, symbols), not {shape}")
    limits = _checks.MAX_SUBCARRIERS, MAX_GRID_USERS, MAX_GRID_SYMBOLS
    for name, size, limit in zip(("subcarriers", "users", "symbols"), shape, limits, strict=True):
        if not 1 <= size <= limit:
            raise ValueError(
                f"pilots must have shape (subcarriers, users, symbols) with 1 to {limit:,} {name}, "
                f"not {shape}"
            )
    _checks.frame_size("users", shape[1], shape[0] * shape[2])
    return shape[0], shape[1], shape[2]


def _given_mask(data_mask: Any, shape: tuple[int, int]) -> np.ndarray:
    mask = np.asarray(data_mask)
    if mask.shape != shape:
        raise ValueError(
            f"data_mask must have shape {shape}, the subcarriers and symbols of pilots, "
            f"not {mask.shape}"
        )
    if mask.dtype.kind not in "biuf" or ((mask != 0) & (mask != 1)).any():
        raise TypeError("data_mask must hold True and False")
    if not mask.any():
        raise ValueError("data_mask marks no element for data")
    return np.array(mask, bool, order="C")


def _check_pattern(pilots: np.ndarray, data_mask: np.ndarray) -> None:
    """Refuse pilots on data elements, and pilots that no channel, however flat, would separate."""
    if (both := np.argwhere(pilots.any(1) & data_mask)).size:
        raise ValueError(
            f"subcarrier {both[0, 0]} of symbol {both[0, 1]} has both a pilot and data: "
            "data_mask must be False wherever a user sends a pilot"
        )
    carriers = len(pilots)
    bands = [range(carriers)]
    for first in range(0, carriers if carriers > BAND else 0, BAND // 2):
        band = range(min(first, carriers - BAND), min(first + BAND, carriers))
        if data_mask[band][BAND // 4 : -BAND // 4].any():
            bands.append(band)
    for band in bands:
        where = f" on subcarriers {band[0]} to {band[-1]}" if len(band) < carriers else ""
        if reason := _why_alike(pilots[band.start : band.stop]):
            raise ValueError(f"the pilots cannot tell the users apart{where}: {reason}")


def _why_alike(pilots: np.ndarray) -> str | None:
    """Why the users' pilots (S, K, T) are not linearly independent, if they are not."""
    rows = pilots.swapaxes(0, 1)[:, pilots.any(1)].astype(complex)
    users, elements = rows.shape
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    if not norms.all():
        return f"user {norms.argmin()} sends no pilot"
    if elements < users:
        return f"{users} users share only {elements} pilot elements"
    rows /= norms
    values, vectors = np.linalg.eigh(rows @ rows.conj().T)
    if values[0] > _LEAST_SINGULAR_VALUE**2:
        return None
    weights = np.abs(vectors[:, 0])
    *others, last = np.flatnonzero(weights > 0.01 * weights.max())
    return (
        f"those of users {', '.join(map(str, others))} and {last} are linearly dependent; "
        "give them different elements or orthogonal codes"
    )
