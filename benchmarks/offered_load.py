"""Packets delivered against offered load, for 1, 2, 4 and 8 antennas, beside pure ALOHA.

Bursts of 100 bytes start at random (Poisson), each with its own Rayleigh fading, carrier and clock.
Both axes count bursts in the time of one. Pure ALOHA loses every burst that another overlaps, so it
delivers G e^(−2G) of a load G (Abramson, 1970).
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from jedadmm import PacketFormat, PacketReceiver
from jedadmm._packets.scene import Scene, delivered
from jedadmm._sweeps.plots import save

LOADS = {
    1: (0.25, 0.5, 1, 1.5, 2, 3, 4, 6),
    2: (0.5, 1, 2, 3, 4, 5, 6, 8, 10),
    4: (1, 3, 5, 6, 7, 8, 10, 12, 16),
    8: (2, 6, 10, 12, 14, 16, 18, 20, 24),
}


def throughput(antennas, load, snr_db, length):
    """Of the bursts in `length` bursts' time, with the same traffic before and after them."""
    fmt, edge = PacketFormat(), 5
    scene = Scene(fmt, antennas, 256, snr_db, traffic="poisson", load=load)
    receiver = PacketReceiver(fmt, antennas, warn=lambda kind, message: None)
    counted, packets = [], []
    for step in range(length + 2 * edge):
        y, sent = scene.read(scene.burst_len)
        packets += receiver.process(y)
        counted += sent if edge <= step < edge + length else []
    return load * delivered(counted, packets + receiver.flush()) / len(counted)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr-db", type=float, default=15, help="each sender's mean Es/N0")
    parser.add_argument("--bursts", type=int, default=400, help="at least, for each point")
    default = Path(__file__).parents[1] / "docs" / "images" / "offered-load.png"
    parser.add_argument("--output", type=Path, default=default)
    args = parser.parse_args()

    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for antennas, loads in reversed(LOADS.items()):
        lengths = [max(round(args.bursts / load), 40) for load in loads]
        points = [
            throughput(antennas, g, args.snr_db, n) for g, n in zip(loads, lengths, strict=True)
        ]
        print(f"{antennas} antennas:", dict(zip(loads, np.round(points, 2).tolist(), strict=True)))
        label = f"{antennas} antenna{'s' * (antennas > 1)}"
        axes.plot([0, *loads], [0, *points], "o-", markersize=4, label=label)
    loads = np.linspace(0, 24, 500)
    axes.plot(loads, loads * np.exp(-2 * loads), "k", label="Pure ALOHA")
    axes.axline((0, 0), slope=1, color="gray", linestyle=":", label="All delivered")
    axes.set(xlim=(0, 24), ylim=0, title=f"Independent senders at an Es/N0 of {args.snr_db:g} dB")
    axes.set(
        xlabel="Offered load (bursts in a burst's time)", ylabel="Packets delivered in that time"
    )
    axes.grid(alpha=0.3)
    axes.legend()
    save(figure, args.output)


if __name__ == "__main__":
    main()
