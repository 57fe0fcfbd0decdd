"""Getting the last packets out of a stream that has paused, and may or may not go on."""

from collections import deque
from dataclasses import replace

import numpy as np

from jedadmm._packets.format import PacketFormat
from jedadmm._packets.header import CODE_RATES, MODULATIONS
from jedadmm._packets.receiver import Packet, PacketReceiver
from jedadmm._warnings import Warn

_MOST_VALUES = 1 << 23  # kept, on all antennas together


def longest_wait(receiver: PacketReceiver) -> int:
    """The most samples from a burst's start until its packet is returned."""
    slowest = PacketFormat(MODULATIONS[0], float(CODE_RATES[0]), receiver.fmt.samples_per_symbol)
    return receiver.max_delay + slowest.burst_len(slowest.max_payload_len)


class PausingReceiver:
    """A `PacketReceiver` that can also `peek`. No packet is returned twice.

    `flush` would lose a burst that a pause cuts in two. So a second receiver is given the latest
    samples and flushed, while the first goes on as if nothing had happened.

    Attributes:
        receiver: the first one.
        wait: its `longest_wait`.
    """

    def __init__(self, fmt: PacketFormat, antennas: int, backend: str, warn: Warn) -> None:
        self.receiver = PacketReceiver(fmt, antennas, backend=backend, warn=warn)
        self.wait, self._backend = longest_wait(self.receiver), backend
        self._keep = min(self.wait, max(_MOST_VALUES // antennas, 2 * self.receiver.max_delay))
        self._latest: deque[np.ndarray] = deque()
        self._kept = 0
        self._returned: dict[tuple[int, bytes], list[Packet]] = {}

    def process(self, y: np.ndarray) -> list[Packet]:
        """As `PacketReceiver.process`. The caller must leave `y` as it is."""
        self._latest.append(y)
        self._kept += y.shape[1]
        while self._kept - self._latest[0].shape[1] >= self._keep:
            self._kept -= self._latest.popleft().shape[1]
        return self._new(self.receiver.process(y))

    def flush(self) -> list[Packet]:
        """As `PacketReceiver.flush`."""
        self._latest.clear()
        self._kept = 0
        return self._new(self.receiver.flush())

    def peek(self) -> list[Packet]:
        """The packets that `flush` would give now."""
        first, now = self.receiver, self.receiver.counts.samples
        second = PacketReceiver(first.fmt, first.antennas, backend=self._backend, warn=_unsaid)
        found = [packet for y in self._latest for packet in second.process(y)] + second.flush()
        placed = (replace(packet, sample=packet.sample + now - self._kept) for packet in found)
        return self._new([p for p in placed if p.sample + p.length > now - first.max_delay])

    def _new(self, packets: list[Packet]) -> list[Packet]:
        """Those that were not returned before. One sender's bursts cannot overlap."""
        new = []
        for packet in packets:
            key = packet.sender, packet.payload
            alike = self._returned.pop(key, [])
            if all(2 * abs(packet.sample - other.sample) > packet.length for other in alike):
                alike.append(packet)
                new.append(packet)
            self._returned[key] = list(filter(self._may_come_again, alike))
        while self._returned:
            oldest = next(iter(self._returned))
            if any(map(self._may_come_again, self._returned[oldest])):
                break
            del self._returned[oldest]
        return new

    def _may_come_again(self, packet: Packet) -> bool:
        now = self.receiver.counts.samples
        return packet.sample + packet.length > now - 2 * self.receiver.max_delay


def _unsaid(_kind: str, _message: object) -> None:
    """The first receiver warns of the same samples."""
