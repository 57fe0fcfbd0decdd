"""Our detector inside Sionna's 5G uplink, beside Sionna's own PUSCH receivers.

    ./run python benchmarks/pusch.py [--slots N] [NAME ...]

Four users send slots from Sionna's PUSCHTransmitter (96 subcarriers, DMRS type 1 on two symbols,
MCS 14) to eight antennas, over TDL-C with 300 ns of delay spread and 400 Hz of Doppler. Our LLRs go
to Sionna's TBDecoder. We are told where the pilots are and what they hold; Sionna's receivers are
also told the noise and the channel's covariances. Each receiver gets the same slots, at two SNRs
around the one at which it loses 10% of the transport blocks. It takes about a quarter of an hour.
"""

import argparse
import sys

import sionna_environment

sionna_environment.enter()

import numpy as np  # noqa: E402
import torch  # noqa: E402
from sionna.phy import config, mimo, nr, ofdm  # noqa: E402
from sionna_channels import SPACING, TdlChannels  # noqa: E402

import jedadmm  # noqa: E402
from jedadmm._sweeps.tables import markdown_table  # noqa: E402

ANTENNAS, USERS, BATCH, TARGET = 8, 4, 5, 0.1
SNR_DB = {
    "True channel, EP": (6.3, 7.3),
    "jedadmm": (6.8, 7.8),
    "LMMSE channel, EP": (7.9, 8.9),
    "LMMSE channel, K-best": (7.9, 8.9),
    "LMMSE channel, LMMSE": (7.9, 8.9),
}


def transmitter() -> nr.PUSCHTransmitter:
    """Each user has a DMRS port of its own."""
    configs = []
    for user in range(USERS):
        pusch = nr.PUSCHConfig()
        pusch.carrier.subcarrier_spacing, pusch.carrier.n_size_grid = SPACING / 1e3, 8
        pusch.dmrs.config_type, pusch.dmrs.additional_position = 1, 1
        pusch.dmrs.dmrs_port_set, pusch.tb.mcs_index, pusch.n_rnti = [user], 14, user + 1
        configs.append(pusch)
    return nr.PUSCHTransmitter(configs)


class OurReceiver:
    """The lines that docs/grids.md shows."""

    def __init__(self, sender: nr.PUSCHTransmitter) -> None:
        mask = sender.pilot_pattern.mask[0, 0].numpy().astype(bool)  # (T, S)
        pilots = np.zeros((USERS, *mask.shape), complex)
        pilots[:, mask] = sender.pilot_pattern.pilots[:, 0].numpy()
        grid = jedadmm.ResourceGrid(pilots.transpose(2, 0, 1), ~mask.T, "16qam")
        self._receiver, self._decoder = jedadmm.Receiver(grid), nr.TBDecoder(sender._tb_encoder)

    def __call__(self, y: torch.Tensor, *_: torch.Tensor) -> torch.Tensor:
        llr = self._receiver.detect(y[:, 0].permute(0, 3, 1, 2).numpy()).llr
        return self._decoder(torch.from_numpy(llr))[0]


def all_receivers(sender: nr.PUSCHTransmitter, channels: TdlChannels) -> dict:
    """By name. Each takes y, the noise variance and the true channel."""
    grid, streams = sender.resource_grid, mimo.StreamManagement(np.ones((1, USERS), int), 1)
    estimator = nr.PUSCHLMMSEChannelEstimator(grid, 1, 1, 2, *channels.covariances())
    qam = {"constellation_type": "qam", "num_bits_per_symbol": 4}
    ep, kbest = (
        ofdm.EPDetector("bit", grid, streams, 4),
        ofdm.KBestDetector("bit", USERS, 64, grid, streams, **qam),
    )
    return {
        "LMMSE channel, LMMSE": nr.PUSCHReceiver(sender, estimator),
        "LMMSE channel, EP": nr.PUSCHReceiver(sender, estimator, ep),
        "LMMSE channel, K-best": nr.PUSCHReceiver(sender, estimator, kbest),
        "True channel, EP": nr.PUSCHReceiver(sender, "perfect", ep),
        "jedadmm": OurReceiver(sender),
    }


def row(name: str, lost: np.ndarray) -> list[str]:
    """With the SNR at which the loss is the target, on a line through the two logarithms."""
    (low, high), (more, fewer) = SNR_DB[name], np.log(np.maximum(lost, 1e-3) / TARGET)
    cells = [f"{share:.1%} at {snr} dB" for share, snr in zip(lost, SNR_DB[name], strict=True)]
    return [name, *cells, f"{low + (high - low) * more / (more - fewer):.2f} dB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="the start of a receiver's name")
    parser.add_argument("--slots", type=int, default=50)
    options = parser.parse_args()
    names = [name for name in SNR_DB if name.startswith(tuple(options.names or [""]))]
    config.seed, sender = 1, transmitter()
    channels = TdlChannels("C", 300e-9, 400, ANTENNAS, USERS)
    receivers = all_receivers(sender, channels)

    lost, batches = {name: np.zeros(2) for name in names}, -(-options.slots // BATCH)
    for batch in range(batches):
        print(f"slot {batch * BATCH} of {batches * BATCH}", end="\r", file=sys.stderr)
        (x, sent), h = sender(BATCH), channels.draw(BATCH)
        clean = (h * x[:, None, None]).sum((3, 4))
        noise = torch.randn(clean.shape, dtype=clean.dtype, generator=config.torch_rng("cpu"))
        for name in names:
            for point, snr_db in enumerate(SNR_DB[name]):
                variance = torch.tensor(USERS * 10 ** (-snr_db / 10))
                bits = receivers[name](clean + variance.sqrt() * noise, variance, h)
                lost[name][point] += (bits != sent).any(-1).float().mean().item() / batches
    rows = [row(*each) for each in lost.items()]
    print(markdown_table(["Receiver", "Blocks lost", "", "10% at"], rows))


if __name__ == "__main__":
    main()
