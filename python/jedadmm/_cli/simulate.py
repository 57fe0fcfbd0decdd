"""Write a simulated SigMF recording, which `jedadmm decode` takes with no flags.

NAME gives NAME.sigmf-meta and NAME.sigmf-data, and NAME.sigmf an archive. The bits that were sent,
and with --code-rate the payloads and PDUs, go in the folder NAME-sent, as `decode` writes them.
With --waveform packets, independent senders collide, and the folder has each one's payloads.
"""

import argparse
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from jedadmm import PacketFormat, _checks, _memory
from jedadmm._cli import _options, _packet_files, _recording_options, _scene_options
from jedadmm._radio.link import to_streams
from jedadmm._recordings import bursts, packets, simulator
from jedadmm._recordings.containers import ARCHIVE_SUFFIXES
from jedadmm._recordings.datatypes import DEFAULT_DATATYPE, Datatype, sigmf_files
from jedadmm._recordings.description import Signal, extension_fields, make_signal
from jedadmm._recordings.sigmf_reader import COLLECTION, DATA, META, base_name, sibling
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.delays import LATENCY
from jedadmm._signal.tdl import scaled_profile

_IMPAIRMENTS = (
    "frequency_offset",
    "delay",
    "doppler",
    "taps",
    "coherence_len",
    *_options.DELAY_PROFILE,
)
_MAX_FRAMES = 10**12
_MAX_SAMPLES = 4 * _checks.MAX_FRAME_SAMPLES  # of one burst or one gap, on all streams


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", type=Path, metavar="NAME", help="the recording to write")
    parser.add_argument("--frames", type=int, default=100, help="(100)")
    parser.add_argument("--snr-db", type=float, default=20.0, metavar="DB", help="Es/N0 (20)")
    parser.add_argument("--seed", type=int, default=0, help="(0)")
    parser.add_argument(
        "--datatype", default=DEFAULT_DATATYPE, help=f"as SigMF names it ({DEFAULT_DATATYPE})"
    )
    parser.add_argument("--sample-rate", type=float, default=1e6, metavar="HZ", help="(1e6)")
    _recording_options.add_output(parser)
    _recording_options.add_signal(parser)
    _options.add_channel(parser)
    _options.add_interferers(parser)
    impairments = parser.add_argument_group("impairments")
    add = impairments.add_argument
    add("--frequency-offset", type=float, nargs="+", metavar="F", help="cycles a sample, 1 or K")
    add("--delay", type=float, nargs="+", metavar="SAMPLES", help="1 or K values")
    add("--doppler", type=float, metavar="F", help="the largest shift, in cycles a sample")
    add("--taps", type=float, nargs="+", metavar="AMPLITUDE", help="of each sample of multipath")
    _options.add_delay_profile(impairments, "the sample rate")
    add("--coherence-len", type=int, metavar="SAMPLES", help="between new channels (never)")
    add("--clock-error-ppm", type=float, default=0.0, metavar="PPM", help="of the receiver (0)")
    add("--gap", type=int, default=0, metavar="SAMPLES", help="of silence after each burst (0)")
    _scene_options.add_arguments(parser)


def _channel(arguments: argparse.Namespace, signal: Signal) -> ChannelStream:
    options = _options.given(arguments, _IMPAIRMENTS)
    if signal.waveform:
        signal.waveform.check_antennas(arguments.antennas)
        for name, values in (
            ("antennas × --gap", arguments.antennas * arguments.gap),
            ("users × the samples of a burst", signal.fmt.users * signal.frame_samples),
        ):
            if values > (most := _memory.scaled(_MAX_SAMPLES)):
                raise ValueError(f"{name} is {values:,}; memory limits it to {most:,} samples")
        options.setdefault("coherence_len", 0)
    elif arguments.gap or arguments.clock_error_ppm or arguments.delay or arguments.taps:
        raise ValueError(
            "--gap, --clock-error-ppm, --delay and --taps need a waveform, not symbols"
        )
    elif arguments.delay_profile and not signal.fmt.subcarriers:
        raise ValueError("--delay-profile needs a waveform, subcarriers or a grid")
    options["interferers"] = _options.interferers(arguments)
    model = _options.channel_model(arguments, signal.fmt.users)
    return ChannelStream(signal.fmt, model, arguments.snr_db, arguments.seed, **options)


def _longest_delay(arguments: argparse.Namespace) -> int:
    profile = scaled_profile(arguments.delay_profile, arguments.delay_spread)
    echoes = math.ceil(profile.delays.max()) + LATENCY if profile else len(arguments.taps or [])
    return math.ceil(max(arguments.delay or [0])) + echoes


def _integer_gain(arguments: argparse.Namespace, signal: Signal) -> float:
    """Try the first frames, and wait for them if they arrive late."""
    gap, delay = arguments.gap, _longest_delay(arguments)
    sent = simulator.sent_data(signal, arguments.antennas, arguments.frames, arguments.seed, gap)
    first = [next(sent)["bits"]]
    tail = delay if 2 * delay > signal.frame_samples else 0
    channel, clock_error = _channel(arguments, signal), arguments.clock_error_ppm * 1e-6
    return simulator.integer_gain(
        simulator.received_samples(signal, first, channel, gap, clock_error, tail)
    )


def _check_space(arguments: argparse.Namespace, samples: float, sent: int, remedy: str) -> None:
    """Refuse now a recording that would fill the disk, with the `sent` bytes beside it."""
    datatype = Datatype(arguments.datatype, "--datatype")
    copies = 2 if len(_recording_paths(arguments.name)) == 1 else 1
    folder = next(path for path in arguments.name.absolute().parents if path.exists())
    needed = copies * datatype.size * arguments.antennas * samples + sent
    if needed > (free := shutil.disk_usage(folder).free):
        raise OSError(
            f"the recording needs {needed / 1e9:,.1f} GB, and {folder} has {free / 1e9:,.1f} GB "
            f"free: {remedy} or --antennas"
        )


def _write(
    arguments: argparse.Namespace, signal: Signal, files: list[IO[bytes]], channel: ChannelStream
) -> int:
    """Fill the metadata, the dataset and each user's files; return the number of samples."""
    meta, data, *users = files
    fmt, antennas, gap = signal.fmt, arguments.antennas, arguments.gap
    datatype = Datatype(arguments.datatype, "--datatype")

    def batches() -> Iterator[np.ndarray]:
        with _recording_options.progress_bar(arguments.frames, "frame", arguments.quiet) as bar:
            for sent in simulator.sent_data(
                signal, antennas, arguments.frames, arguments.seed, gap
            ):
                bits = sent["bits"]
                rows = [*to_streams(fmt, bits, fmt.bits_per_symbol)]
                for kind in packets.KINDS if fmt.code_rate else ():
                    rows += [*sent[kind].swapaxes(0, 1)]
                for file, row in zip(users, rows, strict=True):
                    file.write(row.tobytes())
                yield bits
                bar.update(len(bits))

    gain = _integer_gain(arguments, signal) if datatype.is_integer else 1.0
    tail = simulator.TAIL + _longest_delay(arguments)
    pieces = simulator.received_samples(
        signal, batches(), channel, gap, arguments.clock_error_ppm * 1e-6, tail
    )
    what = f"{fmt.users} users, {arguments.frames} frames"
    return _store(arguments, [meta, data], pieces, gain, what, extension_fields(signal, antennas))


def _store(
    arguments: argparse.Namespace,
    files: list[IO[bytes]],
    pieces: Iterator[np.ndarray],
    gain: float,
    what: str,
    extension: dict[str, Any],
) -> int:
    """Fill the metadata and the dataset; return the number of samples."""
    (meta, data), datatype = files, Datatype(arguments.datatype, "--datatype")
    samples, sha512 = simulator.write_samples(pieces, datatype, gain, data)
    others = f", interferers {' '.join(arguments.interferers)}" if arguments.interferers else ""
    fields = {
        "core:datatype": datatype.name,
        "core:num_channels": arguments.antennas,
        "core:sample_rate": arguments.sample_rate,
        "core:sha512": sha512,
        "core:description": f"Simulated: {what}, {arguments.snr_db:g} dB, "
        f"seed {arguments.seed}{others}",
        **extension,
    }
    meta.write(simulator.metadata(fields, samples))
    return samples


def _recording_paths(name: Path) -> list[Path]:
    """The archive, or the metadata and the dataset."""
    if name.name.lower().endswith((COLLECTION, *ARCHIVE_SUFFIXES[1:])) or name.name in ("", ".."):
        raise ValueError(f"the recording must be NAME, NAME{META} or NAME.sigmf, not {name}")
    archive = name.name.lower().endswith(ARCHIVE_SUFFIXES[0])
    return [name] if archive else [sibling(name, META), sibling(name, DATA)]


@contextmanager
def _new_recording(name: Path) -> Iterator[list[IO[bytes]]]:
    """The files for the metadata and the dataset, which may end up in an archive."""
    with _recording_options.new_files(_recording_paths(name)) as files:
        if len(files) > 1:
            yield files
            return
        with (
            tempfile.TemporaryFile(dir=name.parent) as meta,
            tempfile.TemporaryFile(dir=name.parent) as data,
        ):
            yield [meta, data]
            simulator.write_archive(files[0], base_name(name).name, {META: meta, DATA: data})


def _simulate_frames(arguments: argparse.Namespace) -> str:
    _scene_options.refuse_without_packets(arguments)
    fmt, name = _options.frame_format(arguments), arguments.name
    signal = make_signal(fmt, **_recording_options.waveform_options(arguments))
    channel = _channel(arguments, signal)
    paths = []
    for kind in ("bits", *packets.KINDS) if fmt.code_rate else ("bits",):
        paths += _recording_options.user_files(sibling(name, "-sent"), fmt.users, kind)
    _recording_options.refuse_to_overwrite(_recording_paths(name) + paths, arguments.overwrite)
    sent_bytes = fmt.users * fmt._data_symbols * fmt.bits_per_symbol
    sent_bytes += len(packets.KINDS) * fmt.users * (fmt.payload_len or 0)
    length = arguments.frames * (signal.frame_samples + arguments.gap)
    _check_space(arguments, length, arguments.frames * sent_bytes, "lower --frames, --gap")
    with _recording_options.new_files(paths) as users, _new_recording(name) as files:
        samples = _write(arguments, signal, [*files, *users], channel)
    return f"{arguments.frames:,} frames, {samples:,} samples"


def _simulate_packets(arguments: argparse.Namespace, fmt: PacketFormat) -> str:
    traffic, name = _scene_options.Traffic(arguments, fmt), arguments.name
    _recording_options.refuse_to_overwrite(_recording_paths(name), arguments.overwrite)
    _check_space(arguments, traffic.samples, 0, "raise --load, or lower --packets")
    gain = 1.0
    if Datatype(arguments.datatype, "--datatype").is_integer:
        # Each burst has a channel of its own, so only a first pass can tell the peak.
        gain = simulator.integer_gain(y for y, _ in traffic.pieces())
    what = f"{traffic.senders} senders, {traffic.packets:,} packets"
    with (
        _packet_files.new_folder(sibling(name, "-sent"), arguments.overwrite) as (report, file_of),
        _new_recording(name) as files,
        _recording_options.progress_bar(traffic.packets, "packet", arguments.quiet) as bar,
    ):
        log = bursts.PacketLog(report, file_of, bursts.describe(fmt))

        def pieces() -> Iterator[np.ndarray]:
            for y, sent in traffic.pieces():
                for burst in sent:
                    log.write(burst)
                bar.update(len(sent))
                yield y

        fields = bursts.extension_fields(fmt, arguments.antennas)
        samples = _store(arguments, files, pieces(), gain, what, fields)
    return f"{what}, {samples:,} samples"


def run(arguments: argparse.Namespace) -> None:
    sigmf_files()
    _checks.integer("--frames", arguments.frames, 1, _MAX_FRAMES)
    _recording_options.checked_gap(arguments)
    _checks.real("--clock-error-ppm", arguments.clock_error_ppm, -1000, 1000, unit="ppm")
    _checks.real("--sample-rate", arguments.sample_rate, 1, 1e12, unit="Hz")
    options = _options.format_options(arguments) | _recording_options.waveform_options(arguments)
    options.pop("users", None)
    fmt = bursts.recorded_format({}, options)
    summary = _simulate_packets(arguments, fmt) if fmt else _simulate_frames(arguments)
    print(f"{summary} on each antenna; wrote {_recording_paths(arguments.name)[0]}")
