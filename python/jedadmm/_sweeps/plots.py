"""Curves as pictures. Importing this module needs Matplotlib."""

import math
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jedadmm._files import atomic_path
from jedadmm._sweeps.runner import Curves

_MARKERS = "os^Dv<>Ph"
_LABEL_WIDTH = 48  # characters on a line of the legend
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a file's name may hold $

Styles = Mapping[str, Mapping[str, Any]]


def panels(count: int, height: float = 4.0) -> tuple[Figure, list[Axes]]:
    """A figure with `count` plots in a row."""
    figure = Figure(figsize=(4.8 * count if count > 1 else 6.4, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def draw_ber(
    axes: Axes,
    curves: Curves,
    title: str,
    styles: Styles | None = None,
    name: str = "Bit error rate",
) -> None:
    """An error rate against SNR. Points with no errors are left out."""
    lines, labels = [], []
    for index, (label, curve) in enumerate(curves.items()):
        style = _style(index, (styles or {}).get(label))
        ber = [counts.ber or math.nan for counts in curve.values()]
        lines += axes.plot(list(curve), ber, **style)
        labels.append(label if any(c.errors for c in curve.values()) else f"{label} (no errors)")
    counts = [c for curve in curves.values() for c in curve.values()]
    seen = [c.ber for c in counts if c.errors] or [1 / max(c.bits for c in counts)]
    axes.set_ylim(10 ** math.floor(math.log10(min(seen)) - 0.1), min(1, 10 * max(seen)))
    axes.set_yscale("log")
    _finish(axes, curves, title, name)
    # A legend drops labels that begin with an underscore, so they are filled in afterwards.
    legend = axes.legend(lines, ["label"] * len(lines), fontsize="small", framealpha=0.85)
    legend.set_in_layout(False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=textwrap.fill(label, _LABEL_WIDTH, break_on_hyphens=False), **PLAIN_TEXT)


def draw_intervals(axes: Axes, curves: Curves, styles: Styles | None = None) -> None:
    """The confidence intervals of the points that `draw_ber` shows."""
    for index, (label, curve) in enumerate(curves.items()):
        color = _style(index, (styles or {}).get(label))["color"]
        for snr_db, counts in curve.items():
            if counts.errors:
                axes.plot([snr_db] * 2, counts.interval(), "_-", color=color, alpha=0.5, lw=1)


def draw_channel_error(axes: Axes, curves: Curves, title: str) -> None:
    """The channel estimate's error against SNR."""
    for index, curve in enumerate(curves.values()):
        axes.plot(list(curve), [c.channel_nmse_db for c in curve.values()], **_style(index))
    _finish(axes, curves, title, "Normalised squared error (dB)")


def save(figure: Figure, path: Path) -> None:
    """Write a PNG file, with a palette to keep it small."""
    from PIL import Image

    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box
        figure.savefig(scratch, dpi=100)
        with Image.open(scratch) as image:
            small = image.convert("RGB").quantize(256, method=1, dither=Image.Dither.NONE)
        small.save(scratch, optimize=True)


def _style(index: int, own: Mapping[str, Any] | None = None) -> dict[str, Any]:
    marker = _MARKERS[index % len(_MARKERS)]
    return {"color": f"C{index % 10}", "marker": marker, "markersize": 4, **(own or {})}


def _finish(axes: Axes, curves: Curves, title: str, ylabel: str) -> None:
    points = [snr_db for curve in curves.values() for snr_db in curve]
    axes.set(xlabel="SNR (dB)", ylabel=ylabel, xlim=(min(points) - 0.5, max(points) + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 2, 4, 5, 10], integer=True))
    axes.set_title(title, fontsize="medium", **PLAIN_TEXT)
    axes.grid(alpha=0.3)
