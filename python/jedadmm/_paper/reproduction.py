"""The output folder of `jedadmm reproduce`: its record, its sweeps and its report."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from jedadmm._files import atomic_path
from jedadmm._paper import flops, networks
from jedadmm._paper.claims import Claim, Point, Results
from jedadmm._paper.curves import Curve
from jedadmm._paper.experiments import EXPERIMENTS, Experiment
from jedadmm._signal.frame import FrameFormat
from jedadmm._sweeps import tables
from jedadmm._sweeps.journal import parse_record
from jedadmm._sweeps.runner import Curves
from jedadmm._sweeps.sweep import StopRule, Sweep

_VERSION = 1
_KEY = "The paper: ★ its BER   ☆ its gain or ratio   ▽ its bound.   Bars: our 95% intervals"
_LEGEND = (
    "In brackets: iterations or layers, and ρ as a multiple of ρ₀ = σv²/σh². A rate or a ratio "
    "agrees if it is within a factor of 2, and a gain if it is within 0.3 dB or a fifth. A ratio "
    "that is to be above 1 must exceed 1.1. In the plots, bars are our 95% confidence intervals. A "
    "filled star is a BER that the paper states. A hollow star is where a gain or a ratio that it "
    "states puts a curve, measured from our other curve. A triangle is the same for an upper bound."
)


def start(record: Path, seed: int, quick: bool, overwrite: bool) -> None:
    """Mark a folder as holding this run, or check that it already does."""
    wanted = {"format": "jedadmm-reproduce", "version": _VERSION, "seed": seed, "quick": quick}
    if record.exists() and not overwrite:
        try:
            stored = parse_record(record.read_bytes())
            newer = stored["version"] > _VERSION
        except (ValueError, TypeError, KeyError):
            raise FileExistsError(f"{record} is not ours; choose another --output") from None
        if newer:
            raise FileExistsError(f"{record} has a newer format version; upgrade gr-jedadmm")
        if changed := [f"{k} was {stored.get(k)}" for k in wanted if stored.get(k) != wanted[k]]:
            raise FileExistsError(
                f"{record.parent} holds another run ({', '.join(changed)}); choose another "
                "--output, or pass --overwrite to start again"
            )
        return
    record.parent.mkdir(parents=True, exist_ok=True)
    for path in outputs(record.parent):
        path.unlink(missing_ok=True)
    write_text(record, json.dumps(wanted))


def outputs(folder: Path) -> list[Path]:
    """Every file that a run may write, but for its record."""
    curves = curves_of(EXPERIMENTS)
    paths = [folder / "report.md", *(counts_path(folder, curve) for curve in curves)]
    paths += [network_path(folder, curve.network) for curve in curves if curve.network]
    return paths + [
        folder / f"experiment-{n}.{kind}" for n in EXPERIMENTS for kind in ("csv", "png")
    ]


def curves_of(numbers: Iterable[int]) -> list[Curve]:
    """The curves of some experiments, each once."""
    return list(dict.fromkeys(c for n in numbers for panel in EXPERIMENTS[n].panels for c in panel))


def counts_path(folder: Path, curve: Curve) -> Path:
    """The file from which a curve resumes."""
    return folder / "counts" / f"{curve.name}.jsonl"


def network_path(folder: Path, network: Curve) -> Path:
    """The file of a trained network."""
    return folder / "networks" / f"{network.name}.pt"


def sweep_of(curve: Curve, folder: Path, stop: StopRule, seed: int) -> Sweep:
    """A sweep of its own lets each curve stop early. Curves of one link get the same frames."""
    link, options = curve.link, curve.options()
    if curve.network:
        options["model"] = network_path(folder, curve.network)
    channel = {"antennas": link.antennas, "rx_correlation": link.rx_correlation}
    receivers = {curve.name: options}
    return Sweep(FrameFormat(link.users), channel, receivers, link.snr_db, stop, seed, True)


def report(numbers: Sequence[int], results: Results, folder: Path, plots: ModuleType | None) -> str:
    """Write each experiment's CSV and plot, and return the comparison as Markdown."""
    parts = [_LEGEND]
    for number in numbers:
        experiment, name = EXPERIMENTS[number], f"experiment-{number}"
        curves = {f"{c.link}: {c}": dict(results[c]) for c in curves_of([number])}
        tables.write_csv(folder / f"{name}.csv", curves)
        parts.append(f"## Experiment {number}: {experiment.title}")
        if plots:
            _plot(plots, experiment, results, folder / f"{name}.png")
            parts.append(f"![BER against SNR]({name}.png)")
        stated = experiment.parameters.items()
        sizes = [networks.size(net, network_path(folder, net), count) for net, count in stated]
        parts.append(_comparison([*sizes, *experiment.claims], results))
    parts += ["## Multiplications", flops.table(), _comparison(flops.claims(), results)]
    return "\n\n".join(parts)


def write_text(path: Path, text: str) -> None:
    """Write a text file whole or not at all."""
    with atomic_path(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _comparison(claims: Sequence[Claim], results: Results) -> str:
    rows = [claim.check(results) for claim in claims]
    return tables.markdown_table(["Quantity", "Paper", "Ours", "Verdict"], rows)


def _plot(plots: ModuleType, experiment: Experiment, results: Results, path: Path) -> None:
    figure, row = plots.panels(len(experiment.panels))
    for axes, panel in zip(row, experiment.panels, strict=True):
        links = list(dict.fromkeys(curve.link for curve in panel))
        first = panel[0]
        if len(links) == 1:
            title, labels = str(first.link), [str(curve) for curve in panel]
        elif len(links) == len(panel):
            title, labels = str(first), [str(link) for link in links]
        else:
            title = f"{first.link.antennas}×{first.link.users}"
            labels = [f"ρc = {curve.link.rx_correlation}, {curve}" for curve in panel]
        curves: Curves = {label: dict(results[c]) for label, c in zip(labels, panel, strict=True)}
        # Longer legends come in pairs of a baseline and its rival, which share a colour.
        styles = {
            label: {"color": f"C{i // 2}", "linestyle": "-" if i % 2 else "--"}
            for i, label in enumerate(labels)
            if len(panel) > 3 and panel[0].algorithm != panel[1].algorithm
        }
        plots.draw_ber(axes, curves, title, styles)
        colours = dict(zip(panel, (line.get_color() for line in axes.lines), strict=True))
        plots.draw_intervals(axes, curves, styles)
        for point in filter(None, (claim.point(results) for claim in experiment.claims)):
            if point.curve in colours:
                _draw_statement(axes, point, colours[point.curve])
    figure.supxlabel(_KEY, fontsize="small")
    plots.save(figure, path)


def _draw_statement(axes: Any, point: Point, colour: str) -> None:
    face = "none" if point.implied else colour
    edge = colour if point.implied else "black"
    marker, size = ("v", 11) if point.bound else ("*", 16)
    axes.plot(point.snr_db, point.ber, marker, ms=size, mfc=face, mec=edge, zorder=4)
