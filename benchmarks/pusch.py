"""Our detector inside Sionna's 5G uplink, beside Sionna's own PUSCH receivers.

    ./run python benchmarks/pusch.py [--slots N] [--snr-db DB ...] [--only-ours]

Four users send slots from Sionna's PUSCHTransmitter (96 subcarriers, DMRS type 1 on two symbols,
MCS 14) to eight antennas, over TDL-C with 300 ns of delay spread and 400 Hz of Doppler. Our LLRs go
to Sionna's TBDecoder. We are told where the pilots are and what they hold; Sionna's receivers are
also told the noise and the channel's covariances. It prints the share of transport blocks lost, and
the SNR at which that is 10%.
"""

import argparse

import sionna_environment

sionna_environment.enter()

import numpy as np  # noqa: E402
import torch  # noqa: E402
from sionna.phy import config, mimo, nr, ofdm  # noqa: E402
from sionna_channels import SPACING, TdlChannels  # noqa: E402

import jedadmm  # noqa: E402
from jedadmm._sweeps.tables import markdown_table  # noqa: E402

ANTENNAS, USERS, BATCH, TARGET = 8, 4, 5, 0.1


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


def sionna_receivers(sender: nr.PUSCHTransmitter, channels: TdlChannels) -> dict:
    """By name. Each takes y, the noise variance and the true channel."""
    grid, streams = sender.resource_grid, mimo.StreamManagement(np.ones((1, USERS), int), 1)
    estimator = nr.PUSCHLMMSEChannelEstimator(grid, 1, 1, 2, *channels.covariances())
    qam = {"constellation_type": "qam", "num_bits_per_symbol": 4}
    ep, kbest = (
        ofdm.EPDetector("bit", grid, streams, 4),
        ofdm.KBestDetector("bit", USERS, 64, grid, streams, **qam),
    )
    return {
        "Sionna's default": nr.PUSCHReceiver(sender),
        "LMMSE channel, LMMSE": nr.PUSCHReceiver(sender, estimator),
        "LMMSE channel, EP": nr.PUSCHReceiver(sender, estimator, ep),
        "LMMSE channel, K-best": nr.PUSCHReceiver(sender, estimator, kbest),
        "True channel, EP": nr.PUSCHReceiver(sender, "perfect", ep),
    }


def crossing(snrs: list[float], lost: np.ndarray) -> str:
    """Where the loss falls through the target, on a logarithmic scale."""
    for i in np.flatnonzero((lost[:-1] >= TARGET) & (lost[1:] < TARGET)):
        share = np.log(lost[i] / TARGET) / np.log(lost[i] / max(lost[i + 1], 1e-3))
        return f"{snrs[i] + share * (snrs[i + 1] - snrs[i]):.1f} dB"
    return "out of range"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--slots", type=int, default=100)
    parser.add_argument("--snr-db", type=float, nargs="+", default=[6.5, 7.2, 7.9, 8.6, 9.3])
    parser.add_argument("--only-ours", action="store_true")
    options = parser.parse_args()
    config.seed, sender = 1, transmitter()
    channels = TdlChannels("C", 300e-9, 400, ANTENNAS, USERS)
    receivers = {} if options.only_ours else sionna_receivers(sender, channels)
    receivers["jedadmm"] = OurReceiver(sender)

    lost, batches = np.zeros((len(receivers), len(options.snr_db))), -(-options.slots // BATCH)
    for _ in range(batches):
        (x, sent), h = sender(BATCH), channels.draw(BATCH)
        clean = (h * x[:, None, None]).sum((3, 4))
        noise = torch.randn(clean.shape, dtype=clean.dtype, generator=config.torch_rng("cpu"))
        for column, snr_db in enumerate(options.snr_db):
            variance = torch.tensor(USERS * 10 ** (-snr_db / 10))
            for row, receiver in enumerate(receivers.values()):
                bits = receiver(clean + variance.sqrt() * noise, variance, h)
                lost[row, column] += (bits != sent).any(-1).float().mean().item() / batches
    rows = [
        [name, *(f"{share:.1%}" for share in row), crossing(options.snr_db, row)]
        for name, row in zip(receivers, lost, strict=True)
    ]
    print(markdown_table(["Receiver", *(f"{snr:g} dB" for snr in options.snr_db), "10% at"], rows))


if __name__ == "__main__":
    main()
