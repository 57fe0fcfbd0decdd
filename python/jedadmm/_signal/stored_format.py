"""Frame formats and grids as JSON values, for recordings and sweeps.

A grid has `grid_version`, `users`, `subcarriers`, `symbols`, `modulation` and perhaps `code_rate`.
A comb then has `pilot_symbols`. Any other grid has a `pattern` of three Base64 strings:

    pilot_mask   a bit for each of (S, K, T), set where there is a pilot
    pilots       those pilots, as little-endian complex64
    data_mask    a bit for each of (S, T)

Arrays are in C order, and the bits of a byte run from the most significant.
"""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jedadmm import _checks
from jedadmm._signal import frame
from jedadmm._signal.formats import Format
from jedadmm._signal.grid import MAX_GRID_SYMBOLS, MAX_GRID_USERS, ResourceGrid

GRID_VERSION = 1
LAYOUTS = ("pilot_symbols", "pattern")  # a grid has one of them
_OF_FRAMES = ("data_len", "pilots", "pilot_len")


def describe(fmt: Format) -> dict[str, Any]:
    """The format as JSON values."""
    if not isinstance(fmt, ResourceGrid):
        return frame.describe(fmt)
    return {
        "grid_version": GRID_VERSION,
        **describe_layout(fmt),
        "modulation": fmt._constellation.name or frame.as_pairs(fmt.points),
        **({"code_rate": fmt.code_rate} if fmt.code_rate else {}),
    }


def describe_layout(grid: ResourceGrid) -> dict[str, Any]:
    """The part of `describe` that gives the pilots and the data mask."""
    sizes = {"users": grid.users, "subcarriers": grid.subcarriers, "symbols": grid.frame_len}
    places = np.flatnonzero(~grid.data_mask.any(0)).tolist()
    if places and grid.users <= grid.subcarriers and _is_comb(grid, places):
        return {**sizes, "pilot_symbols": places}
    sent = grid.pilots != 0
    parts = {
        "pilot_mask": np.packbits(sent),
        "pilots": grid.pilots[sent].astype("<c8"),
        "data_mask": np.packbits(grid.data_mask),
    }
    return {
        **sizes,
        "pattern": {k: base64.b64encode(v.tobytes()).decode() for k, v in parts.items()},
    }


def _is_comb(grid: ResourceGrid, places: list[int]) -> bool:
    sizes = grid.users, grid.subcarriers, grid.frame_len
    return grid == ResourceGrid.comb(*sizes, places, grid.modulation, grid.code_rate)


def is_grid(description: Mapping[str, Any]) -> bool:
    """Whether this describes a grid."""
    return any(name in description for name in ("grid_version", *LAYOUTS))


def overridden(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A description with the values `given`, less what they make obsolete."""
    obsolete: tuple[str, ...] = ()
    if is_grid(given):
        obsolete = *LAYOUTS, *_OF_FRAMES
    elif "pilots" in given or stored.get("pilot_len") == stored.get("users"):
        obsolete = ("pilot_len",)
    return {**{name: value for name, value in stored.items() if name not in obsolete}, **given}


def from_description(description: Mapping[str, Any]) -> Format:
    """The inverse of `describe`. What is left out has the library's default."""
    arguments = dict(description)
    if not is_grid(arguments):
        if "symbols" in arguments:
            raise ValueError("symbols is for a comb, which needs pilot_symbols too")
        return frame.from_description(arguments)
    if (version := arguments.pop("grid_version", GRID_VERSION)) != GRID_VERSION:
        raise ValueError(
            f"the grid_version is {version!r}, and this release reads {GRID_VERSION}: "
            "upgrade gr-jedadmm"
        )
    for name in _OF_FRAMES:
        if name in arguments:
            raise ValueError(f"{name} does not apply to a grid")
    if sum(name in arguments for name in LAYOUTS) != 1:
        raise ValueError("a grid needs either pilot_symbols or a pattern")
    if isinstance(arguments.get("modulation"), list):
        arguments["modulation"] = frame.from_pairs(arguments["modulation"])
    return _from_pattern(**arguments) if "pattern" in arguments else ResourceGrid.comb(**arguments)


def _from_pattern(
    pattern: Any, users: Any, subcarriers: Any, symbols: Any, **rest: Any
) -> ResourceGrid:
    users = _checks.integer("users", users, 1, MAX_GRID_USERS)
    subcarriers = _checks.integer("subcarriers", subcarriers, 1, _checks.MAX_SUBCARRIERS)
    symbols = _checks.integer("symbols", symbols, 1, MAX_GRID_SYMBOLS)
    _checks.frame_size("users", users, subcarriers * symbols)

    def part(name: str, size: int) -> bytes:
        try:
            data = base64.b64decode(pattern[name], validate=True)
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"the grid's pattern must have {name}, in Base64") from None
        if len(data) != size:
            raise ValueError(
                f"the grid's pattern is not one of {users} users, {subcarriers} subcarriers and "
                f"{symbols} symbols: its {name} has {len(data):,} bytes, not {size:,}"
            )
        return data

    def mask(name: str, *shape: int) -> np.ndarray:
        packed = np.frombuffer(part(name, -(-math.prod(shape) // 8)), np.uint8)
        return np.unpackbits(packed, count=math.prod(shape)).astype(bool).reshape(shape)

    sent = mask("pilot_mask", subcarriers, users, symbols)
    pilots = np.zeros(sent.shape, np.complex64)
    pilots[sent] = np.frombuffer(part("pilots", pilots.itemsize * int(sent.sum())), "<c8")
    return ResourceGrid(pilots, mask("data_mask", subcarriers, symbols), **rest)
