"""The packet receiver's figures: collisions, a lone sender, impairments, false alarms and speed.

Times are CPU times; docs/packets.md has the method.
"""

import argparse
import time
from functools import partial

import numpy as np
import stock_ofdm

from gnuradio import blocks, channels, gr
from jedadmm import FrameFormat, PacketFormat, PacketReceiver
from jedadmm._kernel.coding import NativeDecoder
from jedadmm._packets.layout import layout
from jedadmm._packets.scene import Scene, delivered
from jedadmm._radio.link import Modulator, to_streams
from jedadmm._radio.ofdm import Ofdm
from jedadmm._radio.single_carrier import SingleCarrier
from jedadmm._signal.channels import complex_normal

FORMAT = PacketFormat()
# Senders, antennas, Es/N0, the rest of the scene, and its description.
COLLISIONS = [
    (2, 2, 15, {}, ""),
    (4, 4, 10, {}, ""),
    (4, 4, 10, {"spread_db": 20}, ", up to 20 dB apart"),
    (6, 4, 10, {}, ""),
    (3, 4, 12, {"echo_symbols": 2}, ", with echoes over two symbols"),
    (2, 4, 12, {"interferers_db": [20]}, ", beside an interferer 20 dB stronger"),
    (8, 4, 10, {}, ""),
    (12, 4, 10, {}, ""),
    (4, 2, 10, {}, ""),
    (2, 1, 10, {}, ""),
]
STEP_DB = 0.25


def share_delivered(y, sent):
    receiver = PacketReceiver(FORMAT, len(y))
    return delivered(sent, receiver.process(y) + receiver.flush()) / len(sent)


def collisions(args):
    print("| Senders on antennas | Es/N0 of each | Delivered |\n|---|---|---|")
    for senders, antennas, snr_db, options, note in COLLISIONS:
        scene = Scene(FORMAT, antennas, senders, snr_db, bursts=args.packets, **options)
        share = share_delivered(*scene.read_all())
        print(f"| {senders} on {antennas}{note} | {snr_db} dB | {share:.1%} |", flush=True)


def with_perfect_synchronisation(snr_db, packets):
    """The share that the decoder delivers from exact LLRs."""
    code, rng = layout(FORMAT._header(100, 0)).code, np.random.default_rng(0)
    bits = code.encode(rng.integers(0, 256, (packets, 1, code.payload_len)))
    snr = 10 ** (snr_db / 10)
    llr = 2 * snr * (2.0 * bits - 1 + rng.standard_normal(bits.shape) / snr**0.5)
    return NativeDecoder(code, 1).decode(llr, soft=False).crc_ok.mean()


def threshold(share_at):
    """The Es/N0 at which a tenth of the packets are lost."""
    snr_db, last = 0.5, 0.0
    while (share := share_at(snr_db)) < 0.9:
        snr_db, last = snr_db + STEP_DB, share
    return snr_db - STEP_DB * (share - 0.9) / (share - last)


def lone(args):
    perfect = threshold(lambda snr_db: with_perfect_synchronisation(snr_db, 4 * args.packets))
    print(f"With perfect synchronisation, a tenth are lost at {perfect:.2f} dB")
    for antennas in 1, 4:

        def share_at(snr_db, antennas=antennas):
            each = snr_db - 10 * np.log10(antennas)
            scene = Scene(FORMAT, antennas, 1, each, fading=False, bursts=args.packets // 2)
            return share_delivered(*scene.read_all())

        print(f"{antennas} antennas: {threshold(share_at) - perfect:.2f} dB later", flush=True)


def through(samples, *chain):
    """The samples after a chain of GNU Radio's blocks."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(samples), *chain, sink)
    graph.run()
    return np.array(sink.data(), np.complex64)


def cheap_receiver(y):
    """Phase noise of 0.07 rad, I/Q imbalance of 1 dB and 5°, DC at a third of the RMS, 8 bits."""
    y = y / np.abs(y.view(np.float32)).max() * 0.7
    dc = float(y.std()) / 3
    rows = [through(row, channels.impairments(0, 1, 5, dc, -dc, 0, 0, 0)) for row in y]
    return (np.rint(np.array(rows).view(np.float32) * 127) / 127).view(np.complex64)


def impairments(args):
    rng = np.random.default_rng(0)

    def wander(linewidth):
        step = np.sqrt(2 * np.pi * linewidth)
        return lambda x: x * np.exp(1j * np.cumsum(rng.normal(0, step, len(x))))

    def cheap_sender(x):
        return through(x, channels.impairments(0, 1, 5, 0.03, 0.03, 0, 0, 0))

    cases = {
        "A cheap receiver": ({}, cheap_receiver),
        "Cheap radios at both ends": ({"distort": cheap_sender}, cheap_receiver),
        "A linewidth of 1e-5 of the sample rate": ({"distort": wander(1e-5)}, np.asarray),
        "A linewidth of 1e-4": ({"distort": wander(1e-4)}, np.asarray),
    }
    if args.channels:
        cases["Measured channels"] = {"channels": np.load(args.channels)}, np.asarray
    print("Delivered in the first six collisions:")
    for name, (impaired, receive) in cases.items():
        shares = []
        for seed, (senders, antennas, snr_db, options, _) in enumerate(COLLISIONS[:6]):
            settings = {"bursts": args.packets // 10, "seed": seed, **options, **impaired}
            y, sent = Scene(FORMAT, antennas, senders, snr_db, **settings).read_all()
            shares.append(f"{share_delivered(receive(y), sent):.1%}")
        print(f"| {name} | {' | '.join(shares)} |", flush=True)


def false_alarms(args):
    rng, length = np.random.default_rng(0), 1 << 18

    def tones():
        return np.exp(2j * np.pi * rng.uniform(-0.3, 0.3, (3, 1)) * np.arange(length))

    def frames(waveform):
        fmt = waveform.fmt
        count = length // waveform.burst_len + 1
        shape = count, *filter(None, [fmt.subcarriers]), fmt.users, 2 * fmt.data_len
        symbols = fmt.frame(fmt.modulate(rng.integers(0, 2, shape, np.uint8)))
        return Modulator(waveform)(to_streams(fmt, symbols))[:length].T

    sources = {
        "noise": lambda: np.zeros((1, length)),
        "tones": tones,
        "single-carrier frames": lambda: frames(SingleCarrier(FrameFormat(2, 512))),
        "OFDM frames": lambda: frames(Ofdm(FrameFormat(2, 24, subcarriers=48))),
    }
    for name, source in sources.items():
        for antennas in 1, 4:
            receiver = PacketReceiver(FORMAT, antennas)
            while receiver.counts.samples < args.samples:
                x = source().astype(np.complex64)
                channel = 5 * complex_normal(rng, (antennas, len(x)))
                receiver.process(channel @ x + complex_normal(rng, (antennas, length)))
            receiver.flush()
            print(f"{name} on {antennas}: {receiver.counts}", flush=True)


def rate(function, samples):
    """Millions of samples for a second of CPU."""
    start = time.process_time()
    function()
    return samples / (time.process_time() - start) / 1e6


def speed(_):
    count, (noise, packets) = stock_ofdm.SAMPLES, stock_ofdm.signals()
    for name, bursts, stock in ("Idle", 0, noise), ("Busy", None, packets):
        y, _ = Scene(FORMAT, 4, 2, 15, traffic="continuous", bursts=bursts).read(count)
        receive = partial(PacketReceiver(FORMAT, 4).process, y)
        pairs = [(rate(receive, count), stock_ofdm.rate(stock)) for _ in range(3)]
        ours, theirs = np.max(pairs, 0)
        print(f"{name}: {ours:.2f} MS/s, ofdm_rx {theirs:.2f} MS/s, ratio {ours / theirs:.1f}")


def main():
    parts = {part.__name__: part for part in (collisions, lone, impairments, false_alarms, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--packets", type=int, default=1200, help="for each collision")
    parser.add_argument("--samples", type=float, default=1.25e7, help="for each false alarm")
    parser.add_argument("--channels", help="a .npy matrix of measured channels")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in args.parts or parts:
        parts[name](args)


if __name__ == "__main__":
    main()
