"""Measure a recording's antennas and users, draw them, and say what is wrong.

It reads whatever `decode` does. Without a frame format, or where no frame is found, it still gives
the spectrum and each antenna's power, DC, clipping, lag and drift. Faults in the signal leave the
exit status at 0.
"""

import argparse
import sys
from pathlib import Path

from jedadmm import PacketFormat
from jedadmm._cli import _options, _recording_input, _recording_options, _sweep_options
from jedadmm._inspection.findings import findings_of
from jedadmm._inspection.inspection import inspect_recording
from jedadmm._inspection.table import as_text
from jedadmm._recordings.description import Signal
from jedadmm._recordings.recording import Recording
from jedadmm._recordings.sigmf_reader import base_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="PNG", help="(./NAME-inspected.png)")
    _recording_options.add_output(parser)
    add = parser.add_argument_group("the part to inspect").add_argument
    add("--start", type=int, default=0, metavar="SAMPLE", help="the first sample (0)")
    add(
        "--samples",
        type=int,
        metavar="COUNT",
        help="of each antenna (the least of 2^20, 2^23 / N and 4096 / N frames, but 3 frames)",
    )
    _recording_input.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    first, *others = arguments.files
    path = arguments.output or Path(f"{base_name(first).name}-inspected.png")
    if path.suffix.lower() != ".png":
        raise ValueError(f"the picture is a PNG file, so --output must end in .png: {path}")
    with _recording_input.opened(arguments) as recording:
        _recording_options.refuse_to_overwrite([path], arguments.overwrite)
        signal = _signal(arguments, recording)
        found = inspect_recording(recording, signal, arguments.start, arguments.samples)
    name = "".join(letter if letter.isprintable() else "?" for letter in first.name)
    name += f" and {len(others):,} more" * bool(others)
    findings = findings_of(found)
    print(as_text(name, found, findings), flush=True)
    if plots := _sweep_options.load_plots():
        from jedadmm._inspection.picture import draw

        path.parent.mkdir(parents=True, exist_ok=True)
        plots.save(draw(name, found, findings), path)
        if not arguments.quiet:
            print(f"The picture is {str(path)!r}.", file=sys.stderr)


def _signal(arguments: argparse.Namespace, recording: Recording) -> Signal | PacketFormat | None:
    if fmt := _recording_input.packet_format_of(arguments, recording):
        return fmt
    given = _options.given(arguments, ("users", "pilot_symbols", "grid"))
    described = given or "jedadmm:format" in recording.fields
    return _recording_input.signal_of(arguments, recording) if described else None
