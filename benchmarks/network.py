"""The figures of docs/training.md: JED-U-ADMM's error rates, its speed, and training time.

    ./run python benchmarks/network.py [accuracy] [speed] [training] [--measured FILE.npy]

All three parts take about three minutes, on one core. Time the last two on an idle machine.
"""

import argparse
import os
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np

import jedadmm
from jedadmm._models import torchscript
from jedadmm._sweeps.tables import markdown_table, rate

BITS = 10**7
# Antennas, users, SNR, description, and the arguments of FrameFormat and ChannelModel.
Link = tuple[int, int, float, str, dict[str, Any], dict[str, Any]]
LINKS: list[Link] = [
    (16, 16, 12, "QPSK", {}, {}),
    (16, 16, 16, "QPSK", {}, {}),
    (16, 16, 30, "QPSK", {}, {}),
    (64, 80, 16, "QPSK", {}, {}),
    (64, 80, 20, "QPSK", {}, {}),
    (1, 1, 16, "QPSK", {}, {}),
    (4, 4, 16, "QPSK", {}, {}),
    (256, 128, 8, "QPSK", {}, {}),
    (16, 16, 14, "QPSK, Td = 32", {"data_len": 32}, {}),
    (16, 16, 20, "QPSK, receive correlation 0.9", {}, {"rx_correlation": 0.9}),
    (16, 8, 20, "QPSK, users over 20 dB", {}, {"user_power_db": np.linspace(-20, 0, 8)}),
    (16, 16, 20, "16-QAM", {"modulation": "16qam"}, {}),
    (16, 16, 30, "64-QAM", {"modulation": "64qam"}, {}),
]
TIMED_SIZES = [(4, 4), (8, 4), (16, 16), (32, 32), (64, 80)]


def error_rates(
    receivers: list[jedadmm.Receiver], channel: jedadmm.ChannelModel, snr_db: float
) -> list[str]:
    """Each receiver's BER on the same frames, of at least `BITS` bits in all."""
    fmt, rng = receivers[0].fmt, np.random.default_rng(2024)
    errors, bits = np.zeros(len(receivers)), 0
    while bits < BITS:
        sent = jedadmm.simulate_frames(fmt, channel, snr_db, 1 + 500 // channel.antennas, rng)
        errors += [np.count_nonzero(rx.detect(sent.y).bits != sent.bits) for rx in receivers]
        bits += sent.bits.size
    return [rate(count / bits) for count in errors]


def accuracy(measured: Path | None) -> str:
    links, rows = list(LINKS), []
    if measured:
        for size in (8, 4, 20), (16, 16, 25), (64, 32, 20):
            links.append((*size, "QPSK, measured channels", {}, {"model": np.load(measured)}))
    for antennas, users, snr_db, name, frame, channel in links:
        fmt = jedadmm.FrameFormat(users, **frame)
        receivers = [jedadmm.Receiver(fmt, algorithm) for algorithm in ("jed-u-admm", "jed-admm")]
        rates = error_rates(receivers, jedadmm.ChannelModel(antennas, users, **channel), snr_db)
        rows.append([f"{antennas}×{users}", name, f"{snr_db} dB", *rates])
    return markdown_table(["N×K", "Case", "SNR", "jed-u-admm", "jed-admm"], rows)


def speed(path: Path) -> str:
    """The whole `detect` call on the kernel, against the file's bare TorchScript."""
    torch, rows = torchscript.import_torch("this benchmark"), []
    for antennas, users in TIMED_SIZES:
        fmt, channel = jedadmm.FrameFormat(users), jedadmm.ChannelModel(antennas, users)
        jedadmm.train(fmt, channel, path, steps=1, batch=1)
        y = jedadmm.simulate_frames(fmt, channel, 16, 1024 // users).y
        module, pilots = torchscript.load(path.read_bytes()), torch.tensor(fmt.pilots)

        def microseconds(call: Any, frames: Any, *rest: Any) -> float:
            times = timeit.repeat(partial(call, frames, *rest), number=1, repeat=7)
            return 1e6 * min(times) / len(frames)

        native = microseconds(jedadmm.Receiver(fmt, "jed-u-admm", model=path).detect, y)
        plain = microseconds(jedadmm.Receiver(fmt, "jed-admm", 10, noise_var=0.025).detect, y)
        with torch.inference_mode():
            batches = (torch.tensor(y[: len(y) // part]) for part in (1, 2, 4, 8))
            script = min(microseconds(module, batch, pilots) for batch in batches)
        times = (f"{value:,.0f}" for value in (native, plain, script))
        rows.append([f"{antennas}×{users}", *times, f"{script / native:.1f}×"])
    header = ["N×K", "Kernel, µs", "jed-admm, µs", "TorchScript, µs", "Ratio"]
    return markdown_table(header, rows)


def training(path: Path) -> str:
    """The default training, at 16 × 16."""
    fmt, channel = jedadmm.FrameFormat(16), jedadmm.ChannelModel(16, 16)
    start = time.process_time()
    jedadmm.train(fmt, channel, path)
    seconds = time.process_time() - start
    receiver = jedadmm.Receiver(fmt, "jed-u-admm", model=path)
    rates = [error_rates([receiver], channel, snr_db)[0] for snr_db in (12, 16, 30)]
    return markdown_table(["CPU time", "12 dB", "16 dB", "30 dB"], [[f"{seconds:.0f} s", *rates]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help="accuracy, speed or training (all)")
    parser.add_argument("--measured", type=Path, help="channels of at least 64 × 32, as .npy")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.pt")
        parts = {
            "accuracy": partial(accuracy, arguments.measured),
            "speed": partial(speed, path),
            "training": partial(training, path),
        }
        if unknown := set(arguments.parts) - set(parts):
            parser.error(f"no such part: {', '.join(sorted(unknown))}")
        for name in arguments.parts or parts:
            print(parts[name](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
