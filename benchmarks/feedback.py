"""Packet loss with the decoder inside `auto`, beside Sionna's iterative detection and decoding.

    ./run python benchmarks/feedback.py

Sionna alternates its MMSE-PIC detector with its LDPC decoder, on the same channels and noise, and
is told the noise variance. It gets either the true channel, or an LMMSE one from the pilots with
that one's error in its noise. Its codewords are of the same LDPC code, without our scrambler.
It takes about five minutes.
"""

import argparse
import time

import sionna_environment

sionna_environment.enter()

import numpy as np  # noqa: E402
import torch  # noqa: E402
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder  # noqa: E402
from sionna.phy.mimo import MMSEPICDetector  # noqa: E402

from jedadmm import ChannelModel, FrameFormat, Receiver, simulate_frames  # noqa: E402
from jedadmm._sweeps.tables import markdown_table  # noqa: E402

# antennas, users, modulation, SNRs, frames
CASES = (
    (16, 16, "qpsk", (4.2, 4.8), 12),
    (16, 16, "16qam", (11, 11.5), 12),
    (8, 4, "qpsk", (1.2, 1.7), 80),
)
ROUNDS, ITERATIONS = 6, 12  # of Sionna's loop, and of its decoder in each
OUR_SHARE = 10  # we run this many times as many frames


def sionna_loss(fmt, sent, true_channel):
    """The share of words lost, and the CPU seconds for a frame."""
    (frames, antennas, _), users, width = sent.y.shape, fmt.users, fmt.bits_per_symbol
    length = fmt.data_len * width
    encoder = LDPC5GEncoder(length // 2, length, num_bits_per_symbol=width)
    soft = LDPC5GDecoder(encoder, hard_out=False, return_infobits=False, num_iter=ITERATIONS)
    hard = LDPC5GDecoder(encoder, num_iter=2 * ITERATIONS)
    detector = MMSEPICDetector("bit", "app", 1, "qam", width)

    words = torch.tensor(
        np.random.default_rng(1).integers(0, 2, (frames, users, length // 2))
    ).float()
    symbols = fmt.modulate(encoder(words).numpy().astype(np.uint8))
    y = sent.y + sent.channel @ (fmt.frame(symbols) - fmt.frame(sent.symbols))
    h, noise = sent.channel, sent.noise_var
    if not true_channel:
        gram = fmt.pilot_len + users * noise
        h, noise = y[..., : fmt.pilot_len] @ fmt.pilots.conj().T / gram, noise * (1 + users / gram)

    lost, began = 0, time.process_time()
    for frame in range(frames):
        vectors = torch.tensor(y[frame, :, fmt.pilot_len :].T, dtype=torch.complex64)
        channel = torch.tensor(h[frame], dtype=torch.complex64).expand(fmt.data_len, -1, -1)
        covariance = (noise * torch.eye(antennas, dtype=torch.complex64)).expand(
            len(vectors), -1, -1
        )
        prior = torch.zeros(users, length)
        for done in range(ROUNDS):
            by_symbol = prior.reshape(users, -1, width).transpose(0, 1)
            llr = (
                detector(vectors, channel, covariance, by_symbol).transpose(0, 1).reshape(users, -1)
            )
            prior = soft(llr) if done + 1 < ROUNDS else prior
        lost += int((hard(llr) != words[frame]).any(-1).sum())
    return lost / (frames * users), (time.process_time() - began) / frames


def our_loss(fmt, sent, **options):
    began = time.process_time()
    found = Receiver(fmt, **options).detect(sent.y)
    assert np.array_equal(found.payload[found.crc_ok], sent.payload[found.crc_ok])
    return 1 - found.crc_ok.mean(), (time.process_time() - began) / len(sent.y)


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    rows = []
    for antennas, users, modulation, snrs, frames in CASES:
        fmt, model = (
            FrameFormat(users, 512, modulation, code_rate=1 / 2),
            ChannelModel(antennas, users),
        )
        for snr_db in snrs:
            sent, many = (
                simulate_frames(fmt, model, snr_db, n) for n in (frames, OUR_SHARE * frames)
            )
            results = [sionna_loss(fmt, sent, known) for known in (False, True)]
            results += [our_loss(fmt, many, effort=0), our_loss(fmt, many)]
            link = f"{antennas}×{users} {modulation.upper().replace('QAM', '-QAM')}, {snr_db} dB"
            rows.append(
                [
                    link,
                    *(f"{loss:.1%}" for loss, _ in results),
                    f"{results[1][1] / results[3][1]:.0f}×",
                ]
            )
    names = (
        "Link",
        "Sionna, pilots",
        "Sionna, true H",
        "`effort=0`",
        "`auto`",
        "Sionna's time over ours",
    )
    print(markdown_table(names, rows))

    fmt = FrameFormat(16, code_rate=1 / 2)
    sent, times = simulate_frames(fmt, ChannelModel(16, 16), 20, 200), []
    for each in fmt, FrameFormat(16):
        began = time.process_time()
        Receiver(each).detect(sent.y)
        times.append(time.process_time() - began)
    print(f"\n16×16 QPSK at 20 dB takes {times[0] / times[1]:.2f} times as long with the code")


if __name__ == "__main__":
    main()
