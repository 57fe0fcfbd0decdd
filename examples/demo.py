"""Bits → transmitter → channel emulator → detector in GNU Radio, for each of four receivers.

Then the packets of independent senders, which all collide, on four antennas and on one.
"""

import argparse
import os
import sys
import time

# The blocks already run side by side, and idle BLAS threads would spin on their cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from gnuradio import blocks, gr, jedadmm, pdu
from jedadmm._signal.constellation import MODULATIONS

VECTORS = {"vector_in": True, "vector_out": True}
LABELS = {
    "lmmse": "LMMSE, pilots only",
    "jed-admm": "JED-ADMM (the paper's)",
    "jed-u-admm": "JED-U-ADMM (trained)",
    "auto": "auto (ours, the default)",
}
SENDERS, ANTENNAS, PAYLOAD_LEN, PACKET_SNR_DB = 4, 4, 100, 10


def loopback(fmt, arguments, algorithm):
    """Run the link; return its BER counter, the detector's receiver and the seconds taken."""
    frame_bits = fmt.data_len * fmt.bits_per_symbol
    rng = np.random.default_rng(arguments.seed)
    pattern = rng.integers(0, 2, (8 * frame_bits + 1) * fmt.users)
    source = blocks.vector_source_b(pattern.tolist(), repeat=True, vlen=fmt.users)
    bits = blocks.head(fmt.users, arguments.frames * frame_bits)
    transmitter = jedadmm.transmitter(fmt, **VECTORS)
    channel = jedadmm.channel_emulator(
        fmt, arguments.antennas, arguments.snr_db, seed=arguments.seed, **VECTORS
    )
    detector = jedadmm.detector(fmt, arguments.antennas, "bits", algorithm=algorithm, **VECTORS)
    counter = jedadmm.ber_counter(fmt.users, vector_in=True)

    top_block = gr.top_block()
    top_block.connect(source, bits, transmitter, channel, detector, (counter, 1))
    top_block.connect(bits, (counter, 0))
    began = time.perf_counter()
    top_block.run()
    seconds = time.perf_counter() - began
    if counter.bits() != arguments.frames * frame_bits * fmt.users:
        sys.exit("demo: the flowgraph stopped early")
    return counter, detector.receiver, seconds


def report(arguments):
    fmt = jedadmm.FrameFormat(arguments.users, arguments.data_len, arguments.modulation)
    algorithms = dict.fromkeys(["lmmse", "jed-admm", "jed-u-admm", arguments.algorithm])
    results = {}
    for name in algorithms:
        print(f"Running {name}", flush=True)
        results[name] = loopback(fmt, arguments, name)
    print(
        f"\n{arguments.antennas} antennas, {fmt.users} users, {arguments.modulation}, "
        f"Rayleigh fading at {arguments.snr_db:g} dB\n"
        f"{arguments.frames} frames of {fmt.pilot_len} pilots and {fmt.data_len} data symbols\n"
    )
    print(f"{'receiver':<28}{'BER':>9}{'bit errors':>12}{'throughput':>16}{'per antenna':>14}")
    for name, (counter, _, seconds) in results.items():
        label = LABELS.get(name, name)
        megabits = counter.bits() / seconds / 1e6
        megasamples = arguments.frames * fmt.frame_len / seconds / 1e6
        print(
            f"{label:<28}{counter.ber():>9.1e}{counter.errors():>12,}"
            f"{megabits:>9.1f} Mbit/s{megasamples:>9.2f} MS/s"
        )
    receiver = results[arguments.algorithm][1]
    print("\nThroughput is that of the whole flowgraph, with the transmitter and the channel.")
    print(f"backend: {receiver.backend}, instruction set: {receiver.instruction_set}")


def collide(rounds, seed):
    """In each round all senders start within half a burst. Return the packets each receiver got."""
    fmt, rng = jedadmm.PacketFormat(), np.random.default_rng(seed)
    burst_len = fmt.burst_len(PAYLOAD_LEN)
    channel = jedadmm.channel_emulator(
        fmt,
        ANTENNAS,
        PACKET_SNR_DB,
        seed=seed,
        senders=SENDERS,
        frequency_offset=rng.uniform(-0.05, 0.05, SENDERS),
        delay=rng.uniform(0, burst_len / 2, SENDERS),
        coherence_len=2 * burst_len,  # a new channel for each round
    )
    top_block = gr.top_block()
    for sender in range(SENDERS):
        packets = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
        top_block.connect(
            blocks.vector_source_b(list(rng.bytes(rounds * PAYLOAD_LEN))),
            blocks.stream_to_tagged_stream(1, 1, PAYLOAD_LEN, "packet_len"),
            packets,
        )
        transmitter = jedadmm.packet_transmitter(fmt, sender)
        top_block.msg_connect(packets, "pdus", transmitter, "pdu")
        with_pauses = blocks.stream_mux(gr.sizeof_gr_complex, [burst_len, burst_len])
        top_block.connect(transmitter, with_pauses, (channel, sender))
        top_block.connect(blocks.null_source(gr.sizeof_gr_complex), (with_pauses, 1))
    receivers = {antennas: jedadmm.packet_receiver(fmt, antennas) for antennas in (1, ANTENNAS)}
    for antennas, receiver in receivers.items():
        for antenna in range(antennas):
            top_block.connect((channel, antenna), (receiver, antenna))
    top_block.run()
    return {antennas: receiver.received_pdus() for antennas, receiver in receivers.items()}


def report_packets(arguments):
    sent = SENDERS * arguments.rounds
    print(
        f"\n{SENDERS} senders that share no time or carrier, each with Rayleigh fading at "
        f"{PACKET_SNR_DB} dB\n{sent} packets of {PAYLOAD_LEN} bytes, and every one collides\n",
        flush=True,
    )
    print(f"{'receiver':<20}{'delivered':>9}")
    for antennas, received in collide(arguments.rounds, arguments.seed).items():
        label = f"{antennas} antenna{'s' * (antennas > 1)}"
        print(f"{label:<20}{received:>9}{received / sent:>12.0%}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("-N", "--antennas", type=int, default=16, help="receive antennas")
    parser.add_argument("-K", "--users", type=int, default=16, help="transmitters")
    parser.add_argument("--data-len", type=int, default=512, help="data symbols a frame")
    parser.add_argument("--modulation", default="qpsk", help=", ".join(MODULATIONS))
    parser.add_argument("--snr-db", type=float, default=12, help="at each antenna")
    parser.add_argument(
        "--algorithm", choices=jedadmm.ALGORITHMS, default="auto", help="the last row"
    )
    parser.add_argument("--frames", type=int, default=1000, help="for each receiver")
    parser.add_argument("--rounds", type=int, default=100, help="of colliding packets; 0 for none")
    parser.add_argument("--seed", type=int, default=0, help="of the bits, channels and noise")
    arguments = parser.parse_args()
    if arguments.frames < 1 or arguments.seed < 0 or not 0 <= arguments.rounds <= 10_000:
        parser.error("--frames must be at least 1, --seed at least 0, and --rounds 0 to 10,000")
    try:
        report(arguments)
    except ValueError as error:
        parser.error(str(error))
    if arguments.rounds:
        report_packets(arguments)


if __name__ == "__main__":
    main()
