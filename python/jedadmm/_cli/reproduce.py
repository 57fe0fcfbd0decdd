"""Run the paper's nine experiments and its FLOP table, and compare the numbers.

Prints each number that the paper states beside ours, and writes that report, the plots, CSV files
and the trained networks to the output folder. After an interruption, the same command resumes.
"""

import argparse
from pathlib import Path

from jedadmm import _checks
from jedadmm._cli import _sweep_options
from jedadmm._sweeps.sweep import StopRule

_FULL = StopRule(errors=2000, error_frames=150, max_frames=2000)
_QUICK = StopRule(errors=100, error_frames=4, max_frames=4)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument(
        "--experiments",
        type=int,
        nargs="+",
        choices=range(1, 10),
        default=range(1, 10),
        metavar="NUMBER",
        help="from 1 to 9 (all); 4 to 9 train networks, and need torch",
    )
    parser.add_argument(
        "--quick", action="store_true", help="a rough run: 4 frames a point and little training"
    )
    _sweep_options.add_stopping(parser, _FULL)
    _sweep_options.add_running(parser, "paper, or paper-quick")


def run(arguments: argparse.Namespace) -> int:
    """Start or resume a run."""
    from jedadmm._paper import reproduction
    from jedadmm._sweeps.pools import check_pool

    check_pool(arguments.workers, arguments.scheduler)
    quick, seed = arguments.quick, _checks.integer("seed", arguments.seed, 0)
    stop = _sweep_options.stop_rule(arguments, _QUICK if quick else _FULL)
    folder = arguments.output or Path("paper-quick" if quick else "paper")
    record = folder / "run.json"
    _sweep_options.check_output(record, reproduction.outputs(folder), arguments.overwrite)
    reproduction.start(record, seed, quick, arguments.overwrite)
    return _sweep_options.run_resumably(lambda: _work(arguments, folder, stop), folder, arguments)


def _work(arguments: argparse.Namespace, folder: Path, stop: StopRule) -> None:
    """Train what is missing, run or resume every curve, and report."""
    from jedadmm._paper import networks, reproduction
    from jedadmm._sweeps.cluster import check_cluster
    from jedadmm._sweeps.journal import Journal
    from jedadmm._sweeps.runner import run_sweeps

    quick, seed, numbers = arguments.quick, arguments.seed, sorted(set(arguments.experiments))
    curves = reproduction.curves_of(numbers)
    wanted = {c.network: reproduction.network_path(folder, c.network) for c in curves if c.network}
    if arguments.scheduler and not all(path.exists() for path in wanted.values()):
        check_cluster(arguments.scheduler)  # now, and not after the training
    networks.train_missing(wanted, seed, quick, arguments.quiet)
    journals = [
        Journal(reproduction.counts_path(folder, c), reproduction.sweep_of(c, folder, stop, seed))
        for c in curves
    ]
    found = run_sweeps(journals, arguments.workers, arguments.scheduler, arguments.quiet)
    results = {curve: counts[curve.name] for curve, counts in zip(curves, found, strict=True)}

    text = reproduction.report(numbers, results, folder, _sweep_options.load_plots())
    if quick:
        text = f"A quick run: its figures are rough, and its networks barely trained.\n\n{text}"
    reproduction.write_text(folder / "report.md", text)
    print(f"{text}\n\nThe report, the plots and the counts are in {folder}")
