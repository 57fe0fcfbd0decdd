"""Frame accounting: which frames were received and which were lost, in the order they were sent."""

from collections import deque
from typing import NamedTuple

import numpy as np

from jedadmm._radio.training import FRAME_NUMBERS
from jedadmm._radio.waveform import Waveform


class FoundFrame(NamedTuple):
    """A frame that was received, or one that is known to have been lost.

    Attributes:
        frame: the transmitter's count, from the first frame found and without wrapping.
        sample: where its burst begins in the stream; None if the frame was lost.
        carrier_offset: in cycles per sample.
        clock_error: the samples received for each one sent, less one.
        user_offsets: each user's own offset from `carrier_offset`, in cycles per sample; empty
            where it was not measured.
    """

    frame: int
    sample: float | None = None
    carrier_offset: float = 0.0
    clock_error: float = 0.0
    user_offsets: tuple[float, ...] = ()


class Ledger:
    """Is told of each burst in turn, and queues the frames.

    A burst whose markers are not all in place is damaged, and the number of the next good one tells
    how many more were lost.

    Attributes:
        queue: the frames, each with its cut (N, items), or None if it was lost.
        received, lost: the frames so far of each kind.
        damaged: the damaged bursts since the last good one.
        due: the start of a burst that would follow the last good one at once.
        leeway: the samples by which a burst may miss that.
        settled: no burst that is yet to be told of starts before this.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self.leeway = waveform.extension * waveform.oversampling
        self._spare = waveform.burst_len - waveform.reach + 2 * self.leeway  # can be lost unseen
        self.queue: deque[tuple[FoundFrame, np.ndarray | None]] = deque()
        self.received = self.lost = self.damaged = 0
        self.due: float | None = None
        self.settled = -np.inf
        self._next: int | None = None
        self._damaged_at = 0.0
        self._last = self._slot = -np.inf  # the last start, and the next after the same gap

    @property
    def expected_number(self) -> int:
        """On the air, of the next burst."""
        return (self._next or 0) % FRAME_NUMBERS

    def receive(self, start: float, number: int, frame: FoundFrame, cut: np.ndarray) -> bool:
        """Queue an intact burst, after any that its `number` shows lost; False if it is unsafe."""
        count = self._count(start, number)
        if count is None:
            self.note_damage(start)
            return False
        self.queue.append((FoundFrame(count, *frame[1:]), cut))
        self.received += 1
        self._last, self._slot = start, 2 * start - self._last
        self._next, self.damaged = count + 1, 0
        self.due = start + self._waveform.burst_len * (1 + frame.clock_error)
        self.settled = self.due - self._spare
        return True

    def note_damage(self, start: float) -> None:
        """Count a burst that had a preamble, but is not intact."""
        self.settled = start + self._waveform.training.period
        if not self.damaged or start > self._damaged_at + self._waveform.burst_len - self._spare:
            self.damaged, self._damaged_at = self.damaged + 1, start
            if self._next is not None:
                self._lose(self._next, 1)
                self._next += 1

    def _count(self, start: float, number: int) -> int | None:
        """Queue the frames lost before the one numbered so on the air, and return its count."""
        if self._next is None or self.due is None:
            missing = min(self.damaged, number)
            self._lose(number - missing, missing)
            return number
        missing = (number - self._next + self.damaged) % FRAME_NUMBERS - self.damaged
        frame = self._next + missing
        on_time = min(abs(start - self.due), abs(start - self._slot)) <= self.leeway
        if missing > 0 and on_time and number:
            return None  # whole bursts' worth vanished, perhaps from before the first marker
        if number and missing < FRAME_NUMBERS // 2:  # or else the transmitter began again
            self._lose(self._next, max(missing, 0))
        return frame

    def _lose(self, first: int, count: int) -> None:
        self.queue.extend((FoundFrame(first + index), None) for index in range(count))
        self.lost += count
