"""`auto` beside interferers, against `auto` on samples whitened with the true covariance.

    ./run python benchmarks/interference.py

The times are CPU times, over that of the same frames without the interferers. It takes a minute.
"""

import argparse
import time

import numpy as np

from jedadmm import ChannelModel, FrameFormat, Interferer, Receiver, simulate_frames
from jedadmm._sweeps.tables import markdown_table

# antennas, users, modulation, SNR, frames; and the interferers' number, power and kind
CASES = (
    (4, 2, "qpsk", 14, 1000, 1, 0, "noise"),
    (4, 2, "16qam", 22, 1000, 1, 20, "noise"),
    (4, 2, "qpsk", 18, 1000, 2, 10, "noise"),
    (4, 2, "16qam", 26, 1000, 2, -10, "noise"),
    (8, 4, "qpsk", 8, 300, 1, -10, "noise"),
    (8, 4, "qpsk", 10, 400, 1, 20, "noise"),
    (8, 4, "16qam", 18, 300, 2, 0, "noise"),
    (8, 4, "qpsk", 16, 500, 4, 0, "noise"),
    (8, 4, "16qam", 24, 500, 4, 10, "noise"),
    (16, 8, "qpsk", 7, 80, 1, 20, "noise"),
    (16, 8, "16qam", 16, 80, 4, 0, "noise"),
    (8, 4, "qpsk", 9, 300, 1, 10, "tone"),
    (8, 4, "qpsk", 9, 300, 1, 10, "burst"),
    (8, 4, "qpsk", 9, 300, 1, 10, "qam"),
)


def timed(receiver, y):
    """The detection, and the better of two times."""
    times = []
    for _ in range(2):
        began = time.process_time()
        found = receiver.detect(y)
        times.append(time.process_time() - began)
    return found, min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed, rows = parser.parse_args().seed, []
    for antennas, users, modulation, snr_db, frames, count, power_db, kind in CASES:
        fmt, model = FrameFormat(users, 512, modulation), ChannelModel(antennas, users)
        receiver, interferers = Receiver(fmt), [Interferer(power_db, kind)] * count
        sent = simulate_frames(fmt, model, snr_db, frames, seed, interferers=interferers)
        alone = sent.y - sent.interferer_channel @ sent.interferer_signal
        white = np.linalg.solve(np.linalg.cholesky(sent.noise_covariance.astype(complex)), sent.y)
        found, seconds = timed(receiver, sent.y)
        ber, told = (np.mean(d.bits != sent.bits) for d in (found, receiver.detect(white)))
        link = f"{antennas}×{users} {modulation.upper().replace('QAM', '-QAM')}, {snr_db} dB"
        ratios = f"{ber / told:.2f}", f"{seconds / timed(receiver, alone)[1]:.1f}"
        rows.append([link, f"{count} {kind}, {power_db:+} dB", f"{ber:.1e}", *ratios])
    print(
        markdown_table(["Link", "Interferers", "BER", "Over the true covariance's", "Time"], rows)
    )


if __name__ == "__main__":
    main()
