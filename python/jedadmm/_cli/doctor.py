"""Check the installation, and give the remedy for each fault; or measure this machine's speed.

The exit status is 1 if there is a fault. A note is about something optional.

With --speed, the other flags describe a link, as for `simulate` and `decode`. It is simulated, and
the receiver block is timed on it: jedadmm doctor --speed -N 4 -K 2
"""

import argparse
import importlib
import logging

from jedadmm import Receiver
from jedadmm._cli import _options, _recording_options
from jedadmm._recordings.description import PACKETS, SYMBOLS, make_signal

_HEADROOM = 0.7  # of the sustained rate, which leaves some CPU for the radio's driver


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument("--python", metavar="PATH", help="the interpreter that GRC runs on (found)")
    parser.add_argument(
        "--speed", action="store_true", help="print the sample rate that this machine sustains"
    )
    parser.add_argument("--snr-db", type=float, default=20.0, metavar="DB", help="Es/N0 (20)")
    parser.add_argument("--gap", type=int, default=0, metavar="SAMPLES", help="between bursts (0)")
    _recording_options.add_signal(parser)
    _options.add_channel(parser)
    _options.add_receiver(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the report."""
    if arguments.speed:
        return _speed(arguments)
    add_arguments(defaults := argparse.ArgumentParser())
    for name, default in vars(defaults.parse_args([])).items():
        if name != "python" and getattr(arguments, name) != default:
            raise ValueError(f"--{name.replace('_', '-')} describes a link, so it needs --speed")
    return _diagnose(arguments.python)


def _diagnose(python: str | None) -> int:
    from jedadmm._install.diagnosis import diagnose

    faults = 0
    for finding in diagnose(python):
        print(f"{finding.verdict:<6} {finding.subject:<13} {finding.state}", flush=True)
        if finding.remedy:
            print(f"{'':<20} remedy: {finding.remedy}")
        faults += finding.verdict == "FAULT"
    print(f"\n{faults or 'No'} fault{'' if faults == 1 else 's'}.")
    return min(faults, 1)


def _speed(arguments: argparse.Namespace) -> int:
    from jedadmm._install import speed

    if arguments.waveform in (SYMBOLS, PACKETS):
        raise ValueError(f"--speed times single-carrier and ofdm links, not {arguments.waveform}")
    fmt, options = _options.frame_format(arguments), _options.receiver_options(arguments)
    waveform = make_signal(fmt, **_recording_options.waveform_options(arguments)).waveform
    assert waveform
    channel = _options.channel_model(arguments, fmt.users)
    gap = _recording_options.checked_gap(arguments)
    receiver = Receiver(fmt, **options)
    receiver._check_antennas(waveform.check_antennas(channel.antennas))
    print(
        f"{waveform.name}, {channel.antennas} antennas, {fmt.users} users, {fmt.modulation}, "
        f"{arguments.snr_db:g} dB; {receiver.algorithm} on the {receiver.backend} backend",
        flush=True,
    )
    with speed.simulated(waveform, channel, arguments.snr_db, gap) as capture:
        found = (speed.of_block if _has_gnuradio() else speed.of_library)(capture, **options)
    print(
        f"This machine sustains {found.sustained / 1e6:.3g} MS/s on each antenna, "
        f"and uses {found.sustained / found.per_cpu_second:.1f} cores for it.\n"
        f"To leave room for a radio's driver, stay under {_HEADROOM * found.sustained / 1e6:.2g} "
        "MS/s. Interference and a lower SNR take longer."
    )
    return 0


def _has_gnuradio() -> bool:
    try:
        importlib.import_module("gnuradio.gr")
    except ImportError:
        logging.getLogger("jedadmm").warning(
            "this interpreter has no GNU Radio, so the library is timed in the block's place"
        )
        return False
    return True
