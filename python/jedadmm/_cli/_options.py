"""Flags that several subcommands share. Each is named after the argument that it sets."""

import argparse
import re
from fractions import Fraction
from typing import Any

from jedadmm import _checks
from jedadmm._algorithms import ALGORITHMS
from jedadmm._files import load_array, load_arrays
from jedadmm._receiver.receiver import BACKENDS
from jedadmm._signal.channels import CHANNEL_MODELS, ChannelModel
from jedadmm._signal.constellation import MODULATIONS
from jedadmm._signal.formats import Format
from jedadmm._signal.grid import ResourceGrid
from jedadmm._signal.interferer import KINDS, Interferer
from jedadmm._signal.stored_format import describe_layout, from_description
from jedadmm._signal.tdl import DELAY_PROFILES

_FORMAT = ("users", "data_len", "modulation", "pilots", "pilot_len", "subcarriers", "code_rate")
_COMB = ("pilot_symbols", "symbols")
DELAY_PROFILE = ("delay_profile", "delay_spread")
_CHANNEL = ("rx_correlation", "tx_correlation", "rician_k", "user_power_db")
_INTERFERER = ("duty", "bandwidth", "frequency")
_RECEIVER = (
    "algorithm",
    "iterations",
    "penalty",
    "model",
    "effort",
    "backend",
    "threads",
    "track_channel",
)


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The flags among `names` that were given, so that the library's defaults fill the rest."""
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def add_format(
    parser: argparse.ArgumentParser, subcarriers: bool = False, code: bool = False
) -> None:
    """Add the flags of `FrameFormat`; with `subcarriers`, those of `ResourceGrid` too."""
    group = parser.add_argument_group("frame format")
    group.add_argument("-K", "--users", type=int, metavar="K", help="users (16)")
    group.add_argument("--data-len", type=int, metavar="TD", help="data symbols a frame (512)")
    group.add_argument("--modulation", choices=MODULATIONS, help="(qpsk)")
    group.add_argument("--pilots", help="dft, diagonal, or a .npy file of shape (K, Tt) (dft)")
    group.add_argument("--pilot-len", type=int, metavar="TT", help="pilot symbols a frame (K)")
    if subcarriers:
        group.add_argument("--subcarriers", type=int, metavar="S", help="OFDM data subcarriers")
    if code:
        group.add_argument(
            "--code-rate", metavar="R", help="from 1/3 to 8/9, such as 1/2 or 0.75 (no code)"
        )
    if subcarriers:
        _add_grid(parser)


def _add_grid(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "resource grid", "in the place of --data-len, --pilots and --pilot-len"
    ).add_argument
    add(
        "--pilot-symbols",
        type=int,
        nargs="+",
        metavar="T",
        help="a comb of pilots in these OFDM symbols, counted from 0, such as 2 11; it has 4 users "
        "and 96 subcarriers unless -K and --subcarriers say otherwise",
    )
    add("--symbols", type=int, metavar="T", help="OFDM symbols a frame of that comb (14)")
    add("--grid", metavar="FILE", help="any pattern: a .npz of pilots (S, K, T), data_mask (S, T)")


def format_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """What was given of a format's description, as `from_description` takes it."""
    options = given(arguments, (*_FORMAT, *_COMB))
    if getattr(arguments, "grid", None) is not None:
        options |= _layout_in_file(arguments.grid, options)
    if options.get("pilots", "").lower().endswith(".npy"):
        options["pilots"] = load_array("pilots", options["pilots"])
    if "code_rate" in options:
        options["code_rate"] = _code_rate(options["code_rate"])
    return options


def _layout_in_file(path: str, options: dict[str, Any]) -> dict[str, Any]:
    if "pilot_symbols" in options:
        raise ValueError("--grid and --pilot-symbols both place the pilots: give one of them")
    pilots, data_mask = load_arrays("--grid", path, ("pilots", "data_mask"))
    try:
        layout = describe_layout(ResourceGrid(pilots, data_mask))
    except (TypeError, ValueError) as error:
        raise ValueError(f"--grid: {path}: {error}") from None
    for name, value in layout.items():
        if options.get(name, value) != value:
            raise ValueError(f"--{name} is {options[name]}, but the grid in {path} has {value}")
    return layout


def _code_rate(text: str) -> float:
    try:
        return float(Fraction(text) if "/" in text else text)
    except (ValueError, ArithmeticError):
        raise ValueError(f"--code-rate takes a number such as 1/2 or 0.75, not {text}") from None


def frame_format(arguments: argparse.Namespace) -> Format:
    """The format or the grid that the flags describe."""
    return from_description(format_options(arguments))


def add_channel(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `ChannelModel`."""
    group = parser.add_argument_group("channel")
    group.add_argument("-N", "--antennas", type=int, default=16, metavar="N", help="antennas (16)")
    group.add_argument(
        "--channel",
        default="rayleigh",
        help=f"{', '.join(CHANNEL_MODELS)}, or a .npy file of measured matrices (rayleigh)",
    )
    group.add_argument("--rx-correlation", type=float, metavar="R", help="between antennas (0)")
    group.add_argument("--tx-correlation", type=float, metavar="R", help="between users (0)")
    group.add_argument(
        "--rician-k", type=float, metavar="RATIO", help="direct / scattered, not dB (4)"
    )
    group.add_argument(
        "--user-power-db", type=float, nargs="+", metavar="DB", help="each user's gain (0)"
    )


def channel_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The `ChannelModel` arguments that follow `antennas` and `users`."""
    model = arguments.channel
    if model.lower().endswith(".npy"):
        model = load_array("channel", model)
    elif model not in CHANNEL_MODELS:
        raise ValueError(f"--channel must be {', '.join(CHANNEL_MODELS)} or a .npy file: {model}")
    return {"model": model, **given(arguments, _CHANNEL)}


def channel_model(arguments: argparse.Namespace, users: int) -> ChannelModel:
    """The channel that the flags describe."""
    return ChannelModel(arguments.antennas, users, **channel_options(arguments))


def add_delay_profile(group: argparse._ArgumentGroup, band: str) -> None:
    """Add `DELAY_PROFILE`. A sample lasts one over `band`."""
    group.add_argument(
        "--delay-profile", choices=DELAY_PROFILES, help="multipath of 3GPP TR 38.901 (none)"
    )
    group.add_argument(
        "--delay-spread",
        type=float,
        metavar="SAMPLES",
        help=f"of that profile, r.m.s.: seconds times {band}",
    )


def add_interferers(parser: argparse.ArgumentParser) -> None:
    """Add --interferers."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -10:tone is not a flag
    parser.add_argument_group("interferers").add_argument(
        "--interferers",
        nargs="+",
        action="extend",
        default=[],
        metavar="DB[:KIND]",
        help=f"each one's power over that of all users, and its kind: {', '.join(KINDS)} or a "
        "modulation (noise). Its duty, bandwidth and frequency may follow, as shares of the frame "
        "and of the band: 20 -10:tone 0:qam,duty=0.5,bandwidth=0.1",
    )


def interferers(arguments: argparse.Namespace) -> list[Interferer]:
    """The interferers that the flag describes."""
    return [_interferer(text) for text in arguments.interferers]


def _interferer(text: str) -> Interferer:
    power, *rest = re.split("[:,]", text)
    kind = rest.pop(0) if rest and "=" not in rest[0] else "noise"
    try:
        settings = {name: float(value) for name, value in (part.split("=") for part in rest)}
        power_db = float(power)
    except ValueError:
        raise ValueError(
            f"--interferers takes DB, DB:KIND or DB:KIND,NAME=NUMBER for each, not {text}"
        ) from None
    for name in settings:
        _checks.choice("a setting of an interferer", name, _INTERFERER)
    return Interferer(power_db, kind, **settings)


def add_receiver(parser: argparse.ArgumentParser, algorithm: bool = True) -> None:
    """Add the flags of `Receiver`, but for `noise_var` and `track_phase`."""
    group = parser.add_argument_group("receiver")
    if algorithm:
        group.add_argument("--algorithm", choices=ALGORITHMS, help="(auto)")
        group.add_argument("--threads", type=int, help="(1)")
    group.add_argument("--iterations", type=int, help="(the algorithm's own default)")
    group.add_argument("--penalty", type=float, help="of jed-admm, in noise variances")
    group.add_argument("--model", metavar="FILE", help="a trained jed-u-admm (bundled parameters)")
    group.add_argument("--effort", type=int, help="of auto: 0 is fastest, 4 most accurate (2)")
    group.add_argument("--backend", choices=BACKENDS, help="(auto)")
    group.add_argument(
        "--track-channel",
        action="store_true",
        default=None,
        help="let auto follow a channel that moves within a frame, as it always does on a grid",
    )


def receiver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The `Receiver` arguments that were given."""
    return given(arguments, _RECEIVER)
