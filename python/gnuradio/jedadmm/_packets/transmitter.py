"""The packet transmitter block."""

import weakref
from collections import deque
from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._block import WORK_DONE, Block
from gnuradio.jedadmm._burst_tags import check_length_tag
from gnuradio.jedadmm._channel_emulator import BURST
from gnuradio.jedadmm._lifetime import top_block_of
from gnuradio.jedadmm._pdus.inbox import QUEUE_BYTES, Inbox
from gnuradio.jedadmm._pdus.sender import TAIL, write_due_tags
from gnuradio.jedadmm._receipts import END_OF_BURST
from gnuradio.jedadmm._tags import Tag
from jedadmm import PacketFormat, _checks
from jedadmm._packets.format import check_packet_format

_CONTINUOUS: "weakref.WeakValueDictionary[int, packet_transmitter]" = weakref.WeakValueDictionary()


class packet_transmitter(Block):
    """One independent sender: each PDU on the port `pdu` becomes one burst on the stream.

    A PDU has 1 to 4,096 bytes. Its burst is `fmt.modulate(data, sender)`, with the tags `tx_sob`,
    `tx_eob`, `sender`, a length tag, and the `tx_time` of the PDU's metadata if it has one.

    Args:
        fmt: the packet format.
        sender: a number from 0 to 255, which the receiver reports.
        continuous: send zeros between the bursts, and no tag but `sender`. A simulation needs this
            to add senders up, and a Throttle block or a radio must then set the pace. The
            continuous transmitters of a flowgraph end together, when all have sent everything.
        length_tag: the key under which each burst gives its length; None is "packet_len".
        queue_bytes: of PDUs that may wait. Any that come beyond it are dropped.
    """

    def __init__(
        self,
        fmt: PacketFormat,
        sender: int = 0,
        *,
        continuous: bool = False,
        length_tag: str | None = None,
        queue_bytes: int = QUEUE_BYTES,
    ) -> None:
        check_packet_format(fmt)
        super().__init__("jedadmm packet_transmitter", [], [np.complex64])
        self.fmt = fmt
        self.set_sender(sender)
        self._continuous = _checks.flag("continuous", continuous)
        self._length_tag = check_length_tag(length_tag) or "packet_len"
        self._inbox = Inbox(self, fmt, queue_bytes)
        [self._queue] = self._inbox.queues
        self._clear()
        if continuous:
            _CONTINUOUS[id(self)] = self

    def set_sender(self, sender: int) -> None:
        """Change the sender's number, from the next burst."""
        self.sender = _checks.integer("sender", sender, 0, self.fmt.max_sender)

    def sent_pdus(self) -> int:
        """The PDUs whose burst has been made."""
        return self._queue.sent

    def dropped_pdus(self) -> int:
        """The PDUs that found `queue_bytes` waiting already."""
        return self._queue.dropped

    def refused_pdus(self) -> int:
        """The messages that were no PDUs of bytes, or had a wrong length."""
        return self._inbox.refused

    def stop(self) -> bool:
        """Called by the scheduler."""
        self._inbox.warn_of_unsent()
        self._finished = True
        return super().stop()

    def _restart(self) -> None:
        self._inbox.restart()
        self._clear()

    def _clear(self) -> None:
        self._burst = np.empty(0, np.complex64)  # made, and not yet written
        self._written = self._busy_until = 0
        self._finished = False
        # A channel emulator that is given a frame format then keeps one channel throughout.
        self._tags = deque([self._tag(0, pmt.symbol_to_string(BURST), pmt.PMT_T)])

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """With nothing to send it returns 0, and the scheduler then waits for a message."""
        out, count = outputs[0], 0
        while count < len(out) and (len(self._burst) or self._queue):
            if not len(self._burst):
                self._make(self._written + count)
            part, self._burst = np.split(self._burst, [len(out) - count])
            out[count : count + len(part)] = part
            count += len(part)
        if not count:
            self._finished = self._inbox.is_finished()
            if not self._continuous:
                return WORK_DONE if self._finished else 0
            if self._finished and self._all_have_finished():
                return WORK_DONE
            out[:], count = 0, len(out)
        write_due_tags(self, 1, self._tags, self._written, count)
        self._written += count
        return count

    def _make(self, first: int) -> None:
        data, time = self._queue.take()
        sender = self.sender
        self._burst = self.fmt.modulate(data, sender)
        self._busy_until = first + len(self._burst)
        self._tags.append(self._tag(first, "sender", pmt.from_long(sender)))
        if self._continuous:
            return
        values = {"tx_sob": pmt.PMT_T, self._length_tag: pmt.from_long(len(self._burst))}
        if time is not None:
            values["tx_time"] = time
        self._tags += (self._tag(first, name, value) for name, value in values.items())
        self._tags.append(self._tag(self._busy_until - 1, END_OF_BURST, pmt.PMT_T))

    def _tag(self, position: int, name: str, value: Any) -> Tag:
        return Tag(position, name, pmt.intern(name), value, self.gateway.alias_pmt())

    def _all_have_finished(self) -> bool:
        """A block that adds streams ends with the shortest, and would cut the others' bursts."""
        top_block = top_block_of(self)
        known = (reference() for reference in _CONTINUOUS.valuerefs())
        peers = [p for p in known if p is not None and top_block and top_block_of(p) is top_block]
        return all(p._finished and p._busy_until + TAIL <= self._written for p in [self, *peers])
