"""The flags of `simulate --waveform packets`, and the samples that they describe."""

import argparse
import re
from collections.abc import Iterator

import numpy as np

from jedadmm import ChannelModel, PacketFormat, _checks
from jedadmm._cli import _options
from jedadmm._packets.emulation import as_frames
from jedadmm._packets.scene import Scene, Sent
from jedadmm._signal.channel_stream import ChannelStream

_OF_THE_SCENE = ("payload_len", "load", "spread_db", "max_offset", "max_clock_ppm", "echo_symbols")
FLAGS = ("senders", "packets", *_OF_THE_SCENE)
_OF_FRAMES = (
    *("frequency_offset", "delay", "doppler", "taps", "coherence_len", *_options.DELAY_PROFILE),
    *("rx_correlation", "tx_correlation", "rician_k", "user_power_db"),
)
_INSTEAD = {
    "frequency_offset": "--max-offset",
    "taps": "--echo-symbols",
    "delay_profile": "--echo-symbols",
    "user_power_db": "--spread-db",
    "gap": "--load",
    "clock_error_ppm": "--max-clock-ppm",
}
_SENDERS, _MAX_PACKETS = 4, 10**12
_PIECE = 1 << 14
_NO_NOISE_DB = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `FLAGS`."""
    add = parser.add_argument_group(
        "independent senders, with --waveform packets",
        "--snr-db is each one's own, and --interferers are over one sender",
    ).add_argument
    add("--senders", type=int, metavar="K", help=f"or -K ({_SENDERS})")
    add("--packets", type=int, metavar="COUNT", help="of all senders together; or --frames (100)")
    add(
        "--payload-len",
        nargs="+",
        metavar="BYTES",
        help="one or more lengths, or ranges such as 20-200, of which each burst draws one (100)",
    )
    add("--load", type=float, metavar="G", help="random starts, G a burst's length (all collide)")
    add("--spread-db", type=float, metavar="DB", help="the most that a burst is stronger by (0)")
    add("--max-offset", type=float, metavar="F", help="of carriers, in cycles a sample (0.05)")
    add("--max-clock-ppm", type=float, metavar="PPM", help="of each sender's clock error (40)")
    add("--echo-symbols", type=float, metavar="SYMBOLS", help="the last of three paths (one path)")


def _lengths(text: str) -> range:
    """BYTES or LOW-HIGH."""
    bounds = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
    if not bounds or not (lengths := range(int(bounds[1]), int(bounds[2] or bounds[1]) + 1)):
        raise ValueError(f"--payload-len takes BYTES or LOW-HIGH, not {text!r:.40}")
    return lengths


def refuse_without_packets(arguments: argparse.Namespace) -> None:
    """Fail if any of `FLAGS` was given."""
    for name in _options.given(arguments, FLAGS):
        raise ValueError(f"{_flag(name)} needs --waveform packets")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


class Traffic:
    """The scene that the flags describe.

    Attributes:
        senders, packets: how many there are.
        samples: about how many the recording will have on each antenna.
    """

    def __init__(self, arguments: argparse.Namespace, fmt: PacketFormat) -> None:
        not_zero = [name for name in ("gap", "clock_error_ppm") if getattr(arguments, name)]
        for name in [*_options.given(arguments, _OF_FRAMES), *not_zero]:
            hint = f"; see {_INSTEAD[name]}" if name in _INSTEAD else ""
            raise ValueError(f"{_flag(name)} does not apply to the packets waveform{hint}")
        senders = (arguments.senders, arguments.users, _SENDERS)
        self.senders = next(count for count in senders if count is not None)
        packets = arguments.frames if arguments.packets is None else arguments.packets
        self.packets = _checks.integer("--packets", packets, 1, _MAX_PACKETS)
        self._options = _options.given(arguments, _OF_THE_SCENE)
        if arguments.payload_len:
            ranges = [*map(_lengths, arguments.payload_len)]
            fmt.burst_len(max(lengths[-1] for lengths in ranges))  # checks it
            self._options["payload_len"] = [length for lengths in ranges for length in lengths]
        if arguments.load is not None:
            self._options["traffic"] = "poisson"
        model = _options.channel_options(arguments)["model"]
        if isinstance(model, np.ndarray):
            ChannelModel(arguments.antennas, 1, model)  # checks the shape and the values
            # Matrices (..., N, K) stand side by side: any column may be a burst's channel.
            self._options["channels"] = np.hstack(list(model.reshape(-1, *model.shape[-2:])))
        elif model != "rayleigh":
            raise ValueError(f"the packets waveform takes --channel rayleigh or a file: {model}")
        self._arguments, self._fmt = arguments, fmt
        self._interferers = _options.interferers(arguments)
        scene = self._scene()
        if arguments.load is None:
            spacing = 2 * scene.burst_len / self.senders
        else:
            spacing = scene.mean_burst_len / arguments.load
        self.samples = self.packets * spacing + 2 * scene.burst_len

    def _scene(self) -> Scene:
        arguments = self._arguments
        scene = self._fmt, arguments.antennas, self.senders, arguments.snr_db
        return Scene(*scene, bursts=self.packets, seed=arguments.seed, **self._options)

    def pieces(self) -> Iterator[tuple[np.ndarray, list[Sent]]]:
        """From the start: samples (time, N), and the bursts that begin in them."""
        scene, arguments = self._scene(), self._arguments
        others = ChannelStream(
            as_frames(self._fmt, 1)[0],
            ChannelModel(arguments.antennas, 1),
            _NO_NOISE_DB,
            arguments.seed,
            coherence_len=0,
            interferers=self._interferers,
        )
        while not scene.finished:
            y, sent = scene.read(_PIECE)
            if self._interferers:
                y += others.process(np.zeros((1, _PIECE), np.complex64))
            yield y.T, sent
