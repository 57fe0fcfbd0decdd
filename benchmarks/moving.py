"""What `track_channel` costs beside a still channel, and where it loses lock.

    ./run python benchmarks/moving.py [--scale X]

Frames have Tt = K pilots and 512 data symbols. Doppler is the largest shift, in cycles a frame.
The loss is the SNR that gives the same BER on a still channel without tracking, read between that
receiver's BER at the same SNR and at 1 dB less. The time is over that of the same frames without
tracking, and then over that receiver's; all on one thread.
"""

import argparse
import dataclasses
import time

import numpy as np

import jedadmm
from jedadmm._sweeps.tables import markdown_table

# antennas, users, modulation, SNR, Doppler, frames
COSTS = [
    (8, 4, "qpsk", 8, 1, 1000),
    (8, 4, "16qam", 15, 0.3, 600),
    (16, 16, "qpsk", 11, 0.3, 100),
    (8, 4, "qpsk", 8, 0, 1000),
    (16, 16, "qpsk", 11, 0, 100),
]
# antennas, users, modulation, SNR, frames, and each Doppler
LOCK = [
    (8, 4, "qpsk", 10, 60, (1, 2, 3, 5)),
    (8, 4, "16qam", 17, 60, (0.6, 1, 2, 3)),
    (16, 16, "qpsk", 13, 12, (0.3, 0.5, 0.7, 1)),
    (2, 2, "qpsk", 22, 200, (0.1, 0.3, 1, 2)),
]


def send(antennas: int, users: int, modulation: str, snr_db: float, cycles: float, frames: int):
    fmt = jedadmm.FrameFormat(users, 512, modulation)
    model = jedadmm.ChannelModel(antennas, users)
    return fmt, jedadmm.simulate_frames(fmt, model, snr_db, frames, doppler=cycles / fmt.frame_len)


def detect(fmt, sent, track_channel: bool):
    """Each user's BER in each frame, the result, and the time."""
    receiver = jedadmm.Receiver(fmt, track_channel=track_channel)
    receiver.detect(sent.y[:2])
    start = time.process_time()
    out = receiver.detect(sent.y)
    return (out.bits != sent.bits).mean(-1), out, time.process_time() - start


def cost(antennas, users, modulation, snr_db, cycles, frames) -> list[str]:
    link = antennas, users, modulation
    still, _, still_time = detect(*send(*link, snr_db, 0, frames), False)
    weaker, _, _ = detect(*send(*link, snr_db - 1, 0, frames), False)
    fmt, sent = send(*link, snr_db, cycles, frames)
    few = dataclasses.replace(sent, y=sent.y[:20], bits=sent.bits[:20])
    untracked, _, untracked_time = detect(fmt, few if cycles else sent, False)
    tracked, _, tracked_time = detect(fmt, sent, True)
    loss = np.log(tracked.mean() / still.mean()) / np.log(weaker.mean() / still.mean())
    rates = (still, untracked, tracked)
    return [
        f"{antennas}×{users} {modulation}, {snr_db} dB",
        f"{cycles:g}",
        *(f"{ber.mean():.1e}" for ber in rates),
        f"{loss:.2f} dB",
        f"{tracked_time / len(tracked) / (untracked_time / len(untracked)):.1f}",
        f"{tracked_time / still_time:.1f}",
    ]


def lock(antennas, users, modulation, snr_db, frames, dopplers, totals: np.ndarray) -> list[str]:
    cells = []
    for cycles in dopplers:
        ber, out, _ = detect(*send(antennas, users, modulation, snr_db, cycles, frames), True)
        lost, good = ber > 0.1, ber < 1e-3
        totals += [lost.sum(), (lost & ~out.reliable).sum()]
        false = f"{(~out.reliable[good]).mean():.0%}" if good.any() else "–"
        cells.append(f"{cycles:g}: {lost.mean():.0%} / {false}")
    return [f"{antennas}×{users} {modulation}, {snr_db} dB", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1, help="on the number of frames")
    scale = parser.parse_args().scale
    header = [
        "Link",
        "Doppler",
        "BER, still",
        "Untracked",
        "Tracked",
        "Loss",
        "Time",
        "Over a still channel's",
    ]
    print(markdown_table(header, [cost(*c[:-1], round(scale * c[-1])) for c in COSTS]), flush=True)
    totals = np.zeros(2, int)
    rows = [lock(*c[:4], round(scale * c[4]), c[5], totals) for c in LOCK]
    print("\nDoppler: users' frames with over 10% of the bits wrong / good ones that are flagged\n")
    print(markdown_table(["Link", *[""] * 4], rows))
    flagged = totals[1] / max(totals[0], 1)
    print(f"\nOf the {totals[0]} with over 10% wrong, {flagged:.1%} are flagged.")


if __name__ == "__main__":
    main()
