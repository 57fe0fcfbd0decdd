"""An inspection as text."""

import textwrap
from collections.abc import Sequence

import numpy as np

from jedadmm._inspection.findings import Finding
from jedadmm._inspection.inspection import Inspection
from jedadmm._inspection.units import Units, decibels

_WIDTH = 100
Column = tuple[str, str, list[str]]  # a heading, a unit, and the cells


def heading(found: Inspection) -> list[str]:
    """What was inspected, and what was received."""
    units, count, reception = found.units, len(found.antennas), found.reception
    rate = units.frequency(1)[1:].replace("Hz", "S/s") if units.rate else "an unknown sample rate"
    part = f"all {units.time(found.length)}"
    if found.length < found.total:
        part = f"{units.time(found.length)} of {found.total:,}, from sample {found.start:,}"
        part += " (see --samples and --start)"
    lines = [f"{count:,} antenna{'s' * (count > 1)} at {rate}; inspected {part}"]
    if reception.signal:
        lines.append(f"{reception.signal}; {reception.item}s: {reception.summary or 'none'}")
    return lines


def finding_lines(findings: Sequence[Finding], width: int) -> list[str]:
    """A list, or the word that there is nothing to put in it."""
    wrapper = textwrap.TextWrapper(width, "- ", "  ", break_on_hyphens=False)
    return [line for finding in findings for line in wrapper.wrap(str(finding))] or ["No faults."]


def as_text(name: str, found: Inspection, findings: Sequence[Finding]) -> str:
    """The heading, a table of the antennas, one of the users, and the findings."""
    parts = [[name, *heading(found)], _aligned(_antenna_columns(found))]
    if found.reception.users:
        parts.append(_aligned(_user_columns(found)))
    parts.append(["Findings", *finding_lines(findings, _WIDTH)])
    return "\n\n".join("\n".join(lines) for lines in parts)


def _cells(values: Sequence[float | None], digits: int, factor: float = 1.0) -> list[str]:
    """A dash stands for what is not known. Adding zero turns −0.0 into 0.0."""
    return ["-" if v is None else f"{round(v * factor, digits) + 0.0:.{digits}f}" for v in values]


def _offsets(units: Units, offsets: Sequence[float | None]) -> Column:
    if units.rate:
        return "Offset", "Hz", _cells(offsets, 1, units.rate)
    return "Offset", "cycles/sample", _cells(offsets, 6)


def _antenna_columns(found: Inspection) -> list[Column]:
    antennas, units = found.antennas, found.units
    levels, timings = [a.level for a in antennas], [a.timing for a in antennas]
    lags = [timing.lag if timing else None for timing in timings]
    factor, unit = units.time_unit(max(abs(lag or 1) for lag in lags))
    snr_db = [antenna.preambles.snr_db for antenna in antennas]
    columns: list[Column | None] = [
        ("Antenna", "", [str(number) for number in range(len(antennas))]),
        ("Power", "dBFS", _cells(decibels([level.power for level in levels]).tolist(), 1)),
        ("DC", "dBFS", _cells(decibels([abs(level.dc) ** 2 for level in levels]).tolist(), 1)),
        ("Clipped", "%", _cells([level.clipped for level in levels], 2, 100)),
        ("SNR", "dB", _cells(snr_db, 1)) if any(snr_db) else None,
        ("Lag", "samples", _cells(lags, 1)),
        ("Lag", unit, _cells(lags, 2, factor)) if units.rate else None,
        ("Drift", "ppm", _cells([timing.drift if timing else None for timing in timings], 1, 1e6)),
        ("Slips", "", _cells([len(timing.slips) if timing else None for timing in timings], 0)),
        _offsets(units, [antenna.offset for antenna in antennas]),
        ("Lag from", "", [antenna.source or "-" for antenna in antennas]),
    ]
    return [column for column in columns if column]


def _user_columns(found: Inspection) -> list[Column]:
    reception, users = found.reception, found.reception.users.values()
    reliable: Column = "Reliable", "", [str(sum(user.good)) for user in users]
    return [
        (reception.noun.capitalize(), "", [str(number) for number in reception.users]),
        (f"{reception.item.capitalize()}s", "", [str(len(user.good)) for user in users]),
        *[reliable] * (reception.item == "frame"),  # a packet is known only if it passed its CRC
        _offsets(found.units, [float(np.median(user.offsets)) for user in users]),
        ("SNR", "dB", _cells([float(np.median(user.snr_db)) for user in users], 1)),
        ("Least SNR", "dB", _cells([min(user.snr_db) for user in users], 1)),
    ]


def _aligned(columns: list[Column]) -> list[str]:
    cells = [[name, unit, *values] for name, unit, values in columns]
    widths = [max(map(len, column)) for column in cells]
    rows = zip(*cells, strict=True)
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
