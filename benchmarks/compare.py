"""This checkout's errors and CPU time beside another's, on the same frames and in one run.

    ./run python benchmarks/compare.py OTHER_CHECKOUT [--algorithm lmmse] [--track-phase]

The other checkout must have its kernel built. One thread; it takes about a minute.
"""

import argparse
import importlib
import os
import sys
import time
from pathlib import Path

import numpy as np

import jedadmm
from jedadmm._sweeps.tables import markdown_table

# antennas, users, SNR, frames, and the format's other arguments
CASES = [
    (2, 2, 20, 2000, {}),
    (4, 2, 15, 4000, {}),
    (4, 4, 18, 2000, {}),
    (8, 4, 12, 2000, {}),
    (8, 4, 16, 400, {"modulation": "16qam"}),
    (8, 4, 21, 200, {"modulation": "64qam"}),
    (16, 16, 12, 200, {}),
    (16, 16, 25, 40, {}),
    (16, 16, 19, 12, {"modulation": "16qam"}),
    (16, 16, 12, 200, {"data_len": 32}),
    (32, 32, 11, 8, {}),
    (64, 80, 13, 3, {}),
    (4, 2, 20, 200, {"modulation": "16qam", "data_len": 12, "subcarriers": 96}),
    (8, 4, 18, 100, {"modulation": "16qam", "data_len": 12, "subcarriers": 96}),
    (8, 2, 8, 30, {"data_len": 42, "subcarriers": 48}),
]


def import_other(checkout):
    """The other checkout's package, with its kernel loaded, beside ours."""

    def take_modules():
        names = [name for name in sys.modules if name.partition(".")[0] == "jedadmm"]
        return {name: sys.modules.pop(name) for name in names}

    jedadmm.Receiver(jedadmm.FrameFormat(), backend="native")
    os.environ.pop("JEDADMM_KERNEL", None)
    ours = take_modules()
    sys.path.insert(0, str(checkout / "python"))
    other = importlib.import_module("jedadmm")
    other.Receiver(other.FrameFormat(), backend="native")
    sys.path.pop(0)
    take_modules()
    sys.modules.update(ours)
    return other


def seconds(receiver, y):
    start = time.thread_time()
    receiver.detect(y)
    return time.thread_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--algorithm", default="auto", choices=jedadmm.ALGORITHMS)
    parser.add_argument("--track-phase", action="store_true")
    parser.add_argument("--batch", type=int, default=200, help="frames in a timed call (200)")
    parser.add_argument("--repeats", type=int, default=15, help="(15)")
    arguments = parser.parse_args()
    packages = import_other(arguments.checkout), jedadmm

    rows = []
    for antennas, users, snr_db, frames, options in CASES:
        fmt, channel = jedadmm.FrameFormat(users, **options), jedadmm.ChannelModel(antennas, users)
        sent = jedadmm.simulate_frames(fmt, channel, snr_db, frames)
        receivers = [
            package.Receiver(
                package.FrameFormat(users, **options),
                arguments.algorithm,
                track_phase=arguments.track_phase,
            )
            for package in packages
        ]
        errors = [np.sum(each.detect(sent.y).bits != sent.bits) for each in receivers]
        y = sent.y[: arguments.batch]
        times = [[seconds(each, y) for each in receivers] for _ in range(arguments.repeats)]
        theirs, ours = np.min(times, 0)
        name = ", ".join(
            [f"{antennas}×{users}, {snr_db} dB", *map("{0[0]}={0[1]}".format, options.items())]
        )
        rows.append(
            [name, *map(str, errors), f"{1e6 * ours / len(y):,.0f}", f"{theirs / ours:.1f}"]
        )
    print(markdown_table(["Link", "Their errors", "Ours", "Our µs a frame", "Times as fast"], rows))


if __name__ == "__main__":
    main()
