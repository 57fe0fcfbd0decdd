"""A sweep, and the batches of frames into which it divides."""

import functools
import hashlib
import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jedadmm import _checks
from jedadmm._receiver.detection import Detection
from jedadmm._receiver.receiver import Receiver
from jedadmm._signal.channels import ChannelModel
from jedadmm._signal.formats import Format, frame_items
from jedadmm._signal.frame import check_antennas
from jedadmm._signal.interferer import Interferers, check_interferers
from jedadmm._signal.link import SimulatedFrames, noise_variance, simulate_frames
from jedadmm._signal.stored_format import describe
from jedadmm._sweeps.counts import Counts

MAX_POINTS = 1000

# These two and `Sweep.frames` decide which frames a seed gives, so stored counts depend on them.
_CHUNK_SAMPLES = 1 << 17
_MAX_CHUNKS = 16


@dataclass(frozen=True)
class StopRule:
    """Stop at `errors` wrong bits in at least `error_frames` frames, or at `max_frames`.

    With a code, that many frames must have lost a packet.
    """

    errors: int = 1000
    error_frames: int = 50
    max_frames: int = 5000

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            _checks.integer(name, value, 1)

    def progress(self, counts: Iterable[Counts]) -> float:
        """From 0 to 1, which is reached once every receiver may stop."""
        shares = []
        for c in counts:
            error_frames = (c.packets or c).error_frames
            enough = min(c.errors / self.errors, error_frames / self.error_frames, 1.0)
            shares.append(max(enough, c.frames / self.max_frames))
        return min(shares)


class Batch(NamedTuple):
    """One task: the frames from number `start` on, at one SNR."""

    snr_db: float
    start: int
    frames: int


class Sweep:
    """Receivers to compare on the same frames. It holds model files by value, so it can travel.

    Args:
        fmt: the frame format, or a grid.
        channel: the arguments of `ChannelModel`, but for `users`.
        receivers: for each label, the arguments of `Receiver` that follow `fmt`.
        snr_db: the points.
        stop: when a point is finished.
        seed: with the format, the channel and the SNR, it fixes the frames.
        known_noise: whether the receivers are told the noise variance (not the interference).
        interferers: as for `simulate_frames`.
        fading: its `doppler`, `delay_profile` and `delay_spread`, or some of them.
    """

    def __init__(
        self,
        fmt: Format,
        channel: Mapping[str, Any],
        receivers: Mapping[str, Mapping[str, Any]],
        snr_db: Iterable[float],
        stop: StopRule,
        seed: int = 0,
        known_noise: bool = False,
        interferers: Interferers = (),
        fading: Mapping[str, Any] | None = None,
    ) -> None:
        self.fmt, self.stop, self.known_noise = fmt, stop, known_noise
        self.seed = _checks.integer("seed", seed, 0)
        self.snr_db = _points(snr_db)
        self.interferers = check_interferers(interferers)
        _checks.frame_size("interferers", len(self.interferers), frame_items(fmt))
        self.channel = ChannelModel(users=fmt.users, **channel)
        samples = max(check_antennas(fmt, self.channel.antennas), fmt.users) * frame_items(fmt)
        self._chunk = max(1, _CHUNK_SAMPLES // samples)
        self.fading = dict(fading or {})
        if not self.fading.get("doppler"):
            self.fading.pop("doppler", None)  # one sweep has one name
        no_frames = simulate_frames(fmt, self.channel, 0, 0, **self.fading).y
        for options in receivers.values():
            Receiver(fmt, **options).detect(no_frames)  # fails now if it does not suit the link
        self.receivers = {label: _by_value(options) for label, options in receivers.items()}
        self._channel_settings = {name: _stored(value) for name, value in channel.items()}

    def settings(self) -> dict[str, Any]:
        """Everything that a batch's counts depend on, as JSON values."""
        interferers = [asdict(interferer) for interferer in self.interferers]
        return {
            **describe(self.fmt),
            **self._channel_settings,
            **self.fading,
            **({"interferers": interferers} if interferers else {}),
            "seed": self.seed,
            "known_noise": self.known_noise,
            "receivers": {
                label: {name: _stored(value) for name, value in options.items()}
                for label, options in self.receivers.items()
            },
        }

    def extent(self) -> dict[str, Any]:
        """How far the sweep goes, as JSON values."""
        return {"snr_db": self.snr_db, **asdict(self.stop)}

    def name(self) -> str:
        """A file name that other sweeps do not share."""
        text = json.dumps([self.settings(), self.extent()], sort_keys=True)
        return f"{self.channel.antennas}x{self.fmt.users}-{_digest(text.encode())[:8]}"

    def batch(self, snr_db: float, start: int) -> Batch:
        """The batch at `start`. Batches grow, so that easy points stop soon and tasks are few."""
        chunks = min(1 + start // (4 * self._chunk), _MAX_CHUNKS)
        return Batch(snr_db, start, min(chunks * self._chunk, self.stop.max_frames - start))

    def frames(self, batch: Batch) -> Iterator[SimulatedFrames]:
        """A batch's frames, a few at a time. They are the same whoever draws them, and when."""
        end = batch.start + batch.frames
        point = round((batch.snr_db + 300) * 1e6)
        for start in range(batch.start, end, self._chunk):
            seed = np.random.SeedSequence(self.seed, spawn_key=(point, start))
            count = min(self._chunk, end - start)
            yield simulate_frames(
                self.fmt,
                self.channel,
                batch.snr_db,
                count,
                seed,
                interferers=self.interferers,
                **self.fading,
            )

    def count(self, batch: Batch) -> dict[str, Counts]:
        """Run every receiver on a batch."""
        noise_var = noise_variance(self.fmt, batch.snr_db) if self.known_noise else None
        totals = dict.fromkeys(self.receivers, Counts())
        for sent in self.frames(batch):
            for label, options in self.receivers.items():
                out = _receiver(self.fmt, noise_var=noise_var, **options).detect(sent.y)
                totals[label] += replace(
                    count_errors(out.bits, sent.bits),
                    channel_error=_energy(out.channel - sent.channel),
                    channel_power=_energy(sent.channel),
                    packets=_count_lost_packets(out, sent),
                )
        return totals


def count_errors(bits: np.ndarray, sent: np.ndarray) -> Counts:
    """Compare two arrays of bits whose first axis is the frame."""
    wrong = (bits != sent).reshape(len(sent), -1)
    return Counts.of_frames(np.array([np.count_nonzero(row) for row in wrong]), wrong.shape[1])


def _count_lost_packets(out: Detection, sent: SimulatedFrames) -> Counts | None:
    if out.crc_ok is None:
        return None
    arrived = out.crc_ok & np.all(out.payload == sent.payload, axis=-1)
    return Counts.of_frames(np.count_nonzero(~arrived, axis=1), arrived.shape[1])


def _points(snr_db: Iterable[float]) -> list[float]:
    """The distinct SNRs in order. Too many are refused before all are read."""
    points = set()
    for value in snr_db:
        points.add(round(_checks.real("snr_db", value, -300, 300, unit="dB"), 6) + 0.0)
        if len(points) > MAX_POINTS:
            raise ValueError(f"snr_db has more than {MAX_POINTS} points")
    return sorted(points)


def _by_value(options: Mapping[str, Any]) -> dict[str, Any]:
    """A receiver's arguments, with the model's contents in place of its path."""
    if "model" not in options:
        return dict(options)
    return {**options, "model": Path(options["model"]).expanduser().read_bytes()}


@functools.lru_cache(maxsize=128)
def _receiver(fmt: Format, model: bytes | None = None, **options: Any) -> Receiver:
    if model is None:
        return Receiver(fmt, **options)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.pt")
        path.write_bytes(model)
        return Receiver(fmt, model=path, **options)


def _energy(values: np.ndarray) -> float:
    return float(np.sum(np.abs(values.astype(np.complex128)) ** 2))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _stored(value: Any) -> Any:
    """A setting as a JSON value, with a digest in place of a file or an array."""
    if isinstance(value, np.ndarray):
        value = repr(value.shape).encode() + value.astype("<c16").tobytes()
    return f"sha256:{_digest(value)}" if isinstance(value, bytes) else value
