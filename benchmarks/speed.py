"""Time, latency and memory of `auto` beside Sionna's EP and K-best: one thread, one run.

    ./run python benchmarks/speed.py

Our time is that of the whole `detect` call, LLRs included. Sionna's is that of channel estimation
and hard decisions at its fastest batch size. Run it on an idle Linux machine; it takes about four
minutes.
"""

import sionna_environment

if __name__ == "__main__":
    sionna_environment.enter()

import ctypes
import gc
import re
import statistics
import timeit
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from sionna_baseline import CASES, Case, SionnaReceiver, argument_parser, versions
from tqdm import tqdm

import jedadmm
from jedadmm._sweeps.tables import markdown_table

DETECTORS = ("EP", "K-best")
OUR_BATCH = 16


def seconds(call: Callable[[], object]) -> float:
    return timeit.timeit(call, number=1)


def peak_megabytes(call: Callable[[], object]) -> float:
    """How far the process's resident memory rises during the call."""

    def status(field: str) -> int:
        return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)  # or the call would reuse pages that were freed earlier
    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    before = status("VmRSS")
    call()
    return (status("VmHWM") - before) / 1024


def our_time(receiver: jedadmm.Receiver, sent: jedadmm.SimulatedFrames) -> float:
    """Seconds for each frame, on average: some frames are harder than others."""
    batches = [sent.y[start : start + OUR_BATCH] for start in range(0, len(sent.y), OUR_BATCH)]
    return sum(seconds(partial(receiver.detect, y)) for y in batches) / len(sent.y)


def sionna_time(receiver: SionnaReceiver, sent: jedadmm.SimulatedFrames) -> float:
    return seconds(partial(receiver.detect, sent)) / len(sent.y)


def first(sent: jedadmm.SimulatedFrames, frames: int) -> jedadmm.SimulatedFrames:
    names = "y", "bits", "symbols", "channel"
    return replace(sent, **{name: getattr(sent, name)[:frames] for name in names})


def ms(time: float) -> str:
    return f"{1e3 * time:,.0f}" if time >= 0.1 else f"{1e3 * time:.3g}"


def measure(case: Case, frames: int, repeats: int, seed: int) -> list[list[str]]:
    """The case's row of each table: throughput, latency, memory."""
    frames = max(1, frames * 16 // max(16, case.users))
    sent = case.simulate(frames, seed)
    one = first(sent, 1)
    ours = jedadmm.Receiver(case.format())
    memory = {"auto": peak_megabytes(partial(ours.detect, one.y))}
    longer = case.simulate(max(1, frames // 8), seed, data_len=5120)
    ours_longer = jedadmm.Receiver(case.format(5120))
    longer_memory = peak_megabytes(partial(ours_longer.detect, longer.y[0]))

    sionna = {detector: SionnaReceiver(case, detector).tune() for detector in case.detectors}
    timers = {"auto": partial(our_time, ours, sent)}
    timers["longer"] = partial(our_time, ours_longer, longer)
    latency = {}
    for name, receiver in sionna.items():
        call = partial(receiver.detect, one)
        memory[name] = peak_megabytes(call)
        latency[name] = seconds(call)
        # Its work does not depend on the data, so a few frames will do.
        count = min(frames, max(1, receiver.batch // 512) * max(1, int(0.25 / latency[name])))
        timers[name] = partial(sionna_time, receiver, first(sent, count))
        if latency[name] < 1:
            latency[name] = min(latency[name], *(seconds(call) for _ in range(repeats)))
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    best = {name: min(times[name] for times in rounds) for name in timers}
    each = [min(seconds(partial(ours.detect, y)) for _ in range(2)) for y in sent.y]

    def cells(text: Callable[[str], str]) -> list[str]:
        return [text(name) if name in sionna else "needs N ≥ K" for name in DETECTORS]

    return [
        [
            ms(best["auto"]),
            *cells(lambda name: f"{ms(best[name])} (batch {sionna[name].batch})"),
            *cells(lambda name: f"{best[name] / best['auto']:.0f}×"),
            f"{best['longer'] / best['auto']:.1f}×",
        ],
        [ms(statistics.median(each)), ms(max(each)), *cells(lambda name: ms(latency[name]))],
        [f"{memory['auto']:.1f}", f"{longer_memory:.1f}", *cells(lambda n: f"{memory[n]:.1f}")],
    ]


def early_stopping(frames: int, repeats: int, seed: int) -> str:
    """Our time at 16×16 on easy frames and on noise alone, against that at 12 dB."""
    ours = jedadmm.Receiver(CASES[1].format())
    inputs = [replace(CASES[1], snr_db=s).simulate(frames, seed) for s in (12, 20, -100)]
    rounds = [[our_time(ours, sent) for sent in inputs] for _ in range(repeats)]
    usual, easy, noise = map(min, zip(*rounds, strict=True))
    return (
        f"16×16 QPSK takes {ms(usual)} ms a frame at 12 dB; {ms(easy)} ms at 20 dB "
        f"({easy / usual:.2f}×); {ms(noise)} ms on noise alone ({noise / usual:.1f}×)."
    )


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--frames", type=int, default=192, help="fewer past 16 users (192)")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts (3)")
    arguments = parser.parse_args()
    options = arguments.frames, arguments.repeats, arguments.seed

    print(versions(), flush=True)
    cases = [CASES[row - 1] for row in arguments.rows]
    rows = [measure(case, *options) for case in tqdm(cases, unit="case", disable=None)]
    ratios = [f"{name} / auto" for name in DETECTORS]
    tables = {
        "Milliseconds a frame, batched": ["auto", *DETECTORS, *ratios, "auto at 10× Td"],
        "Latency of one frame alone, ms": ["auto, median", "auto, slowest", *DETECTORS],
        "Peak memory for one frame, MB": ["auto", "auto at 10× Td", *DETECTORS],
    }
    for index, (title, header) in enumerate(tables.items()):
        body = [[str(case), *row[index]] for case, row in zip(cases, rows, strict=True)]
        print(f"\n{title}\n\n{markdown_table(['Case', *header], body)}")
    print(f"\n{early_stopping(*options)}")


if __name__ == "__main__":
    main()
