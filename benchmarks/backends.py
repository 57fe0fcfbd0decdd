"""The NumPy backend's time over the kernel's: what an installation without a compiler costs."""

import timeit
from functools import partial

import jedadmm
from jedadmm._sweeps.tables import markdown_table

LINKS = [(2, 2, 20), (4, 2, 15), (8, 4, 12), (16, 16, 12), (32, 32, 12)]  # N, K and SNR
ALGORITHMS = ("auto", "jed-admm")


def seconds(fmt, y, algorithm, backend):
    detect = jedadmm.Receiver(fmt, algorithm, backend=backend).detect
    return min(timeit.repeat(partial(detect, y), number=1, repeat=2))


def main():
    rows = []
    for antennas, users, snr_db in LINKS:
        fmt = jedadmm.FrameFormat(users)
        y = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(antennas, users), snr_db, 20).y
        ratios = (seconds(fmt, y, a, "numpy") / seconds(fmt, y, a, "native") for a in ALGORITHMS)
        rows.append([f"{antennas}×{users}, {snr_db} dB", *(f"{ratio:.0f}" for ratio in ratios)])
    print(markdown_table(["Link", *ALGORITHMS], rows))


if __name__ == "__main__":
    main()
