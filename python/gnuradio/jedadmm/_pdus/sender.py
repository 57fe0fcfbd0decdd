"""From the PDUs that wait to tagged bursts."""

from collections import deque
from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._block import WORK_DONE, Block, Ports
from gnuradio.jedadmm._channel_emulator import BURST
from gnuradio.jedadmm._pdus.inbox import Inbox
from gnuradio.jedadmm._receipts import END_OF_BURST, Receipt
from gnuradio.jedadmm._tags import FRAME_START, Tag, pmt_dict, write_tags
from jedadmm._radio.link import Modulator, to_streams
from jedadmm._radio.waveform import Waveform
from jedadmm._signal.formats import Format, frame_items

# When no other burst is waiting, a burst ends in silence: its own length and this many samples.
# That brings it through a channel's delay and the synchroniser's look-ahead, should no more come.
TAIL = 4096


def write_due_tags(block: Block, ports: int, tags: deque[Tag], written: int, count: int) -> None:
    """Move to the outputs those of `tags` that lie on the `count` items after `written` ones."""
    due = []
    while tags and tags[0].position < written + count:
        tag = tags.popleft()
        due.append(tag._replace(position=tag.position - written))
    write_tags(block, ports, due)


class Sender:
    """Does the work of a `block` whose input is PDUs: frames, or with a `waveform` its bursts."""

    def __init__(
        self,
        block: Block,
        fmt: Format,
        waveform: Waveform | None,
        outputs: Ports,
        length_tag: str | None,
        queue_bytes: int,
    ) -> None:
        self.inbox = Inbox(block, fmt, queue_bytes)
        self._fmt, self._waveform, self._outputs = fmt, waveform, outputs
        self._length_tag = length_tag or "packet_len"
        self._length = waveform.burst_len if waveform else frame_items(fmt)
        self._clear()

    def restart(self) -> None:
        """Begin a run, whose frames count from 0."""
        self.inbox.restart()
        self._clear()

    def _clear(self) -> None:
        self._modulate = Modulator(self._waveform) if self._waveform else None
        self._samples = np.empty((self._fmt.users, 0), np.complex64)  # made, and not yet written
        self._tags: deque[Tag] = deque()  # theirs, with positions counted from the run's start
        self._frames = self._written = 0

    def work(self, block: Block, outputs: list[np.ndarray]) -> int:
        """With nothing to send it returns 0, and the scheduler then waits for a message."""
        room = min(map(len, outputs))
        if not self._samples.size:
            if not any(self.inbox.queues):
                return WORK_DONE if self.inbox.is_finished() else 0
            self._make(max(room // self._length, 1), block.gateway.alias_pmt())
        count = self._outputs.write(outputs, self._samples[:, :room])
        write_due_tags(block, len(outputs), self._tags, self._written, count)
        self._samples, self._written = self._samples[:, count:], self._written + count
        return count

    def _make(self, most: int, source: Any) -> None:
        fmt = self._fmt
        payload, active, times = self._take(most)
        frames = to_streams(fmt, fmt.frame(fmt.modulate(fmt.encode(payload))))
        if self._modulate:
            frames = self._modulate(frames).T.reshape(fmt.users, len(payload), self._length)
        samples = np.where(active.T[..., None], frames, 0).reshape(fmt.users, -1)
        tail = self._length + TAIL if self._waveform and not any(self.inbox.queues) else 0
        self._samples = np.pad(samples, ((0, 0), (0, tail)))
        for index, time in enumerate(times):
            length = self._length + (tail if index == len(times) - 1 else 0)
            self._tag(self._written + index * self._length, length, time, source)

    def _take(self, most: int) -> tuple[np.ndarray, np.ndarray, list[Any]]:
        """Payloads (F, K, bytes), who sends in each frame (F, K), and each frame's `tx_time`."""
        queues = self.inbox.queues
        payload = np.zeros((most, len(queues), self._fmt.payload_len or 0), np.uint8)
        active, times = np.zeros(payload.shape[:2], bool), [None] * most
        for user, queue in enumerate(queues):
            for frame in range(most):
                if not queue:
                    break
                data, time = queue.take()
                payload[frame, user], active[frame, user] = np.frombuffer(data, np.uint8), True
                times[frame] = time if times[frame] is None else times[frame]
        count = int(active.any(axis=1).sum())
        return payload[:count], active[:count], times[:count]

    def _tag(self, first: int, length: int, time: Any, source: Any) -> None:
        """Mark one burst. Its tags have empty receipts, so that a receiver passes none on."""
        mark = pmt_dict(frame=pmt.from_long(self._frames))
        receipt = Receipt(self._frames, self._length).to_pmt()
        self._frames += 1
        values = {"tx_sob": pmt.PMT_T, self._length_tag: pmt.from_long(length)}
        if time is not None:
            values["tx_time"] = time
        self._tags.append(Tag(first, "frame_start", FRAME_START, mark, source))
        self._tags += (Tag(first, key, pmt.intern(key), v, receipt) for key, v in values.items())
        if self._waveform:
            self._tags.append(Tag(first, "jedadmm_burst", BURST, pmt.PMT_T, receipt))
        end = pmt.intern(END_OF_BURST)
        self._tags.append(Tag(first + length - 1, END_OF_BURST, end, pmt.PMT_T, receipt))


class SenderCounts:
    """The counters of a transmitter. They stay zero unless its input is PDUs."""

    fmt: Format
    _sender: Sender | None = None

    def sent_pdus(self) -> list[int]:
        """For each user, the PDUs whose last burst has been made."""
        return self._count("sent")

    def dropped_pdus(self) -> list[int]:
        """For each user, the PDUs that found `queue_bytes` waiting already."""
        return self._count("dropped")

    def refused_pdus(self) -> int:
        """The messages that were no PDUs of bytes, had a wrong length, or named no user."""
        return self._sender.inbox.refused if self._sender else 0

    def _count(self, name: str) -> list[int]:
        if self._sender is None:
            return [0] * self.fmt.users
        return [getattr(queue, name) for queue in self._sender.inbox.queues]
