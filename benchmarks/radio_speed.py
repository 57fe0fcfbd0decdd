"""The radio receivers' speed beside the detector's, and `jedadmm decode`'s memory.

Run it with nothing else on the machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from gnuradio import blocks, gr, jedadmm
from jedadmm._radio.link import Modulator, from_streams, to_streams
from jedadmm._radio.ofdm import Ofdm
from jedadmm._radio.single_carrier import SingleCarrier
from jedadmm._radio.synchronizer import Synchronizer
from jedadmm._signal.channel_stream import ChannelStream

SNR_DB = 12
PIECE = 1 << 16


def on_air(waveform, antennas, frames, gap=0):
    """Samples (time, N) with a carrier offset and a fractional delay."""
    fmt = waveform.fmt
    channel = jedadmm.ChannelModel(antennas, fmt.users)
    symbols = jedadmm.simulate_frames(fmt, channel, SNR_DB, frames).symbols
    x = np.pad(Modulator(waveform)(to_streams(fmt, fmt.frame(symbols)), gap), ((0, 64), (0, 0)))
    stream = ChannelStream(fmt, channel, SNR_DB, frequency_offset=0.005, delay=0.4, coherence_len=0)
    return np.ascontiguousarray(stream.process(x.T).T)


def cpu_seconds(waveform, y, frames):
    """Of synchronisation, with the matched filter and without the FFTs; and of detection."""
    synchronizer, batches = Synchronizer(waveform, y.shape[1]), []
    began = time.process_time()
    for first in range(0, len(y), PIECE):
        piece = y[first : first + PIECE]
        synchronizer.feed(piece)
        batches.append(synchronizer.take(frames))
    synchronising = time.process_time() - began
    assert synchronizer.received == frames
    receiver, detecting = jedadmm.Receiver(waveform.fmt, track_phase=True), 0.0
    for cut, found in batches:
        if found:
            streams = waveform.demodulate(cut, np.array([frame.clock_error for frame in found]))
            began = time.process_time()
            receiver.detect(from_streams(waveform.fmt, streams))
            detecting += time.process_time() - began
    return synchronising, detecting


def flowgraph_seconds(waveform, y, frames):
    """File Source → receiver block → Null Sink, from start to end."""
    fmt, antennas = waveform.fmt, y.shape[1]
    make = jedadmm.ofdm_receiver if fmt.subcarriers else jedadmm.single_carrier_receiver
    receiver = make(fmt, antennas, "bits", vector_in=True, vector_out=True)
    sink, top_block = blocks.null_sink(fmt.users), gr.top_block()
    with tempfile.NamedTemporaryFile() as file:
        y.tofile(file.name)
        top_block.connect(blocks.file_source(8 * antennas, file.name, False), receiver, sink)
        began = time.perf_counter()
        top_block.run()
        seconds = time.perf_counter() - began
    assert sink.nitems_read(0) == frames * (fmt.subcarriers or 1) * fmt.data_len * 2
    return seconds


def speed(samples):
    print(f"{'':34}{'sync µs':>9}{'detect µs':>11}{'ratio':>7}{'flowgraph MS/s':>16}")
    for antennas, users, subcarriers, gap in [
        (8, 4, None, 0),
        (8, 4, None, 500),
        (16, 16, None, 0),
        (8, 4, 48, 0),
        (16, 16, 48, 0),
    ]:
        fmt = jedadmm.FrameFormat(users, 64 if subcarriers else 512, subcarriers=subcarriers)
        waveform = Ofdm(fmt) if subcarriers else SingleCarrier(fmt)
        frames = samples // antennas // (waveform.burst_len + gap)
        y = on_air(waveform, antennas, frames, gap)
        synchronising, detecting = cpu_seconds(waveform, y, frames)
        name = f"{waveform.name} {antennas}×{users}{', with gaps' if gap else ''}"
        print(
            f"{name:34}{synchronising / frames * 1e6:9.0f}{detecting / frames * 1e6:11.0f}"
            f"{synchronising / detecting:7.2f}"
            f"{len(y) / flowgraph_seconds(waveform, y, frames) / 1e6:16.2f}",
            flush=True,
        )


def peak_megabytes(*arguments, folder):
    """Of one `jedadmm` command, which reports it itself: a child's count starts at its parent's."""
    script = (
        "import sys; from jedadmm._cli import main; assert not main(sys.argv[1:]);"
        "print(*[line for line in open('/proc/self/status') if 'VmHWM' in line])"
    )
    command = [sys.executable, "-c", script, *map(str, arguments), "--quiet", "--overwrite"]
    return int(subprocess.check_output(command, cwd=folder).split()[-2]) / 1e3


def memory(frames):
    print(f"\n{'frames':>8}{'file MB':>9}{'simulate MB':>13}{'decode MB':>11}")
    for count in frames // 20, frames:
        with tempfile.TemporaryDirectory() as folder:
            options = "-K", 4, "-N", 8, "--frames", count
            simulating = peak_megabytes("simulate", "r", *options, folder=folder)
            decoding = peak_megabytes("decode", "r", folder=folder)
            size = os.path.getsize(f"{folder}/r.sigmf-data") / 1e6
        print(f"{count:8}{size:9.0f}{simulating:13.0f}{decoding:11.0f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=30_000_000, help="on all antennas; 0 skips")
    parser.add_argument("--frames", type=int, default=10_000, help="for memory; 0 skips")
    arguments = parser.parse_args()
    if arguments.samples:
        speed(arguments.samples)
    if arguments.frames:
        memory(arguments.frames)


if __name__ == "__main__":
    main()
