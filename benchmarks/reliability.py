"""How often `reliable` misses a frame with wrong bits, and how often it flags a good one.

    ./run python benchmarks/reliability.py

The faults are those of tests/faults.py, on eight links. It takes about a minute.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import jedadmm
from jedadmm import FrameFormat
from jedadmm._sweeps.tables import markdown_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from faults import FAULTS, faulty, tally

# antennas, the format, and frames
LINKS = (
    (4, FrameFormat(2, 512), 100),
    (4, FrameFormat(2, 64, "16qam"), 100),
    (4, FrameFormat(4, 256), 60),
    (8, FrameFormat(4, 256, "16qam"), 60),
    (8, FrameFormat(4, 256, "64qam"), 40),
    (8, FrameFormat(4, 16, subcarriers=16), 20),
    (16, FrameFormat(16, 256), 12),
    (6, FrameFormat(8, 256), 12),
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed, by_fault, by_algorithm = parser.parse_args().seed, defaultdict(int), defaultdict(int)
    for fault in FAULTS:
        for index, (antennas, fmt, frames) in enumerate(LINKS):
            y, bits = faulty(fault, fmt, antennas, frames, 100 * seed + index)
            for algorithm in jedadmm.ALGORITHMS:
                for tracked in (False, True) if algorithm == "auto" else (index % 2 == 0,):
                    receiver = jedadmm.Receiver(fmt, algorithm, track_phase=tracked)
                    counts = tally(receiver.detect(y), bits)
                    by_algorithm[algorithm] += counts
                    by_fault[fault] += counts * (algorithm == "auto")

    def share(part, whole):
        return f"{part / whole:.1%} of {whole:,}" if whole else ""

    for title, table in ("Fault, with auto", by_fault), ("Algorithm", by_algorithm):
        rows = [[name, share(c[1] - c[0], c[1]), share(c[2], c[3])] for name, c in table.items()]
        print(markdown_table([title, "Flagged, BER over 0.1", "Flagged, BER under 1e-3"], rows))
        print()


if __name__ == "__main__":
    main()
