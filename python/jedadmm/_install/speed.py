"""The sample rate that this machine sustains on a link, for `jedadmm doctor --speed`."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jedadmm._radio.link import Demodulator, from_streams
from jedadmm._radio.on_air import detect_on_air
from jedadmm._radio.waveform import Waveform
from jedadmm._receiver.receiver import Receiver
from jedadmm._recordings import simulator
from jedadmm._recordings.description import Signal
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.channels import ChannelModel

VALUES = 24_000_000  # samples on all antennas together
_LEAST_FRAMES = 4
_LONGEST_SECONDS = 5.0  # after this, the first frame that comes out ends the run
_POLL_SECONDS = 0.005
_PIECE_VALUES = 1 << 19
_CARRIER_OFFSET, _DELAY = 0.005, 0.4  # cycles a sample, and samples


class Capture(NamedTuple):
    """A file of the antennas' interleaved samples, with `frames` bursts `spacing` samples apart."""

    path: Path
    waveform: Waveform
    antennas: int
    frames: int
    spacing: int


class Speed(NamedTuple):
    """Samples of one antenna for each second: of the clock, and of CPU over all threads."""

    sustained: float
    per_cpu_second: float


@contextmanager
def simulated(
    waveform: Waveform, channel: ChannelModel, snr_db: float, gap: int = 0, values: int = VALUES
) -> Iterator[Capture]:
    """A temporary capture of about so many `values`, with a carrier offset and a delay."""
    antennas, spacing = waveform.check_antennas(channel.antennas), waveform.burst_len + gap
    frames = max(values // (antennas * spacing), _LEAST_FRAMES)
    signal = Signal(waveform.fmt, waveform)
    impairments: dict[str, Any] = {"frequency_offset": _CARRIER_OFFSET, "delay": _DELAY}
    stream = ChannelStream(signal.fmt, channel, snr_db, coherence_len=0, **impairments)
    bits = (data["bits"] for data in simulator.sent_data(signal, antennas, frames, 0, gap))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "capture")
        with path.open("wb") as file:
            for piece in simulator.received_samples(signal, bits, stream, gap, 0, simulator.TAIL):
                file.write(np.ascontiguousarray(piece).data)
        yield Capture(path, waveform, antennas, frames, spacing)


def of_block(capture: Capture, vector_ports: bool = True, **options: Any) -> Speed:
    """File Source → receiver block → Null Sink. The block takes the `options`."""
    from gnuradio import blocks, gr, jedadmm

    waveform, antennas, fmt = capture.waveform, capture.antennas, capture.waveform.fmt
    make: Any = jedadmm.ofdm_receiver if fmt.subcarriers else jedadmm.single_carrier_receiver
    ports = {"vector_in": vector_ports, "vector_out": vector_ports}
    receiver = make(fmt, antennas, "bits", **ports, **waveform.options(), **options)
    graph, paths = gr.top_block(), [capture.path] if vector_ports else _by_antenna(capture)
    for port, path in enumerate(paths):
        size = gr.sizeof_gr_complex * antennas // len(paths)
        graph.connect(blocks.file_source(size, str(path), False), (receiver, port))
    sink = blocks.null_sink(fmt.users if vector_ports else 1)
    for port in range(1 if vector_ports else fmt.users):
        graph.connect((receiver, port), (sink, port))
    bits = fmt._data_symbols * fmt.bits_per_symbol

    watch = _Stopwatch(capture)
    graph.start()
    try:
        while not (sink.detail().done() or watch.enough(sink.nitems_read(0) // bits)):
            time.sleep(_POLL_SECONDS)
        if receiver.error:
            raise receiver.error
        return watch.speed(sink.nitems_read(0) // bits)
    finally:
        graph.stop()
        graph.wait()


def of_library(capture: Capture, **options: Any) -> Speed:
    """The same work on one thread, without GNU Radio. The `options` are those of `Receiver`."""
    waveform, antennas = capture.waveform, capture.antennas
    receiver = Receiver(waveform.fmt, track_phase=True, **options)
    waveform.allow_motion(receiver.track_channel)
    count = max(_PIECE_VALUES // antennas, 1) * antennas
    watch, frames = _Stopwatch(capture), 0
    with capture.path.open("rb") as file:
        pieces = iter(lambda: file.read(8 * count), b"")
        samples = (np.frombuffer(piece, np.complex64).reshape(-1, antennas) for piece in pieces)
        for cuts, found in Demodulator(waveform, antennas)(samples):
            offsets = [frame.user_offsets for frame in found]
            detect_on_air(receiver, from_streams(waveform.fmt, cuts), waveform, offsets)
            frames += len(found)
            if watch.enough(frames):
                break
    return watch.speed(frames)


class _Stopwatch:
    def __init__(self, capture: Capture) -> None:
        self._spacing = capture.spacing
        self._began, self._cpu = time.perf_counter(), time.process_time()

    def enough(self, frames: int) -> bool:
        return frames > 0 and time.perf_counter() - self._began > _LONGEST_SECONDS

    def speed(self, frames: int) -> Speed:
        if not frames:
            raise ValueError("the receiver finds no frame on this link: raise --snr-db")
        seconds = time.perf_counter() - self._began, time.process_time() - self._cpu
        return Speed(*(frames * self._spacing / each for each in seconds))


def _by_antenna(capture: Capture) -> list[Path]:
    """A file for each antenna, beside the capture."""
    samples = np.fromfile(capture.path, np.complex64).reshape(-1, capture.antennas)
    paths = [capture.path.with_name(f"antenna{n}") for n in range(capture.antennas)]
    for path, stream in zip(paths, samples.T, strict=True):
        stream.copy().tofile(path)
    return paths
