"""Measure bit error rate, channel error and, with --code-rate, packet loss against SNR.

Every algorithm runs on the same frames. Prints a table, and writes ber.csv, ber.png and
counts.jsonl to the output folder. After an interruption, the same command resumes.
"""

import argparse
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jedadmm import _checks
from jedadmm._algorithms import ALGORITHMS
from jedadmm._cli import _options, _sweep_options
from jedadmm._signal.grid import ResourceGrid
from jedadmm._sweeps.sweep import MAX_POINTS, StopRule, Sweep


def _yes_or_no(text: str) -> bool:
    return _checks.choice("a switch", text.lower(), ("0", "1", "false", "true")) in ("1", "true")


_OWN_OPTIONS: dict[str, Callable[[str], Any]] = {
    "iterations": int,
    "penalty": float,
    "effort": int,
    "backend": str,
    "model": str,
    "track_channel": _yes_or_no,
}
_ON_GRIDS = ("lmmse", "auto")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -4:8:2 is not a flag
    group = parser.add_argument_group("sweep")
    group.add_argument(
        "--algorithms",
        nargs="+",
        default=ALGORITHMS,
        metavar="NAME",
        help=f"of {', '.join(ALGORITHMS)} (all; on a grid, lmmse and auto). Each may have receiver "
        "settings of its own, as in jed-admm:iterations=20,penalty=4",
    )
    group.add_argument(
        "--snr-db",
        nargs="+",
        default=["6:16:2"],
        metavar="DB",
        help="values, or ranges FIRST:LAST:STEP (6:16:2)",
    )
    group.add_argument("--known-noise", action="store_true", help="tell receivers the noise")
    _sweep_options.add_stopping(parser, StopRule())
    _options.add_format(parser, subcarriers=True, code=True)
    _options.add_channel(parser)
    group = parser.add_argument_group("the channel within a frame")
    group.add_argument(
        "--doppler", type=float, metavar="F", help="the largest shift, in cycles a symbol (0)"
    )
    _options.add_delay_profile(group, "the bandwidth of all subcarriers")
    _options.add_interferers(parser)
    _options.add_receiver(parser, algorithm=False)
    _sweep_options.add_running(parser, "a name made from the settings")


def run(arguments: argparse.Namespace) -> int:
    """Run or resume the sweep."""
    from jedadmm._sweeps.journal import Journal
    from jedadmm._sweeps.pools import check_pool

    check_pool(arguments.workers, arguments.scheduler)
    fmt, labels = _options.frame_format(arguments), arguments.algorithms
    if labels is ALGORITHMS and isinstance(fmt, ResourceGrid):
        labels = _ON_GRIDS
    sweep = Sweep(
        fmt,
        {"antennas": arguments.antennas, **_options.channel_options(arguments)},
        _receivers(labels, _options.receiver_options(arguments)),
        (snr_db for text in dict.fromkeys(arguments.snr_db) for snr_db in _snr_range(text)),
        _sweep_options.stop_rule(arguments, StopRule()),
        arguments.seed,
        arguments.known_noise,
        _options.interferers(arguments),
        _options.given(arguments, ("doppler", *_options.DELAY_PROFILE)),
    )
    folder = arguments.output or Path(f"ber-{sweep.name()}")
    record, csv, png = folder / "counts.jsonl", folder / "ber.csv", folder / "ber.png"
    _sweep_options.check_output(record, [csv, png], arguments.overwrite)

    def work() -> None:
        from jedadmm._sweeps import tables
        from jedadmm._sweeps.runner import run_sweeps

        if not arguments.quiet:
            kept = sum(batch.frames for batch in journal.stored)
            note = f", resuming after {kept:,} frames" if kept else ""
            print(f"results go to {folder}{note}", file=sys.stderr)
        [found] = run_sweeps([journal], arguments.workers, arguments.scheduler, arguments.quiet)
        curves = {_printable(label): curve for label, curve in found.items()}
        tables.write_csv(csv, curves)
        print(tables.curve_table(curves))
        if plots := _sweep_options.load_plots():
            lost = tables.packet_curves(curves)
            figure, (left, *middle, right) = plots.panels(3 if lost else 2)
            plots.draw_ber(left, curves, _title(sweep))
            plots.draw_intervals(left, curves)
            for axes in middle:
                plots.draw_ber(axes, lost, f"Rate {sweep.fmt.code_rate:.3g}", name="Packet loss")
                plots.draw_intervals(axes, lost)
            plots.draw_channel_error(right, curves, "Channel estimate")
            plots.save(figure, png)

    journal = Journal(record, sweep, arguments.overwrite)
    if arguments.overwrite:
        for stale in (csv, png):
            stale.unlink(missing_ok=True)
    return _sweep_options.run_resumably(work, folder, arguments)


def _title(sweep: Sweep) -> str:
    fmt, count = sweep.fmt, len(sweep.interferers)
    if isinstance(fmt, ResourceGrid):
        size = f"grid of {fmt.subcarriers} × {fmt.frame_len}"
    else:
        size = f"Td = {fmt.data_len}" + (f", S = {fmt.subcarriers}" if fmt.subcarriers else "")
    link = f"{sweep.channel.antennas} × {fmt.users}, {fmt.modulation}, {size}"
    if profile := sweep.fading.get("delay_profile"):
        link += f", {profile.upper()}"
    if doppler := sweep.fading.get("doppler"):
        link += f", Doppler {doppler:g}"
    return f"{link}, {count} interferer{'s' * (count > 1)}" if count else link


def _printable(label: str) -> str:
    """`label` with escapes for control characters, and for a file name's bytes that are no text."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in label)


def _snr_range(text: str) -> list[float]:
    problem = f"--snr-db takes numbers in dB or FIRST:LAST:STEP, with spaces between, not {text}"
    try:
        numbers = [_checks.real("snr_db", float(part)) for part in text.split(":")]
    except ValueError:
        raise ValueError(problem) from None
    if len(numbers) == 1:
        return numbers
    if len(numbers) != 3 or not 0 < numbers[2] <= numbers[1] - numbers[0]:
        raise ValueError(problem)
    first, last, step = numbers
    if (last - first) / step >= MAX_POINTS:
        raise ValueError(f"--snr-db {text} has more than {MAX_POINTS} points")
    return [first + i * step for i in range(math.floor((last - first) / step + 1e-9) + 1)]


def _receivers(labels: Sequence[str], shared: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each label's `Receiver` arguments. --model is for jed-u-admm, or for auto without it."""
    model, track_channel = shared.pop("model", None), shared.pop("track_channel", None)
    receivers = {label: shared | _own_options(label) for label in labels}
    if track_channel:
        trackers = [options for options in receivers.values() if options["algorithm"] == "auto"]
        if not trackers:
            raise ValueError("--track-channel needs auto among --algorithms")
        for options in trackers:
            options.setdefault("track_channel", True)
    if model is not None:
        names = [options["algorithm"] for options in receivers.values()]
        takers = [name for name in ("jed-u-admm", "auto") if name in names]
        if not takers:
            raise ValueError("--model needs jed-u-admm or auto among --algorithms")
        for options in receivers.values():
            if options["algorithm"] == takers[0]:
                options.setdefault("model", model)
    return receivers


def _own_options(label: str) -> dict[str, Any]:
    algorithm, _, settings = label.partition(":")
    options: dict[str, Any] = {"algorithm": _checks.choice("algorithms", algorithm, ALGORITHMS)}
    for setting in filter(None, re.split(r",(?=\w+=)", settings)):
        name, _, value = setting.partition("=")
        kind = _OWN_OPTIONS[_checks.choice(f"a setting of {algorithm}", name, _OWN_OPTIONS)]
        try:
            options[name] = kind(value)
        except ValueError:
            raise ValueError(f"{label}: {name} cannot be {value!r}") from None
    return options
