"""Decode a recording into each user's bits and a report on each frame.

The recording is SigMF, .npy, .npz, .mat, I/Q WAV, or what File Sinks or File Meta Sinks write: one
file, or one for each antenna. Flags for the frame format and the waveform are needed only where the
recording does not carry them. A coded recording also gives each user's payloads and PDUs. One
of the packets waveform gives each sender's payloads, and a report on each packet.
"""

import argparse
from pathlib import Path

from jedadmm import PacketFormat, PacketReceiver, Receiver
from jedadmm._cli import _options, _packet_files, _recording_input, _recording_options
from jedadmm._recordings import bursts, packets
from jedadmm._recordings.decoder import decode
from jedadmm._recordings.recording import Recording
from jedadmm._recordings.sigmf_reader import base_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="(./NAME-decoded)")
    parser.add_argument("--llr", action="store_true", help="write the LLRs too, as float32")
    _recording_options.add_output(parser)
    _recording_input.add_arguments(parser)
    _options.add_receiver(parser)
    group = parser.add_argument_group("receiver, on the air")
    group.add_argument("--noise-var", type=float, help="of a sample (estimated for each frame)")
    group.add_argument(
        "--track-phase",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="follow each user's own frequency offset",
    )


def run(arguments: argparse.Namespace) -> None:
    with _recording_input.opened(arguments) as recording:
        folder = arguments.output or Path(f"{base_name(arguments.files[0]).name}-decoded")
        if fmt := _recording_input.packet_format_of(arguments, recording):
            summary = _decode_packets(arguments, recording, fmt, folder)
        else:
            summary = _decode(arguments, recording, folder)
    print(summary)


def _decode_packets(
    arguments: argparse.Namespace, recording: Recording, fmt: PacketFormat, folder: Path
) -> str:
    options = _options.receiver_options(arguments) | _options.given(arguments, ("noise_var",))
    options |= {"llr": True} if arguments.llr else {}
    options |= {} if arguments.track_phase else {"no_track_phase": True}
    for name in sorted(options.keys() - {"backend"}):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to the packets waveform")
    receiver = PacketReceiver(fmt, recording.antennas, **options)
    with (
        _packet_files.new_folder(folder, arguments.overwrite) as (report, file_of),
        _recording_options.progress_bar(len(recording), "sample", arguments.quiet) as bar,
    ):
        totals = bursts.decode(recording, receiver, report, file_of, bar.update)
    return f"{totals}; written to {folder}"


def _decode(arguments: argparse.Namespace, recording: Recording, folder: Path) -> str:
    signal = _recording_input.signal_of(arguments, recording)
    users = signal.fmt.users
    receiver = Receiver(
        signal.fmt,
        noise_var=arguments.noise_var,
        track_phase=arguments.track_phase,
        **_options.receiver_options(arguments),
    )
    kinds = ["bits", "llr"] if arguments.llr else ["bits"]
    kinds += packets.KINDS if signal.fmt.code_rate else ()
    paths = [folder / "report.jsonl"]
    paths += [path for kind in kinds for path in _recording_options.user_files(folder, users, kind)]
    earlier = _recording_options.earlier_outputs(folder)
    _recording_options.refuse_to_overwrite(paths + earlier, arguments.overwrite)

    with (
        _recording_options.new_files(paths) as (report, *files),
        _recording_options.progress_bar(len(recording), "sample", arguments.quiet) as bar,
    ):
        outputs = {kind: files[n * users : (n + 1) * users] for n, kind in enumerate(kinds)}
        totals = decode(recording, signal, receiver, outputs, report, bar.update)
    for stale in set(earlier) - set(paths):
        stale.unlink()
    invalid = totals.frames - totals.valid - totals.lost
    return (
        f"{totals.frames:,} frames of {users} users on {recording.antennas} antennas "
        f"({totals.lost:,} lost, {invalid:,} invalid, "
        f"{totals.unreliable:,} with an unreliable user), "
        f"SNR {totals.snr_db / totals.valid:.1f} dB, "
        f"expected BER {totals.expected_ber / totals.valid:.1e}; "
        f"{totals.packets and totals.packets + '; '}written to {folder}"
    )
