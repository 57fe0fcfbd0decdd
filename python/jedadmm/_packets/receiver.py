"""The receiver of packets: from a stream's pieces to hops, and from bursts to packets."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks, _kernel
from jedadmm._packets import header as headers
from jedadmm._packets.collisions import LOOKAHEAD, MARGIN, PATIENCE, Collisions
from jedadmm._packets.format import PacketFormat, check_packet_format
from jedadmm._packets.native import NativeSteps
from jedadmm._packets.noise import BLOCK
from jedadmm._packets.pulse import SPAN
from jedadmm._packets.reader import Burst
from jedadmm._packets.steps import Steps
from jedadmm._warnings import SparseWarnings, Warn

MAX_ANTENNAS = 32
_HOP = 4096  # symbols: the stream is always processed in these steps, however it is cut
_MAX_OFFSET, _MAX_SYMBOL_OFFSET = 0.055, 0.21  # cycles per sample, and per symbol
_MAX_SNR_DB = 100.0


@dataclass(frozen=True)
class Packet:
    """A packet that passed its CRC.

    Attributes:
        payload: its bytes.
        sender: the number that was given to `PacketFormat.modulate`.
        sample: where the burst's first sample lies in the stream, counted from 0 and rounded. With
            echoes it is that of the strongest path.
        frequency_offset: of its carrier from the receiver's, in cycles per sample.
        snr_db: its Es/N0, averaged over the antennas. N0 is that of the quietest samples nearby,
            once the decoded bursts are gone and interferers are nulled.
        length: of the burst in samples, without its closing silence.
        modulation, code_rate: those of its sender's format.
    """

    payload: bytes
    sender: int
    sample: int
    frequency_offset: float
    snr_db: float
    length: int
    modulation: str
    code_rate: float


class PacketCounts(NamedTuple):
    """What a `PacketReceiver` has met since it was made.

    Attributes:
        samples: taken in, on each antenna.
        seen: bursts whose header passed. Each is delivered, has failed, or still waits.
        delivered: packets returned.
        failed: bursts whose payload was given up.
    """

    samples: int
    seen: int
    delivered: int
    failed: int


class PacketReceiver:
    """Receives the packets of any number of independent transmitters, also where they collide.

    Args:
        fmt: only its `samples_per_symbol` must be the senders'.
        antennas: 1 to 32.
        backend: "auto" takes the kernel if it is built; "native" or "numpy" insists on one.
        warn: takes a kind of trouble and a message; by default they go to the package's log.

    Attributes:
        max_frequency_offset: the carriers searched, to each side, in cycles per sample.
        delay: a packet that can be decoded when its burst ends is returned before this many more
            samples have been given.
        max_delay: the same for one that has to wait until later bursts are subtracted.

    >>> fmt = PacketFormat()
    >>> receiver = PacketReceiver(fmt, antennas=1)
    >>> packets = receiver.process(fmt.modulate(b"hello", sender=7)[None]) + receiver.flush()
    >>> [(packet.sender, packet.payload, packet.sample) for packet in packets]
    [(7, b'hello', 0)]
    """

    def __init__(
        self, fmt: PacketFormat, antennas: int, *, backend: str = "auto", warn: Warn | None = None
    ) -> None:
        self.fmt = check_packet_format(fmt)
        self.antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._symbol = symbol = fmt.samples_per_symbol
        self._hop = _HOP * symbol
        self.max_frequency_offset = min(_MAX_OFFSET, _MAX_SYMBOL_OFFSET / symbol)
        self.delay = self._hop + MARGIN * symbol
        self.max_delay = self._hop + PATIENCE * symbol
        self._warn = warn or SparseWarnings()
        if _checks.choice("backend", backend, ("auto", "native", "numpy")) == "auto":
            backend = _kernel.default_backend()
        steps = NativeSteps if backend == "native" else Steps
        self._steps = steps(symbol, np.zeros((antennas, 4 * self._hop), np.complex64))
        self._samples = self._delivered = self._seen = self._failed = 0
        self._begin()

    @property
    def counts(self) -> PacketCounts:
        """The samples and the bursts so far."""
        seen, failed = self._seen + self._collisions.seen, self._failed + self._collisions.failed
        return PacketCounts(self._samples, seen, self._delivered, failed)

    def process(self, y: ArrayLike) -> list[Packet]:
        """Take the stream's next samples (N, samples), and return the packets that they complete.

        Those of one hop are in the order of their starts, but one that had to wait comes later.
        """
        samples, packets, taken = self._checked(y), [], 0
        while taken < samples.shape[1]:
            piece = samples[:, taken : taken + self._done + self._hop - self._filled]
            self._steps.y[:, self._filled : self._filled + piece.shape[1]] = piece
            taken += piece.shape[1]
            self._filled += piece.shape[1]
            self._samples += piece.shape[1]
            if self._filled == self._done + self._hop:
                packets += self._advance()
        return packets

    def flush(self) -> list[Packet]:
        """End the stream, and return its last packets.

        Further samples are a new stream, whose numbers go on from this one's.
        """
        packets: list[Packet] = []
        silent = 0
        while silent < LOOKAHEAD * self._symbol:
            self._steps.y[:, self._filled : self._done + self._hop] = 0
            silent += self._done + self._hop - self._filled
            packets += self._advance()
        self._collisions.give_up()
        _, self._seen, _, self._failed = self.counts
        self._begin()
        return packets

    def _begin(self) -> None:
        """Start a stream after silence. `_origin` is the number of the buffer's first sample."""
        margin = MARGIN * self._symbol
        self._done = self._filled = 2 * margin
        self._steps.y[:, : self._done] = 0
        self._origin = self._samples - self._done
        self._collisions = Collisions(self._steps, self.max_frequency_offset, margin)

    def _checked(self, y: ArrayLike) -> np.ndarray:
        samples = np.asarray(y)
        if samples.dtype.kind not in "cfiu":
            raise TypeError(f"y must hold complex samples, not {samples.dtype}")
        if samples.ndim == 1 and self.antennas == 1:
            samples = samples[None]
        if samples.ndim != 2 or len(samples) != self.antennas:
            raise ValueError(
                f"y must have shape ({self.antennas}, samples), with a row for each antenna, not "
                f"{samples.shape}"
            )
        if samples.dtype.kind != "c" and samples.any():
            raise TypeError(f"y must hold complex samples, not {samples.dtype}: join I and Q first")
        if samples.dtype != np.complex64:
            with np.errstate(over="ignore", invalid="ignore"):
                return samples.astype(np.complex64)
        return samples

    def _advance(self) -> list[Packet]:
        """Process the hop that has just been filled."""
        end = self._done + self._hop
        overloads, mirrored = self._collisions.overloads, self._collisions.mirrored
        if self._steps.condition(self._done, end):
            self._warn("not finite", "samples that are NaN, infinite or huge are taken as lost")
        self._done = self._filled = end
        bursts = self._collisions.resolve(end, self._hop)
        if self._collisions.overloads > overloads:
            self._warn("overload", "too many bursts collide: some of them are not tried")
        if self._collisions.mirrored > mirrored:
            self._warn(
                "mirrored",
                "bursts arrive with their spectrum inverted, as when a radio swaps I and Q: "
                "conjugate the samples to receive them",
            )
        packets = []
        if bursts:
            first = max(int(min(burst.start for burst in bursts)) - self._hop // 4, 0)
            noise = self._steps.noise_power(first + (end - first) % BLOCK, end)
            packets = sorted((self._packet(b, noise) for b in bursts), key=lambda p: p.sample)
            self._delivered += len(packets)
        self._make_room()
        return packets

    def _make_room(self) -> None:
        y = self._steps.y
        if self._done + self._hop <= y.shape[1]:
            return
        first = max(self._collisions.first_needed(), 0)
        kept = y[:, first : self._done]
        if 2 * kept.shape[1] > y.shape[1]:  # a burst is long, or has to wait
            self._steps.use(np.zeros((len(y), 2 * kept.shape[1] + 2 * self._hop), np.complex64))
        for row, samples in zip(self._steps.y, kept, strict=True):
            row[: len(samples)] = samples
        self._collisions.move(first)
        self._origin += first
        self._done = self._filled = kept.shape[1]

    def _packet(self, burst: Burst, noise: float) -> Packet:
        assert burst.track
        symbols = burst.plan.layout.length
        snr_db = 10 * (math.log10(burst.energy / symbols + 1e-300) - math.log10(noise + 1e-300))
        return Packet(
            burst.payload,
            burst.header.sender,
            self._origin + round(burst.track.sync.start - SPAN * self._symbol / 2),
            burst.track.mean_frequency(symbols, self._symbol),
            min(snr_db, _MAX_SNR_DB),
            (symbols + SPAN) * self._symbol,
            headers.MODULATIONS[burst.header.modulation],
            float(headers.CODE_RATES[burst.header.code_rate]),
        )
