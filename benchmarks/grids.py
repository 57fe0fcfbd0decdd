"""Bit errors and time on OFDM slots, beside Sionna's receivers in the same run.

    ./run python benchmarks/grids.py [--scale X] [CASE ...]

A slot has 96 subcarriers by 14 symbols, with comb pilots, over one of Sionna's 3GPP channels.
Sionna's best receiver is its LMMSE channel estimator, which is told the noise and the covariances,
and K-best detection with up to 64 paths. We are told neither. Errors are given over those of K-best
with the true channel; times are CPU time on one thread, with Sionna in eager PyTorch.
"""

import argparse
import time

import sionna_environment

sionna_environment.enter()

import numpy as np  # noqa: E402
import torch  # noqa: E402
from sionna.phy import config, mimo, ofdm  # noqa: E402
from sionna_channels import (  # noqa: E402
    PREFIX,
    SPACING,
    SUBCARRIERS,
    SYMBOLS,
    TdlChannels,
    UmiChannels,
)

import jedadmm  # noqa: E402
from jedadmm._sweeps.tables import markdown_table  # noqa: E402

# name: antennas, users, modulation, SNR, slots, pilot symbols, Doppler, and the TDL's profile
CASES = {
    "4×2, TDL-B, 100 Hz": (4, 2, "16qam", 15, 24, [2], 100, ("B", 200e-9)),
    "8×4, TDL-A, still": (8, 4, "16qam", 14, 12, [2], 0, ("A", 100e-9)),
    "8×4, TDL-C, 400 Hz": (8, 4, "16qam", 14, 12, [2, 11], 400, ("C", 300e-9)),
    "8×4, UMi, 400 Hz": (8, 4, "16qam", 15, 16, [2, 11], 400, None),
    "8×8, TDL-B, 100 Hz": (8, 8, "qpsk", 11, 8, [2], 100, ("B", 200e-9)),
    "16×8, TDL-C, 400 Hz": (16, 8, "16qam", 13, 6, [2, 11], 400, ("C", 300e-9)),
}


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def compare(name: str, scale: float) -> list[str]:
    antennas, users, modulation, snr_db, slots, pilot_symbols, doppler, profile = CASES[name]
    slots, sizes = max(1, round(slots * scale)), (doppler, antennas, users)
    channels = TdlChannels(*profile, *sizes) if profile else UmiChannels(*sizes)
    theirs = ofdm.ResourceGrid(
        *(SYMBOLS, SUBCARRIERS, SPACING, users, 1, PREFIX),
        pilot_pattern="kronecker",
        pilot_ofdm_symbol_indices=pilot_symbols,
    )
    mask = theirs.pilot_pattern.mask[0, 0].numpy().astype(bool)
    pilots = np.zeros((users, *mask.shape), complex)
    pilots[:, mask] = theirs.pilot_pattern.pilots[:, 0].numpy()
    grid = jedadmm.ResourceGrid(pilots.transpose(2, 0, 1), ~mask.T, modulation)

    rng, width = np.random.default_rng(1), grid.bits_per_symbol
    bits = rng.integers(0, 2, (slots, users, grid.data_elements * width), np.uint8)
    h, variance = channels.draw(slots), users * 10 ** (-snr_db / 10)
    y = np.einsum("fnkts,fskt->fsnt", h[:, 0, :, :, 0].numpy(), grid.frame(grid.modulate(bits)))
    y = (y + rng.normal(0, (variance / 2) ** 0.5, (*y.shape, 2)) @ [1, 1j]).astype(np.complex64)

    covariances = channels.covariances()
    estimator = ofdm.LMMSEChannelEstimator(
        theirs, *covariances, order="t-f-s" if len(covariances) == 3 else "t-f"
    )
    detector = ofdm.KBestDetector(
        *("bit", users, min(64, 2 ** (width * users) // 16), theirs),
        mimo.StreamManagement(np.ones((1, users), int), 1),
        constellation_type="qam",
        num_bits_per_symbol=width,
        hard_out=True,
    )
    samples, noise = (
        torch.from_numpy(y).permute(0, 2, 3, 1)[:, None].split(1),
        torch.tensor(variance),
    )

    def sionna(channel_of) -> np.ndarray:
        each = [detector(one, *channel_of(i), noise) for i, one in enumerate(samples)]
        return torch.cat(each)[:, :, 0].numpy()

    floor = (sionna(lambda i: (h[i : i + 1], torch.zeros(h[:1].shape))) != bits).sum()
    best, their_time = timed(sionna, lambda i: estimator(samples[i], noise))
    receiver = jedadmm.Receiver(grid)
    receiver.detect(y[:1])
    ours, our_time = timed(receiver.detect, y)
    results = jedadmm.Receiver(grid, "lmmse").detect(y).bits, best, ours.bits
    return [
        f"{name}, {modulation}, {snr_db} dB",
        str(len(pilot_symbols)),
        f"{floor / bits.size:.1e}",
        *(f"{(found != bits).sum() / floor:.2f}" for found in results),
        f"{our_time / slots * 1e3:.0f} ms",
        f"{their_time / our_time:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help="the start of a name, such as 8×4")
    parser.add_argument("--scale", type=float, default=1, help="on the number of slots")
    options = parser.parse_args()
    config.seed = 1
    names = [name for name in CASES if name.startswith(tuple(options.cases or [""]))]
    header = ["Slot", "Pilot symbols", "BER, true channel", "`lmmse`", "Sionna's best", "`auto`"]
    rows = [compare(name, options.scale) for name in names]
    print(markdown_table([*header, "Time a slot", "Times Sionna's speed"], rows))


if __name__ == "__main__":
    main()
