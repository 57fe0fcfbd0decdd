"""The resource grid, a variable."""

from dataclasses import replace

from tools.grc_source import link
from tools.grc_source.definition import Definition, Parameter

_OF_A_FORMAT = {p.id: p for p in link.FRAME_FORMAT.parameters}

_PATTERN = Parameter(
    "pattern",
    "Pilot Pattern",
    "enum",
    "comb",
    "in a Comb, user k has every K-th subcarrier of the pilot symbols. Arrays give any pattern.",
    options={"comb": "Comb", "arrays": "Arrays"},
)
_COMB = (
    _OF_A_FORMAT["users"],
    Parameter("subcarriers", "Subcarriers", "int", "48", "S, side by side."),
    Parameter("symbols", "Symbols", "int", "14", "T, the OFDM symbols of a frame."),
    Parameter(
        "pilot_symbols",
        "Pilot Symbols",
        "int_vector",
        "2, 11",
        "those that hold pilots, counted from 0. The others hold data.",
    ),
)
_ARRAYS = (
    Parameter(
        "pilots",
        "Pilots",
        "raw",
        "None",
        "a complex S × K × T array, zero where a user sends none.",
    ),
    Parameter(
        "data_mask",
        "Data Mask",
        "raw",
        "None",
        "an S × T array, true on the elements that carry data. Others without a pilot stay empty.",
    ),
)
_OF_BOTH = _OF_A_FORMAT["modulation"], _OF_A_FORMAT["code_rate"]


def _calls(argument: str) -> tuple[str, str]:
    """Those that make a comb and any grid. `argument` is a format for each parameter's id."""
    comb, arrays = (
        ", ".join(argument.format(p.id) for p in (*own, *_OF_BOTH)) for own in (_COMB, _ARRAYS)
    )
    return f"jedadmm.ResourceGrid.comb({comb})", f"jedadmm.ResourceGrid({arrays})"


_MAKE = (
    "% if pattern == 'comb':",
    "self.${{id}} = ${{id}} = {}",
    "% else:",
    "self.${{id}} = ${{id}} = {}",
    "% endif",
)

RESOURCE_GRID = Definition(
    "resource_grid",
    "MIMO Resource Grid",
    "An OFDM frame with pilots anywhere, over a channel that may vary smoothly in frequency and "
    "time. Give this variable's ID as the Frame Format of the other blocks, but for the "
    "single-carrier ones. Streams run one OFDM symbol after another, subcarrier 0 first. "
    "Expressions can use its attributes, such as grid.users and grid.data_elements.",
    [
        _PATTERN,
        *(replace(p, hide="'none' if pattern == 'comb' else 'all'") for p in _COMB),
        *(replace(p, hide="'all' if pattern == 'comb' else 'none'") for p in _ARRAYS),
        *_OF_BOTH,
    ],
    # In a variable, GRC puts no brackets around a list that was typed without any.
    "\n".join(_MAKE).format(*_calls("${{{}}}")).replace("${pilot_symbols}", "(${pilot_symbols})"),
    value="{} if pattern == 'comb' else {}".format(*_calls("{}")),
)
