"""Bit error rates of `auto` beside Sionna's EP and K-best, on the same frames.

    ./run python benchmarks/accuracy.py

Sionna is told the noise variance, and has either the pilots or the true channel. We are told
neither the noise nor the channel. Takes about eight minutes on two cores.
"""

import sionna_environment

if __name__ == "__main__":
    sionna_environment.enter()

import multiprocessing
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from sionna_baseline import CASES, Case, SionnaReceiver, argument_parser, versions
from tqdm import tqdm

import jedadmm
from jedadmm._sweeps import plots
from jedadmm._sweeps.counts import Counts
from jedadmm._sweeps.sweep import count_errors
from jedadmm._sweeps.tables import markdown_table, rate

FRAMES = (1200, 150, 30, 80, 6, 80, 100)  # of each case; Sionna's speed sets them
PLOT_FRAMES = {6: 10, 8: 10, 10: 30, 12: FRAMES[1], 14: 200}  # by SNR
TASK_FRAMES = 10
OURS, LONGER, LMMSE = "auto", "auto, longer run", "lmmse"
PAPER = ("jed-admm", "jed-u-admm")


def count(case: Case, seed: tuple[int, ...], frames: int, longer: int) -> dict[str, Counts]:
    """Every receiver's errors on some frames, and ours on `longer` times as many."""
    sent = case.simulate(frames, [*seed, 0])
    ours = jedadmm.Receiver(case.format())
    names = OURS, LMMSE, *PAPER
    bits = {name: jedadmm.Receiver(case.format(), name).detect(sent.y).bits for name in names}
    for detector in case.detectors:
        sionna = SionnaReceiver(case, detector)
        bits[f"{detector}, pilots"] = sionna.detect(sent)
        bits[f"{detector}, true H"] = sionna.detect(sent, true_channel=True)
    counts = {label: count_errors(found, sent.bits) for label, found in bits.items()}
    counts[LONGER] = counts[OURS]
    for repeat in range(1, longer):
        sent = case.simulate(frames, [*seed, repeat])
        counts[LONGER] += count_errors(ours.detect(sent.y).bits, sent.bits)
    return counts


def measure(
    frames: dict[Case, int], seed: int, longer: int, workers: int | None
) -> dict[Case, dict[str, Counts]]:
    """The counts of each case, from worker processes."""
    totals: dict[Case, dict[str, Counts]] = {case: defaultdict(Counts) for case in frames}
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        tasks = []
        for case, total in frames.items():
            link = CASES.index(case) if case in CASES else len(CASES) + round(case.snr_db)
            for start in range(0, total, TASK_FRAMES):
                size = min(TASK_FRAMES, total - start)
                tasks.append((case, pool.submit(count, case, (seed, link, start), size, longer)))
        for case, task in tqdm(tasks, unit="task", disable=None):
            for label, counts in task.result().items():
                totals[case][label] += counts
    return totals


def cell(counts: Counts | None) -> str:
    if counts is None:
        return "needs N ≥ K"
    return rate(counts.ber) if counts.errors else "none seen"


def print_table(results: dict[Case, dict[str, Counts]]) -> None:
    sionna = [f"{d}, {given}" for given in ("pilots", "true H") for d in ("EP", "K-best")]
    rows = []
    for case, counts in results.items():
        cells = [cell(counts.get(label)) for label in (*sionna, OURS)]
        interval = " to ".join(map(rate, counts[LONGER].interval()))
        rows.append([str(case), f"{counts[OURS].frames:,}", *cells, interval])
    print(markdown_table(["Link", "Frames", *sionna, f"`{OURS}`", "On more frames"], rows))


def plot(results: dict[Case, dict[str, Counts]], path: Path) -> None:
    lines = {
        LMMSE: ("LMMSE, channel from the pilots", {"color": "0.5"}),
        "EP, pilots": ("Sionna EP, channel from the pilots", {"color": "C1"}),
        "K-best, pilots": ("Sionna K-best, channel from the pilots", {"color": "C2"}),
        "jed-admm": ("JED-ADMM, joint estimation", {"color": "C4"}),
        "jed-u-admm": ("JED-U-ADMM, joint estimation", {"color": "C9"}),
        OURS: ("Our auto, joint estimation", {"color": "C0", "linewidth": 2.6, "zorder": 3}),
        "EP, true H": ("Sionna EP, told the channel", {"color": "C1", "linestyle": "--"}),
        "K-best, true H": ("Sionna K-best, told the channel", {"color": "C2", "linestyle": "--"}),
    }
    curves = {
        name: {case.snr_db: counts[label] for case, counts in results.items()}
        for label, (name, _) in lines.items()
    }
    figure, [axes] = plots.panels(1, height=4.4)
    title = "16 antennas, 16 users, QPSK, 16 pilots + 512 data symbols, Rayleigh fading"
    plots.draw_ber(axes, curves, title, dict(lines.values()))
    path.parent.mkdir(parents=True, exist_ok=True)
    plots.save(figure, path)
    print(f"\nwrote {path}")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies all frame counts (1)")
    parser.add_argument("--longer", type=int, default=20, help="our frames over Sionna's (20)")
    parser.add_argument("--workers", type=int, help="processes (one for each core)")
    default = sionna_environment.ROOT / "docs" / "images" / "ber.png"
    parser.add_argument("--plot", type=Path, default=default, help="(docs/images/ber.png)")
    parser.add_argument("--no-plot", action="store_true")
    arguments = parser.parse_args()

    rows = {CASES[row - 1]: FRAMES[row - 1] for row in arguments.rows}
    points = {replace(CASES[1], snr_db=snr_db): count for snr_db, count in PLOT_FRAMES.items()}
    wanted = rows if arguments.no_plot else rows | points
    frames = {case: max(1, round(count * arguments.scale)) for case, count in wanted.items()}
    print(versions(), flush=True)
    results = measure(frames, arguments.seed, arguments.longer, arguments.workers)
    print_table({case: results[case] for case in rows})
    if not arguments.no_plot:
        plot({case: results[case] for case in points}, arguments.plot)


if __name__ == "__main__":
    main()
