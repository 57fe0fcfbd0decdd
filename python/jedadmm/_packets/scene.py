"""A simulated channel full of independent senders, as an endless stream in bounded memory."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jedadmm import _checks
from jedadmm._packets.format import PacketFormat, check_packet_format
from jedadmm._packets.receiver import MAX_ANTENNAS, Packet
from jedadmm._radio.samples import FREQUENCIES, PHASES, Interpolator, phasor, wiener_taps
from jedadmm._signal.channels import complex_normal

TRAFFIC = ("collisions", "poisson", "continuous")
_REACH = 8  # samples, of the interpolator


class Sent(NamedTuple):
    """A burst in a scene. The fields are `Packet`'s; `snr_db` is that after fading."""

    payload: bytes
    sender: int
    sample: float
    frequency_offset: float
    snr_db: float
    length: int


@functools.cache
def _interpolator() -> Interpolator:
    return Interpolator(wiener_taps(1.0 * (FREQUENCIES < 0.35), _REACH, PHASES), 1)


def propagate(burst: np.ndarray, delay: float, clock: float, frequency: float) -> np.ndarray:
    """A burst as another radio samples it: `delay` samples late, longer by the share `clock`, and
    with its carrier off by `frequency` cycles a sample."""
    count, run = math.ceil(delay + len(burst) * (1 + clock)), Interpolator.RUN
    padding = math.ceil(delay) + 4 * run
    starts = padding + (np.arange(0, count, run) - delay) / (1 + clock)
    samples = _interpolator()(np.pad(burst.astype(np.complex64), padding)[:, None], starts)
    return samples.ravel()[:count] * phasor(frequency * np.arange(count))


def delivered(sent: Iterable[Sent], packets: Iterable[Packet]) -> int:
    """How many of the bursts sent are among the packets."""
    received = {(packet.sender, packet.payload) for packet in packets}
    return sum((burst.sender, burst.payload) in received for burst in sent)


class Scene:
    """Senders of random payloads, in white noise. Each burst has its own start, carrier, clock and
    channel. The samples depend on the seed, and not on how they are read.

    Args:
        fmt: the senders' format.
        antennas: of the receiver.
        senders: how many there are; they are numbered from 0.
        snr_db: each one's mean Es/N0 at an antenna. The noise has a variance of 10^(−snr_db / 10).
        traffic: "collisions" has rounds in which all senders start within half the shortest
            burst, so that all overlap. "poisson" has bursts start at random, with senders taking
            turns. With "continuous", each sender starts a burst every `burst_len` samples.
        load: for "poisson", the mean number of bursts that start in a burst's mean length.
        payload_len: in bytes; or several lengths, of which each burst takes one at random.
        spread_db: each burst is stronger than `snr_db` by a uniform draw of up to this.
        max_offset: of a carrier, in cycles per sample; by default 0.1 cycles a symbol.
        max_clock_ppm: of a sender's clock.
        echo_symbols: if not 0, there are three paths of equal mean power: the first, one this many
            symbols later, and one at random between them.
        fading: Rayleigh if true, and otherwise a random phase on each antenna.
        channels: a matrix (at least `antennas` rows, any columns). Each path is then a random
            column, on rows that are drawn once; the columns are scaled to unit mean power.
        interferers_db: the powers of interferers, each white noise through a fixed channel, over a
            sender's mean symbol energy.
        distort: what a sender's radio does to each burst, before the channel.
        bursts: how many are sent in all; None for no end.
        seed: of everything.

    Attributes:
        burst_len, mean_burst_len: the longest burst and the mean, in samples.
        finished: whether the last of `bursts` has been read to its end.

    >>> y, sent = Scene(PacketFormat(), antennas=4, senders=3).read(4000)
    >>> y.shape, len(sent)
    ((4, 4000), 3)
    """

    def __init__(
        self,
        fmt: PacketFormat,
        antennas: int,
        senders: int = 4,
        snr_db: float = 10.0,
        *,
        traffic: str = "collisions",
        load: float = 1.0,
        payload_len: int | Sequence[int] = 100,
        spread_db: float = 0.0,
        max_offset: float | None = None,
        max_clock_ppm: float = 40.0,
        echo_symbols: float = 0.0,
        fading: bool = True,
        channels: np.ndarray | None = None,
        interferers_db: Iterable[float] = (),
        distort: Callable[[np.ndarray], np.ndarray] = np.asarray,
        bursts: int | None = None,
        seed: int = 0,
    ) -> None:
        self.fmt, symbol = check_packet_format(fmt), fmt.samples_per_symbol
        self.antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self.senders = _checks.integer("senders", senders, 1, fmt.max_sender + 1)
        self._payload_lens = [*payload_len] if isinstance(payload_len, Iterable) else [payload_len]
        lengths = [fmt.burst_len(length) for length in self._payload_lens]
        if not lengths:
            raise ValueError("payload_len must give at least one length")
        self.burst_len, self._shortest = max(lengths), min(lengths)
        self.mean_burst_len = sum(lengths) / len(lengths)
        self._snr_db = _checks.real("snr_db", snr_db, -100, 200)
        self._traffic = _checks.choice("traffic", traffic, TRAFFIC)
        self._load = _checks.real("load", load, 1e-6, 1000)
        self._spread_db = _checks.real("spread_db", spread_db, 0, 100)
        offset = 0.1 / symbol if max_offset is None else max_offset
        self._max_offset = _checks.real("max_offset", offset, 0, 0.5, unit="cycles per sample")
        self._max_clock = 1e-6 * _checks.real("max_clock_ppm", max_clock_ppm, 0, 1000)
        self._echo = symbol * _checks.real("echo_symbols", echo_symbols, 0, 100)
        self._fading = _checks.flag("fading", fading)
        self._distort = distort
        self._left = math.inf if bursts is None else _checks.integer("bursts", bursts, 0)
        seeds = np.random.SeedSequence(_checks.integer("seed", seed, 0)).spawn(3)
        self._rng, self._start_rng, self._noise_rng = map(np.random.default_rng, seeds)
        self._channels = None if channels is None else self._some_rows(channels)
        gains = [
            10 ** (_checks.real("interferers_db", db, -100, 100) / 20) for db in interferers_db
        ]
        mixing = complex_normal(self._rng, (self.antennas, len(gains))) * gains
        self._mixing = mixing.astype(np.complex64)
        self._starts = self._schedule()
        self._next = next(self._starts)
        self._position = 0
        self._on_air: list[tuple[int, np.ndarray]] = []

    @property
    def finished(self) -> bool:
        return not self._left and not self._on_air

    def read(self, count: int) -> tuple[np.ndarray, list[Sent]]:
        """The next samples, as complex64 (N, count), and the bursts that start in them."""
        first, end = self._position, self._position + _checks.integer("count", count, 0)
        white = complex_normal(self._noise_rng, (count, self.antennas + self._mixing.shape[1])).T
        y = np.ascontiguousarray(white[: self.antennas]) * np.float32(10 ** (-self._snr_db / 20))
        for channel, signal in zip(self._mixing.T, white[self.antennas :], strict=True):
            y += channel[:, None] * signal
        sent = []
        while self._left and self._next[0] < end:
            sent.append(self._send(*self._next))
            self._next, self._left = next(self._starts), self._left - 1
        for start, samples in self._on_air:
            low, high = max(start, first), min(start + samples.shape[1], end)
            y[:, low - first : high - first] += samples[:, low - start : high - start]
        self._on_air = [(start, x) for start, x in self._on_air if start + x.shape[1] > end]
        self._position = end
        return y, sent

    def read_all(self) -> tuple[np.ndarray, list[Sent]]:
        """The rest of a scene that has a number of `bursts`, at once."""
        if math.isinf(self._left):
            raise ValueError("the scene has no end: give it a number of bursts")
        parts = [self.read(self.burst_len)]
        while not self.finished:
            parts.append(self.read(self.burst_len))
        return np.hstack([y for y, _ in parts]), [burst for _, sent in parts for burst in sent]

    def _some_rows(self, channels: np.ndarray) -> np.ndarray:
        matrix = _checks.finite_array("channels", channels)
        if matrix.ndim != 2 or len(matrix) < self.antennas or not matrix.any():
            raise ValueError(f"channels must be a matrix of at least {self.antennas} rows")
        rows = matrix[self._rng.choice(len(matrix), self.antennas, replace=False)]
        return rows / np.sqrt(np.maximum(np.mean(np.abs(rows) ** 2, 0), 1e-300))

    def _schedule(self) -> Iterator[tuple[float, int]]:
        """Each burst's start and sender, in order of time."""
        rng, length, time = self._start_rng, self.burst_len, self.burst_len / 8
        offsets = rng.uniform(0, length, self.senders)
        while True:
            if self._traffic == "poisson":
                for sender in range(self.senders):
                    time += rng.exponential(self.mean_burst_len / self._load)
                    yield time, sender
                continue
            if self._traffic == "collisions":
                offsets = rng.uniform(0, self._shortest / 2, self.senders)
            yield from sorted(zip((time + offsets).tolist(), range(self.senders), strict=True))
            time += length * (2 if self._traffic == "collisions" else 1)

    def _send(self, start: float, sender: int) -> Sent:
        rng, lengths = self._rng, self._payload_lens
        payload = rng.bytes(lengths[rng.integers(len(lengths))])
        burst = self._distort(self.fmt.modulate(payload, sender))
        frequency, clock = rng.uniform(-1, 1, 2) * (self._max_offset, self._max_clock)
        delays = [0, rng.uniform(0, self._echo), self._echo] if self._echo else [0]
        if self._channels is not None:
            gains = rng.choice(self._channels, len(delays), axis=1)
        elif self._fading:
            gains = complex_normal(rng, (self.antennas, len(delays)))
        else:
            gains = phasor(rng.random((self.antennas, len(delays))))
        gains = gains * 10 ** (rng.uniform(0, self._spread_db) / 20) / math.sqrt(len(delays))
        paths = [propagate(burst, start % 1 + delay, clock, frequency) for delay in delays]
        samples = np.zeros((self.antennas, len(paths[-1])), np.complex64)
        for gain, path in zip(gains.T.astype(np.complex64), paths, strict=True):
            samples[:, : len(path)] += gain[:, None] * path
        self._on_air.append((math.floor(start), samples))
        snr_db = self._snr_db + 10 * math.log10(np.sum(np.abs(gains) ** 2) / self.antennas + 1e-30)
        return Sent(payload, sender, start, float(frequency), snr_db, len(burst))
