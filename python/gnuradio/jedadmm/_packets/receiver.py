"""The packet receiver block."""

import copy
import time
from bisect import bisect_right
from collections import deque
from operator import itemgetter
from typing import Any

import numpy as np
import pmt

from gnuradio import blocks, gr
from gnuradio.jedadmm._block import WORK_DONE, Ports
from gnuradio.jedadmm._clock import Clock, check_sample_rate, count_stamps
from gnuradio.jedadmm._inlet import BlockWithInlet
from gnuradio.jedadmm._pace import Pace
from gnuradio.jedadmm._pdus.outbox import with_time
from gnuradio.jedadmm._pdus.ports import ALL_USERS
from gnuradio.jedadmm._radio.hierarchy import Hierarchy, ends
from gnuradio.jedadmm._tags import pmt_dict, read_tags
from jedadmm import Packet, PacketFormat, _checks
from jedadmm._packets.pauses import PausingReceiver
from jedadmm._packets.pulse import SPAN
from jedadmm._packets.receiver import MAX_ANTENNAS
from jedadmm._warnings import SparseWarnings

_PORT = pmt.intern(ALL_USERS)
_BUFFER_ITEMS = 1 << 16
_PAUSE_SECONDS = 0.2  # the scheduler asks a block that lacks input again after 0.25


class packet_receiver(Hierarchy):
    """Receives any number of independent senders, also where they collide: N streams in, PDUs out.

    Each packet that passes its CRC leaves once on the port `pdu`. Its metadata has `sender`,
    `sample`, `frequency_offset`, `snr_db`, `modulation` and `code_rate`, as `Packet` does, and
    `time` and `time_source`. The last packets leave when the stream ends or pauses.

    Args:
        fmt: the packet format. Only its `samples_per_symbol` must be the senders'.
        antennas: N, from 1 to 32.
        sample_rate: in samples per second, for `time`. None follows `rx_rate` tags.
        backend: as for `PacketReceiver`.
        vector_in: one port of N-vectors in place of N ports.

    Attributes:
        delay, max_delay, max_frequency_offset: as for `PacketReceiver`.
    """

    def __init__(
        self,
        fmt: PacketFormat,
        antennas: int,
        *,
        sample_rate: float | None = None,
        backend: str = "auto",
        vector_in: bool = False,
    ) -> None:
        antennas = _checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        inputs = Ports(antennas, np.complex64, _checks.flag("vector_in", vector_in))
        self._finder = finder = _Finder(fmt, inputs, check_sample_rate(sample_rate), backend)
        super().__init__("packet_receiver", finder.input_signature(), finder, streams_out=False)
        receiver, ports = finder.stream.receiver, len(inputs.signature)
        self.fmt, self.max_frequency_offset = fmt, receiver.max_frequency_offset
        self.delay, self.max_delay = receiver.delay, receiver.max_delay
        self._join(ends(self, ports), ends(finder.inlet, ports))
        self._join(ends(finder.inlet, ports), ends(finder, ports))
        self.connect(finder, blocks.null_sink(gr.sizeof_char))
        self._expose([ALL_USERS], inward=False)

    def received_pdus(self) -> int:
        """The packets that passed their CRC."""
        return self._finder.received

    def lost_pdus(self) -> int:
        """The bursts whose header was read, and whose payload failed."""
        return self._finder.stream.receiver.counts.failed


class _Finder(BlockWithInlet):
    """The receiver's work. Nothing is written to its output: the scheduler would not call a block
    without one when the input has paused or ended.
    """

    def __init__(
        self, fmt: PacketFormat, inputs: Ports, sample_rate: float | None, backend: str
    ) -> None:
        super().__init__("jedadmm packet_receiver", inputs.signature, [np.uint8])
        self._inputs, self._sample_rate = inputs, sample_rate
        self._warn = SparseWarnings(self._log.warn)
        self.stream = PausingReceiver(fmt, inputs.count, backend, self._warn)
        self.received = 0
        self._lead = SPAN * fmt.samples_per_symbol // 2  # samples before a burst's first symbol
        self.message_port_register_out(_PORT)
        self._size_buffers(1, _BUFFER_ITEMS, 0)
        self._pace: Pace = Pace(self._log.warn, _BUFFER_ITEMS, "use fewer antennas")
        self._restart()

    def _restart(self) -> None:
        self._origin, self._read = self.stream.receiver.counts.samples, 0
        self._clock = Clock(self._sample_rate, self._warn)
        self._clocks = deque([(0, copy.copy(self._clock))])  # as it stood from each sample on
        self._fed_at: float | None = None  # unless all that was fed has been looked at
        self._draining = False
        self._pace.restart()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """No input is needed in a pause, or to finish once the inlet has."""
        return [0 if self._has_paused() or self._input_has_ended() else 1] * ninputs

    def stop(self) -> bool:
        """Called by the scheduler, also for `lock`, after which the PDUs are still delivered."""
        if not self.error:
            self._publish(self.stream.flush())
        return super().stop()

    def _has_paused(self) -> bool:
        return self._fed_at is not None and time.monotonic() - self._fed_at > _PAUSE_SECONDS

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if count := min(map(len, inputs)):
            self._feed(inputs, count)
        elif self._draining:
            self._publish(self.stream.flush())
            return WORK_DONE
        elif self._input_has_ended():
            self._draining = True  # these inputs may have been measured before its last samples
        elif self._has_paused():
            self._fed_at = None
            self._publish(self.stream.peek())
        return 0

    def _feed(self, inputs: list[np.ndarray], count: int) -> None:
        samples = np.empty((self._inputs.count, count), np.complex64)
        self._inputs.read(inputs, samples)
        while len(self._clocks) > 1 and self._clocks[1][0] < self._read - self.stream.wait:
            self._clocks.popleft()
        tags = read_tags(self, len(inputs), count, self._read)
        self._pace.note_losses(count_stamps(tags))
        self._pace.note(count, count, self._clock.rate)
        for tag in tags:
            if tag.name in ("rx_time", "rx_rate"):
                self._clock.note([tag])
                self._clock.advance(tag.position)
                self._clocks.append((tag.position, copy.copy(self._clock)))
        self.gateway.consume_each(count)
        self._read += count
        self._publish(self.stream.process(samples))
        self._fed_at = time.monotonic()

    def _publish(self, packets: list[Packet]) -> None:
        for packet in packets:
            data = pmt.init_u8vector(len(packet.payload), list(packet.payload))
            self.received += 1
            self.gateway.message_port_pub(_PORT, pmt.cons(self._metadata(packet), data))

    def _metadata(self, packet: Packet) -> Any:
        sample = packet.sample - self._origin
        meta = pmt_dict(
            sender=pmt.from_long(packet.sender),
            sample=pmt.from_long(sample),
            frequency_offset=pmt.from_double(packet.frequency_offset),
            snr_db=pmt.from_double(packet.snr_db),
            modulation=pmt.intern(packet.modulation),
            code_rate=pmt.from_double(packet.code_rate),
        )
        # A burst survives an overflow at its very beginning; the stamp after that counts.
        passed = bisect_right(self._clocks, sample + self._lead, key=itemgetter(0))
        _, clock = self._clocks[max(passed - 1, 0)]
        if clock.stamp and clock.rate:
            return with_time(meta, clock.stamp.at(sample, clock.rate).to_pmt())
        if clock.stamp:
            self._warn(
                "no rate",
                "there is an rx_time tag but no rx_rate tag, so packets have the computer's time: "
                "give the receiver its sample_rate, in samples per second",
            )
        return with_time(meta, None)
