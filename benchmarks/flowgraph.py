"""The detector block's throughput beside the library's, and a flowgraph's memory over time.

Run it with nothing else on the machine.
"""

import argparse
import os
import resource
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from gnuradio import blocks, gr, jedadmm

DISTINCT_FRAMES = 64
SNR_DB = 12


def clocks():
    """Wall-clock seconds, and the processor seconds of all threads."""
    return np.array([time.perf_counter(), time.process_time()])


def library_seconds(receiver, y, batch, frames):
    began = clocks()
    for first in range(0, frames, batch):
        receiver.detect(y[first % len(y) :][:batch])
    return clocks() - began


def flowgraph_seconds(fmt, y, frames, output, vector=False, **options):
    """Stock sources → detector → null sinks, from start to end."""
    streams, top_block = np.hstack(list(y)), gr.top_block()
    antennas = len(streams)
    detector = jedadmm.detector(
        fmt, antennas, output, vector_in=vector, vector_out=vector, **options
    )
    width = antennas if vector else 1
    for port, samples in enumerate([streams.T.ravel()] if vector else streams):
        source = blocks.vector_source_c(samples.tolist(), repeat=True, vlen=width)
        head = blocks.head(gr.sizeof_gr_complex * width, frames * fmt.frame_len)
        top_block.connect(source, head, (detector, port))
    signature = detector.output_signature()
    for port in range(signature.max_streams()):
        top_block.connect((detector, port), blocks.null_sink(signature.sizeof_stream_item(port)))
    began = clocks()
    top_block.run()
    seconds = clocks() - began
    per_frame = fmt.data_len * (fmt.bits_per_symbol if output in ("bits", "llr") else 1)
    assert detector.nitems_written(0) == frames * per_frame
    return seconds


def throughput(arguments):
    fmt, frames = jedadmm.FrameFormat(arguments.users), arguments.frames
    channel = jedadmm.ChannelModel(arguments.antennas, fmt.users)
    y = jedadmm.simulate_frames(fmt, channel, SNR_DB, DISTINCT_FRAMES).y
    options = {"algorithm": arguments.algorithm, "iterations": arguments.iterations}
    receiver = jedadmm.Receiver(fmt, **options)
    cases = {
        f"library, {n} frames a call": (library_seconds, receiver, y, n, frames) for n in (8, 64)
    }
    settings = {
        "flowgraph, defaults": {},
        "flowgraph, buffer_frames=4": {"buffer_frames": 4},
        "flowgraph, buffer_frames=16": {"buffer_frames": 16},
        "flowgraph, buffer_frames=512": {"buffer_frames": 512},
        "flowgraph, vector ports": {"vector": True},
    }
    best = dict.fromkeys([*cases, *settings], np.inf)
    for _ in range(arguments.repeats):
        for name, (function, *values) in cases.items():
            best[name] = np.minimum(best[name], function(*values))
        for name, extra in settings.items():
            seconds = flowgraph_seconds(fmt, y, frames, arguments.output, **extra, **options)
            best[name] = np.minimum(best[name], seconds)
    library = np.min([best[name] for name in cases], axis=0)
    print(
        f"{arguments.antennas}×{fmt.users}, {arguments.algorithm}, {arguments.output}, "
        f"{receiver.instruction_set}, best of {arguments.repeats} × {frames} frames"
    )
    print(f"{'':<30}{'µs a frame':>11}{'of the library':>16}{'by CPU time':>13}")
    for name, seconds in best.items():
        by_wall, by_cpu = library / seconds
        print(f"{name:<30}{1e6 * seconds[0] / frames:>11.0f}{by_wall:>16.0%}{by_cpu:>13.0%}")


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def memory(arguments):
    """Transmitter → emulator → detector → counter, on short frames, so that tags weigh most."""
    fmt = jedadmm.FrameFormat(2, 32)
    frame_bits = fmt.data_len * fmt.bits_per_symbol
    stages = (
        jedadmm.transmitter(fmt),
        jedadmm.channel_emulator(fmt, 4, SNR_DB),
        jedadmm.detector(fmt, 4, "bits", "tags", algorithm="jed-admm"),
    )
    top_block, counter = gr.top_block(), jedadmm.ber_counter(fmt.users)
    for user in range(fmt.users):
        pattern = np.random.default_rng(user).integers(0, 2, 10_007).tolist()
        bits = blocks.head(gr.sizeof_char, arguments.memory_frames * frame_bits)
        top_block.connect(blocks.vector_source_b(pattern, True), bits, (counter, user))
        top_block.connect(bits, (stages[0], user), (stages[1], user))
        top_block.connect((stages[2], user), (counter, fmt.users + user))
    for antenna in range(4):
        top_block.connect((stages[1], antenna), (stages[2], antenna))
    top_block.start()
    for tenths in (1, 2, 5, 10):
        frames = arguments.memory_frames * tenths // 10
        while counter.bits() < frames * frame_bits * fmt.users:
            if any(stage.error for stage in stages):
                sys.exit("the flowgraph failed")
            time.sleep(0.05)
        print(f"peak memory after {frames:>9,} frames: {peak_megabytes():.1f} MB")
    top_block.wait()


def main():
    gr.logging().set_default_level(gr.log_levels.err)  # these links have unreliable users
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-N", "--antennas", type=int, default=16)
    parser.add_argument("-K", "--users", type=int, default=16)
    parser.add_argument("--algorithm", choices=jedadmm.ALGORITHMS, default="jed-admm")
    parser.add_argument("--iterations", type=int, default=10)
    parser.add_argument("--output", default="symbols")
    parser.add_argument("--frames", type=int, default=2048, help="a multiple of 64; 0 skips")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--memory-frames", type=int, default=1_000_000, help="0 skips")
    arguments = parser.parse_args()
    if arguments.frames % DISTINCT_FRAMES:
        parser.error(f"--frames must be a multiple of {DISTINCT_FRAMES}")
    if arguments.memory_frames:  # first, because the peak of the other would hide its own
        memory(arguments)
    if arguments.frames:
        throughput(arguments)


if __name__ == "__main__":
    main()
