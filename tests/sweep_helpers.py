"""Running `jedadmm ber` in tests."""

import csv
import subprocess
import sys
import time

from jedadmm._cli import main

SMALL = "-N 4 -K 4 --data-len 512 --algorithms lmmse jed-admm:iterations=3 --snr-db 8 30".split()  # noqa: SIM905
LONG = [*SMALL, "--errors", "1000000000", "--max-frames", "1400"]


def ber(folder, *flags):
    """Run the command in this process, and return its exit status."""
    where = [] if {"--workers", "--scheduler"} & set(flags) else ["--workers", "1"]
    return main(["ber", "--output", str(folder), *where, *map(str, flags)])


def start_ber(folder, *flags, **options):
    """Start the command in a process of its own."""
    command = [sys.executable, "-m", "jedadmm", "ber", "--output", folder, *flags]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options)


def rows(folder):
    with open(folder / "ber.csv", newline="") as file:
        return list(csv.DictReader(file))


def stored_batches(folder):
    path = folder / "counts.jsonl"
    return path.read_bytes().split(b"\n")[1:-1] if path.exists() else []


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
