"""The recording that a command reads: its flags, and opening it with its signal."""

import argparse
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jedadmm import PacketFormat
from jedadmm._cli import _options, _recording_options
from jedadmm._recordings.bursts import recorded_format
from jedadmm._recordings.containers import log
from jedadmm._recordings.datatypes import DEFAULT_DATATYPE
from jedadmm._recordings.description import Signal, recorded_signal
from jedadmm._recordings.opening import Options, open_recording
from jedadmm._recordings.recording import Recording
from jedadmm._signal.frame import check_antennas

_FLAGS = ("antennas", "datatype", "interleaved", "sample_rate", "variables", "time_axis", "iq_axis")
_QUOTED_WARNINGS = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the files, and the flags of their samples, frame format and waveform."""
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="the recording")
    add = parser.add_argument_group("samples").add_argument
    add("-N", "--antennas", type=int, metavar="N", help="the channels to expect")
    add("--datatype", help=f"of raw files, such as ci16_le, sc16 or cu8 ({DEFAULT_DATATYPE})")
    add("--interleaved", action="store_true", help="one raw file holds vectors of N antennas")
    add("--sample-rate", type=float, metavar="HZ", help="(the recording's own, if it has one)")
    add = parser.add_argument_group("arrays in .npy, .npz and .mat files").add_argument
    add(
        "--variable",
        action="append",
        dest="variables",
        metavar="NAME",
        help="the array of samples; repeat it if each antenna has its own",
    )
    add("--time-axis", type=int, metavar="AXIS", help="counted from 0 (the longer one)")
    add("--iq-axis", type=int, metavar="AXIS", help="of a real array (the one of length 2)")
    _recording_options.add_signal(parser)


@contextmanager
def opened(arguments: argparse.Namespace) -> Iterator[Recording]:
    """The recording that the flags describe.

    Warnings about its files wait for the end of the block. If that fails they join its message,
    which they often explain, so that an error stays one line.
    """
    held: dict[str, None] = {}

    def hold(record: logging.LogRecord) -> bool:
        held[record.getMessage()] = None
        return False

    log.addFilter(hold)
    try:
        recording = open_recording(arguments.files, Options(**_options.given(arguments, _FLAGS)))
        _check_channel_count(recording, arguments.antennas)
        yield recording
    except ValueError as error:
        if not held:
            raise
        raise ValueError(f"{error} ({'; '.join(list(held)[:_QUOTED_WARNINGS])})") from None
    finally:
        log.removeFilter(hold)
    for message in held:
        log.warning(message)


def packet_format_of(arguments: argparse.Namespace, recording: Recording) -> PacketFormat | None:
    """The format, if the recording or the flags say that it holds packets; else see `signal_of`."""
    options = _options.format_options(arguments) | _recording_options.waveform_options(arguments)
    return recorded_format(recording.fields, options)


def signal_of(arguments: argparse.Namespace, recording: Recording) -> Signal:
    """The frame format and waveform that the recording carries, with the flags' changes."""
    signal = recorded_signal(
        recording.fields,
        _options.format_options(arguments),
        _recording_options.waveform_options(arguments),
    )
    antennas, users = check_antennas(signal.fmt, recording.antennas), signal.fmt.users
    if 2 * antennas <= users:
        log.warning(f"the channel count, {antennas}, is too few to separate {users} users")
    return signal


def _check_channel_count(recording: Recording, given: int | None) -> None:
    found, stored = recording.antennas, recording.fields.get("jedadmm:antennas")
    expected = stored if given is None else given
    if expected not in (None, found):
        source = "its jedadmm:antennas" if given is None else "--antennas"
        remedy = "give a file for each antenna, or --interleaved for one raw file of them all"
        if "core:datatype" in recording.fields:
            remedy = "check core:num_channels, and that every file is there"
        raise ValueError(
            f"wrong channel count: the recording has {found}, but {source} is {expected!r}; "
            f"{remedy}"
        )
