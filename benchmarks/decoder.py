"""The packet decoder beside gr-fec's and Sionna's LDPC decoders, on one thread.

The channel is BPSK in white Gaussian noise. Times are CPU times; docs/coding.md has the method.
`--wrong-passes` instead counts the wrong packets that the whole receiver lets pass.
"""

import argparse
import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import sionna_environment

from jedadmm import ChannelModel, FrameFormat, Receiver, simulate_frames
from jedadmm._coding.packet_code import CRC_LEN, PacketCode
from jedadmm._kernel.coding import NativeDecoder

USERS = 16
TARGET = 0.1  # block error rate
STEP_DB = 0.25
CODES = [(1024, 1 / 2), (1024, 1 / 3), (1024, 3 / 4), (1024, 8 / 9), (256, 1 / 2), (8192, 1 / 2)]
GR_FEC_CODE = "n_1800_k_0902_gap_28.alist"


def seconds(function, repeats):
    """The least CPU time of a call."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def info_bits(code):
    return 8 * (code.payload_len + CRC_LEN)


def noise_var(ebn0_db, rate):
    return 10 ** (-ebn0_db / 10) / (2 * rate)


def channel(bits, ebn0_db, rate):
    """LLRs. The noise is the same for every decoder, relative to the bits sent."""
    variance = noise_var(ebn0_db, rate)
    noise = np.random.default_rng(1).standard_normal(bits.shape, np.float32)
    return ((2.0 * bits - 1) * (1 + variance**0.5 * noise) * 2 / variance).astype(np.float32)


def packets(code, words, ebn0_db):
    """Random payloads and their LLRs, in frames of USERS."""
    shape = -(-words // USERS), USERS, code.payload_len
    payload = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    return payload, channel(code.encode(payload), ebn0_db, info_bits(code) / code.coded_bits)


def our_error_rate(code, words, ebn0_db, scale=1):
    payload, llr = packets(code, words, ebn0_db)
    out = NativeDecoder(code, USERS).decode(scale * llr, soft=False)
    return 1 - np.mean(out.crc_ok & (out.payload == payload).all(axis=-1))


def our_time(code, words, ebn0_db, users=None):
    """Seconds a word, with soft output: in one batch, or in a call for each frame of `users`."""
    llr = packets(code, words, ebn0_db)[1]
    calls = llr[:, :users] if users else llr[None]
    decoder = NativeDecoder(code, users or USERS)
    return seconds(lambda: [decoder.decode(part).crc_ok for part in calls], 5) / calls[..., 0].size


def threshold(error_rate, start_db, words):
    """The Eb/N0 at which the block error rate is TARGET, by interpolating its logarithm."""
    curve, ebn0_db = {}, start_db
    while not curve or not min(curve.values()) <= TARGET < max(curve.values()):
        curve[ebn0_db] = max(error_rate(ebn0_db), 0.5 / words)
        ebn0_db += STEP_DB if curve[ebn0_db] > TARGET else -STEP_DB
    points = sorted(curve)
    return np.interp(-np.log(TARGET), [-np.log(curve[point]) for point in points], points)


def beside_gr_fec(words):
    from gnuradio import blocks, fec, gr

    def run(source, block, sink):
        graph = gr.top_block()
        graph.connect(source, block, sink)
        return seconds(graph.run, 1), np.array(sink.data())

    path = str(Path(gr.prefix()) / "share" / "gnuradio" / "fec" / "ldpc" / GR_FEC_CODE)
    encoder = fec.ldpc_encoder_make(path)
    k, n = encoder.get_input_size(), encoder.get_output_size()
    info = np.random.default_rng(0).integers(0, 2, words * k, np.uint8)
    bits = run(blocks.vector_source_b(info), fec.encoder(encoder, 1, 1), blocks.vector_sink_b())[1]
    code = PacketCode(n, k / n)
    print(f"gr-fec {gr.version()} on its ({n}, {k}) code; ours on ({n}, {info_bits(code)})")
    print("Eb/N0   block error rate: gr-fec    ours    µs a word: gr-fec   ours   ratio")
    for ebn0_db in (1.0, 1.5, 2.0, 10.0):
        try:  # Older releases divide their input by 2σ² to get LLRs; newer ones have no σ.
            decoder = fec.ldpc_decoder.make(path, 0.5**0.5, 20)
        except TypeError:
            decoder = fec.ldpc_decoder.make(path, 20)
        source = blocks.vector_source_f(channel(bits, ebn0_db, k / n))
        block = fec.decoder(decoder, gr.sizeof_float, 1)
        spent, decoded = run(source, block, blocks.vector_sink_b())
        wrong = (decoded != info[: decoded.size]).reshape(-1, k).any(axis=1)
        theirs, ours = spent / wrong.size, our_time(code, words, ebn0_db)
        print(
            f"{ebn0_db:5.1f} {wrong.mean():26.3f} {our_error_rate(code, words, ebn0_db):7.3f} "
            f"{1e6 * theirs:20.0f} {1e6 * ours:6.1f} {theirs / ours:7.0f}"
        )


class Sionna:
    """Its decoder at the defaults, on the same LDPC code as ours."""

    def __init__(self, code):
        import torch
        from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

        torch.set_num_threads(1)
        torch.set_grad_enabled(False)
        self.tensor = torch.from_numpy
        self.encoder = LDPC5GEncoder(info_bits(code), code.coded_bits)
        self.decoder = LDPC5GDecoder(self.encoder)

    def words(self, count, ebn0_db):
        info = np.random.default_rng(0).integers(0, 2, (count, self.encoder.k)).astype(np.float32)
        bits = self.encoder(self.tensor(info)).numpy()
        return info, self.tensor(channel(bits, ebn0_db, self.encoder.coderate))

    def error_rate(self, words, ebn0_db):
        info, llr = self.words(words, ebn0_db)
        decoded = np.concatenate([self.decoder(part).numpy() for part in llr.split(64)])
        return (decoded != info).any(axis=1).mean()

    def time(self, batch):
        """Seconds a word. It never stops early, so the noise does not matter."""
        llr = self.words(batch, 3)[1]
        return seconds(lambda: self.decoder(llr), 2) / batch


def beside_sionna(bits):
    print(f"\nEb/N0 in dB for a block error rate of {TARGET}; then Sionna's time over ours, there")
    print("and 1 dB and 10 dB above, in a batch (its best size) / a frame of 16 / a frame of 2")
    print("code           Sionna  ours  LLRs×2  LLRs/2  µs a word  time ratios")
    for coded_bits, rate in CODES:
        code = PacketCode(coded_bits, rate)
        sionna, words = Sionna(code), max(1, bits // coded_bits // USERS) * USERS
        ours = [
            threshold(partial(our_error_rate, code, words, scale=scale), 4 * rate - 0.5, words)
            for scale in (1, 2, 0.5)
        ]
        theirs = threshold(partial(sionna.error_rate, words), ours[0], words)
        times = {batch: sionna.time(batch) for batch in (2, 16, 64, 256)}
        times[None] = min(times.values())
        ratios = [
            "/".join(
                f"{times[users] / our_time(code, words, theirs + above, users):.0f}"
                for users in (None, 16, 2)
            )
            for above in (0, 1, 10)
        ]
        print(
            f"{(coded_bits, info_bits(code))!s:14} {theirs:6.2f} {ours[0]:5.2f} {ours[1]:7.2f} "
            f"{ours[2]:7.2f} {1e6 * our_time(code, words, theirs):10.1f} ",
            *ratios,
            flush=True,
        )


def wrong_passes(count):
    """Short packets through `auto` and its feedback, at an SNR where most of them fail."""
    fmt, channel = FrameFormat(4, 48, code_rate=1 / 2), ChannelModel(4, 4)
    receiver, rng = Receiver(fmt), np.random.default_rng(0)
    sent = passed = wrong = 0
    while sent < count:
        frames = simulate_frames(fmt, channel, 3, 1000, rng)
        found = receiver.detect(frames.y)
        sent, passed = sent + found.crc_ok.size, passed + found.crc_ok.sum()
        wrong += np.sum(found.crc_ok & (found.payload != frames.payload).any(-1))
    print(f"Of {sent:,} packets, {sent - passed:,} failed, and {wrong} passed with wrong bytes")
    return wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bits", type=int, default=2_000_000, help="coded, at each point")
    parser.add_argument("--only", choices=["gr-fec", "sionna"])
    parser.add_argument(
        "--wrong-passes",
        type=int,
        nargs="?",
        const=1_000_000,
        metavar="PACKETS",
        help="(a million)",
    )
    arguments = parser.parse_args()
    if arguments.wrong_passes:
        sys.exit(1 if wrong_passes(arguments.wrong_passes) else 0)
    if arguments.only != "sionna" and not os.environ.get("JEDADMM_BESIDE_SIONNA"):
        beside_gr_fec(max(USERS, arguments.bits // 10_000))
    if arguments.only != "gr-fec":
        print(end="", flush=True)
        sionna_environment.enter()
        beside_sionna(arguments.bits)


if __name__ == "__main__":
    main()
