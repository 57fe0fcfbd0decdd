"""An inspection as one picture. Importing this module needs Matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jedadmm._inspection.findings import Finding
from jedadmm._inspection.inspection import Inspection
from jedadmm._inspection.table import finding_lines, heading
from jedadmm._inspection.units import decibels
from jedadmm._sweeps.plots import PLAIN_TEXT

_WIDTH, _ROW, _LINE = 14.0, 2.7, 0.19  # inches
_NAME_WIDTH, _TEXT_WIDTH, _TEXT_LINES = 110, 175, 24
_LINES = 8  # antennas or users that get a line of their own
_CONSTELLATIONS = 16
_RANGE_DB = 90.0
_OF_POWER = ("dead", "dead or weak", "strong DC", "not numbers")  # findings
_GOOD, _BAD, _PALE = "#3b75af", "#d1342f", "#b8bec6"
_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9")  # red is kept for faults


def draw(name: str, found: Inspection, findings: Sequence[Finding]) -> Figure:
    """Rows for the band, the antennas, the users and their constellations, and the findings."""
    faulty = {n for finding in findings if finding.noun == "antenna" for n in finding.numbers}
    off_level = {n for finding in findings if finding.kind in _OF_POWER for n in finding.numbers}
    users, lines = found.reception.users, finding_lines(findings, _TEXT_WIDTH)
    if len(lines) > _TEXT_LINES:
        lines[_TEXT_LINES - 1 :] = ["The rest is printed with the table."]
    by_need = sorted(users, key=lambda number: all(users[number].good))
    shown = sorted([number for number in by_need if users[number].points][:_CONSTELLATIONS])
    rows = -(-len(shown) // _LINES)
    heights = [4 * _LINE, _ROW, _ROW, *[_ROW] * bool(users)]
    heights += [1.95 * rows if len(shown) > 4 else 2.4] * bool(shown)
    heights.append(_LINE * (len(lines) + 2))
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    top, band, array, *rest, bottom = figure.subfigures(len(heights), 1, height_ratios=heights)
    _write(top, name[-_NAME_WIDTH:], heading(found))
    _write(bottom, "Findings", lines)
    spectrum, spectrogram = band.subplots(1, 2)
    _draw_spectrum(spectrum, found, faulty)
    _draw_spectrogram(spectrogram, found)
    levels, clipping, lags, offsets = array.subplots(1, 4)
    _draw_levels(levels, clipping, found, off_level)
    _draw_lags(lags, found, faulty)
    _draw_antenna_offsets(offsets, found, faulty)
    if users:
        snr, user_offsets, history = rest[0].subplots(1, 3)
        _draw_users(snr, user_offsets, history, found)
    if shown:
        _draw_constellations(rest[1], found, shown, rows)
    return figure


def _write(part: Any, title: str, lines: list[str]) -> None:
    text = part.text(0.008, 0.95, title, size=12, weight="bold", va="top", **PLAIN_TEXT)
    below = part.bbox.height / part.dpi
    part.text(
        text.get_position()[0], 0.95 - 1.3 * _LINE / below, "\n".join(lines), va="top", **PLAIN_TEXT
    )


def _label(axes: Axes, title: str, xlabel: str, ylabel: str) -> None:
    axes.set_title(title, fontsize="medium", loc="left", weight="bold")
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.tick_params(labelsize="small")
    axes.grid(alpha=0.3)


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.75, text, ha="center", color="0.35", transform=axes.transAxes)


def _legend(axes: Axes) -> None:
    if count := len(axes.get_legend_handles_labels()[0]):
        legend = axes.legend(
            fontsize="x-small", ncol=-(-count // 3), columnspacing=1, handlelength=1
        )
        legend.set_in_layout(False)


def _number_axis(axes: Axes, first: int, last: int) -> None:
    margin = 0.6 + (last - first) / 100
    axes.set_xlim(first - margin, last + margin)
    axes.xaxis.set_major_locator(MaxNLocator(9, integer=True, min_n_ticks=1))


def _time_axis(axes: Axes, found: Inspection) -> tuple[float, str]:
    """The factor from samples, and the label."""
    factor, unit = found.units.time_unit(found.start + found.length)
    axes.set_xlim(found.start * factor, (found.start + found.length) * factor)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    return factor, f"Time ({unit})"


def _styles(count: int, faulty: set[int]) -> list[dict[str, Any]]:
    """A colour and a label for each of a few lines; among many, for the first faulty ones."""
    own = list(range(count)) if count <= _LINES else sorted(faulty)[:_LINES]
    styles: list[dict[str, Any]] = [{"color": _PALE, "zorder": 1.9} for _ in range(count)]
    for colour, number in zip(_COLOURS, own, strict=False):
        styles[number] = {"color": colour, "label": str(number)}
    return styles


def _density(found: Inspection, values: np.ndarray) -> tuple[np.ndarray, str]:
    """In decibels, within a range that can be shown; and the unit."""
    rate = found.units.rate
    density = decibels(values / (rate or 1))
    top = density.max() if values.any() else 0.0
    return np.maximum(density, top - _RANGE_DB), "dBFS/Hz" if rate else "dBFS per cycle/sample"


def _draw_spectrum(axes: Axes, found: Inspection, faulty: set[int]) -> None:
    factor, unit = found.units.frequency_unit(0.5)
    density, density_unit = _density(found, found.spectrum.by_antenna)
    frequencies, step = found.spectrum.frequencies * factor, -(-len(density) // 64)
    for number, style in enumerate(_styles(len(density), faulty)):
        if found.antennas[number].level.power and ("label" in style or number % step == 0):
            axes.plot(frequencies, density[number], lw=0.8, **style)
    if len(density) > _LINES:
        axes.plot(frequencies, np.median(density, 0), "k", lw=1, label="median")
    axes.set_xlim(-factor / 2, factor / 2)
    _label(axes, "Spectrum of each antenna", f"Frequency ({unit})", density_unit)
    _legend(axes)


def _draw_spectrogram(axes: Axes, found: Inspection) -> None:
    (factor, unit), (scale, label) = found.units.frequency_unit(0.5), _time_axis(axes, found)
    density, density_unit = _density(found, found.spectrum.over_time.T)
    extent = (
        found.start * scale,
        (found.start + found.spectrum.span) * scale,
        -factor / 2,
        factor / 2,
    )
    image = axes.imshow(
        density, aspect="auto", origin="lower", extent=extent, vmin=np.quantile(density, 0.02)
    )
    axes.figure.colorbar(image, ax=axes, label=density_unit, pad=0.01)
    _label(axes, "Spectrogram, mean of the antennas", label, f"Frequency ({unit})")
    axes.grid(False)


def _stems(axes: Axes, values: Sequence[float], faulty: set[int], bottom: float = 0) -> None:
    """A value for each antenna, in red for the faulty ones."""
    numbers, few = np.arange(len(values)), len(values) <= 2 * _LINES
    colours = [_BAD if number in faulty else _GOOD for number in range(len(values))]
    axes.vlines(numbers, bottom, values, colours, lw=2 if few else 0.8)
    axes.scatter(numbers, values, 30 if few else 8, colours, zorder=3, clip_on=False)
    _number_axis(axes, 0, len(values) - 1)


def _draw_levels(power: Axes, clipping: Axes, found: Inspection, faulty: set[int]) -> None:
    levels = [antenna.level for antenna in found.antennas]
    both = decibels([[level.power, abs(level.dc) ** 2] for level in levels])
    known = both[np.isfinite(both)] if np.isfinite(both).any() else np.zeros(1)
    bottom = max(known.min(), known.max() - _RANGE_DB) - 5
    both = np.maximum(both, bottom)
    _stems(power, both[:, 0].tolist(), faulty, bottom)
    power.plot(both[:, 1], "kx", ms=6 if len(levels) <= 2 * _LINES else 3, zorder=4)
    power.set_ylim(bottom, known.max() + 5)
    _label(power, "Power (●) and DC (\N{MULTIPLICATION SIGN})", "Antenna", "dBFS")
    shares = [100 * level.clipped for level in levels]
    _stems(clipping, shares, set(np.flatnonzero(shares).tolist()))
    clipping.set_ylim(0, max(1.15 * max(shares), 1))
    _label(clipping, "Clipping", "Antenna", "% of samples")
    if not any(shares):
        _note(clipping, "none")


def _draw_lags(axes: Axes, found: Inspection, faulty: set[int]) -> None:
    factor, label = _time_axis(axes, found)
    for antenna, style in zip(found.antennas, _styles(len(found.antennas), faulty), strict=True):
        if antenna.timing:
            times, lags = antenna.timing.track.T
            axes.plot(times * factor, lags, ".-", ms=3, lw=1, **style)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -1), max(high, 1))
    behind = "" if found.reference is None else f" behind antenna {found.reference}"
    _label(axes, f"Lag{behind}, and drift", label, "Samples")
    if not axes.lines:
        _note(axes, "too little shared signal" if len(found.antennas) > 1 else "one antenna")
    elif found.units.rate:
        scale, unit = found.units.time_unit(max(-low, high, 1))
        convert = (lambda lag: lag * scale), (lambda time: time / scale)
        seconds = axes.secondary_yaxis("right", functions=convert, ylabel=unit)
        seconds.tick_params(labelsize="small")
    _legend(axes)


def _draw_antenna_offsets(axes: Axes, found: Inspection, faulty: set[int]) -> None:
    known = [0.0 if a.source == "reference" else a.offset for a in found.antennas]
    largest = max(1e-5, *(abs(offset or 0) for offset in known))
    factor, unit = found.units.frequency_unit(largest)
    axes.ticklabel_format(axis="y", style="plain")
    offsets = [np.nan if offset is None else offset * factor for offset in known]
    _stems(axes, offsets, {number for number in faulty if known[number]})
    axes.set_ylim(-1.2 * largest * factor, 1.2 * largest * factor)
    against = "" if found.reference is None else f" from antenna {found.reference}"
    _label(axes, f"Offset{against}", "Antenna", unit)
    if not any(known):
        _note(axes, "not known" if found.reference is None else "none")


def _draw_users(snr: Axes, offsets: Axes, history: Axes, found: Inspection) -> None:
    users, noun, item = found.reception.users, found.reception.noun, found.reception.item
    factor, unit = found.units.frequency_unit(max(np.abs(u.offsets).max() for u in users.values()))
    scale, label = _time_axis(history, found)
    for index, (number, user) in enumerate(users.items()):
        colour = _GOOD if all(user.good) else _BAD
        for axes, values in ((snr, user.snr_db), (offsets, np.multiply(user.offsets, factor))):
            axes.plot([number] * 2, np.quantile(values, [0.05, 0.95]), "_-", color=colour, lw=1)
            axes.plot(number, np.median(values), "o", color=colour, ms=5)
        style: dict[str, Any] = {"color": _PALE}
        if len(users) <= _LINES:
            style = {"color": _COLOURS[index], "label": str(number)}
        times, bad = np.multiply(user.samples, scale), ~np.array(user.good)
        history.plot(times, user.snr_db, ".-", ms=3, lw=0.8, **style)
        history.plot(times[bad], np.array(user.snr_db)[bad], "x", color=_BAD, ms=4, zorder=3)
    last = max(user.samples[-1] for user in users.values())  # later, if samples were lost
    history.set_xlim(right=max(history.get_xlim()[1], last * scale))
    for axes in (snr, offsets):
        _number_axis(axes, min(users), max(users))
    for axes in (snr, history):
        low, high = axes.get_ylim()
        axes.set_ylim(min(low - 1, 0), high + 3)
    offsets.ticklabel_format(axis="y", style="plain", useOffset=False)
    _label(snr, "SNR: median, 5% and 95%", noun.capitalize(), "dB")
    _label(offsets, "Carrier offset: median, 5% and 95%", noun.capitalize(), unit)
    _label(history, f"SNR of each {item}", label, "dB")
    _legend(history)


def _draw_constellations(part: Any, found: Inspection, shown: list[int], rows: int) -> None:
    grid = part.subplots(rows, -(-len(shown) // rows), squeeze=False).ravel()
    for axes in grid[len(shown) :]:
        axes.set_axis_off()
    for axes, number in zip(grid, shown, strict=False):
        user = found.reception.users[number]
        for good, colour in ((True, _GOOD), (False, _BAD)):
            chosen = [p for p, own in zip(user.points, user.good, strict=True) if own == good]
            points = np.concatenate([np.zeros(0), *chosen])
            axes.plot(points.real, points.imag, ".", color=colour, ms=2, mew=0, alpha=0.6)
        reach = 1.4 * float(np.quantile(np.abs(np.concatenate(user.points).view("f4")), 0.98)) or 1
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set(xticks=[0], yticks=[0], xticklabels=[], yticklabels=[])
        axes.tick_params(length=0)
        _label(axes, f"User {number}: {np.median(user.snr_db):.1f} dB", "", "")
