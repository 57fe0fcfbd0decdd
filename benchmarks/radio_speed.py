"""The receiver blocks' speed beside stock `digital.ofdm_rx`, and `jedadmm decode`'s memory.

Speed is in samples of one antenna, from a File Source to bits at 20 dB. Each figure is the median
of the repeats, and the stock receiver is timed beside each. Run it on an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import stock_ofdm

import jedadmm
from gnuradio import gr
from jedadmm._install import speed
from jedadmm._recordings.description import make_signal
from jedadmm._sweeps.tables import markdown_table

SNR_DB = 20
GAP = 500  # samples
FORMATS = {"Single carrier": {}, "OFDM": {"data_len": 64, "subcarriers": 48}}
HEAD = [
    "Link",
    "MS/s sustained",
    "MS a CPU second",
    "Times `ofdm_rx`",
    "CPU, equal gaps",
    "CPU, random gaps",
    "CPU, separate ports",
]


def with_random_gaps(capture):
    """The same bursts, with each gap shortened by up to a half."""
    samples = np.fromfile(capture.path, np.complex64).reshape(-1, capture.antennas)
    cuts = np.random.default_rng(0).integers(0, GAP // 2, capture.frames)
    path = capture.path.with_name("random")
    with path.open("wb") as file:
        for frame, cut in enumerate(cuts):
            file.write(samples[frame * capture.spacing :][: capture.spacing - cut].data)
    return capture._replace(path=path, spacing=capture.spacing - cuts.mean())


def link_row(name, antennas, users, values, repeats, stock):
    waveform = make_signal(jedadmm.FrameFormat(users, **FORMATS[name])).waveform
    channel = jedadmm.ChannelModel(antennas, users)
    with (
        speed.simulated(waveform, channel, SNR_DB, 0, values) as steady,
        speed.simulated(waveform, channel, SNR_DB, GAP, values) as gapped,
    ):
        runs, uneven = [], with_random_gaps(gapped)
        for _ in range(repeats):
            sustained, ours = speed.of_block(steady)
            others = [*map(speed.of_block, (gapped, uneven)), speed.of_block(steady, False)]
            costs = [ours / other.per_cpu_second for other in others]
            runs.append([sustained / 1e6, ours / 1e6, ours / 1e6 / stock_ofdm.rate(stock), *costs])
    medians = np.median(runs, 0)
    cells = [f"{rate:.1f}" for rate in medians[:3]] + [f"{cost:.2f}" for cost in medians[3:]]
    return [f"{name}, {antennas}×{users}", *cells]


def receivers(sizes, values, repeats):
    gr.logging().set_default_level(gr.log_levels.err)  # among so many frames, a few are flagged
    _, stock = stock_ofdm.signals()
    sizes = [map(int, size.split("x")) for size in sizes]
    rows = [link_row(name, n, k, values, repeats, stock) for n, k in sizes for name in FORMATS]
    print(markdown_table(HEAD, rows))


def peak_megabytes(*arguments, folder):
    """Of one `jedadmm` command, which reports it itself: a child's count starts at its parent's."""
    script = (
        "import sys; from jedadmm._cli import main; assert not main(sys.argv[1:]);"
        "print(*[line for line in open('/proc/self/status') if 'VmHWM' in line])"
    )
    command = [sys.executable, "-c", script, *map(str, arguments), "--quiet", "--overwrite"]
    return int(subprocess.check_output(command, cwd=folder).split()[-2]) / 1e3


def memory(frames):
    print(f"\n{'frames':>8}{'file MB':>9}{'simulate MB':>13}{'decode MB':>11}")
    for count in frames // 20, frames:
        with tempfile.TemporaryDirectory() as folder:
            options = "-K", 4, "-N", 8, "--frames", count
            simulating = peak_megabytes("simulate", "r", *options, folder=folder)
            decoding = peak_megabytes("decode", "r", folder=folder)
            size = os.path.getsize(f"{folder}/r.sigmf-data") / 1e6
        print(f"{count:8}{size:9.0f}{simulating:13.0f}{decoding:11.0f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["4x2", "8x4", "16x16"], metavar="NxK")
    parser.add_argument("--samples", type=int, default=48_000_000, help="on all antennas; 0 skips")
    parser.add_argument("--repeats", type=int, default=5, help="(5)")
    parser.add_argument("--frames", type=int, default=10_000, help="for memory; 0 skips")
    arguments = parser.parse_args()
    if arguments.samples:
        receivers(arguments.sizes, arguments.samples, arguments.repeats)
    if arguments.frames:
        memory(arguments.frames)


if __name__ == "__main__":
    main()
