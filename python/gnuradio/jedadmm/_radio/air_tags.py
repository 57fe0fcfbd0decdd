"""Moving the tags among the antennas' samples into the frames that were found there."""

from collections import deque
from typing import NamedTuple

import numpy as np

from gnuradio.jedadmm._receipts import read_receipt, receipt_carrier
from gnuradio.jedadmm._tags import Tag
from jedadmm._radio.synchronizer import FoundFrame
from jedadmm._radio.training import FRAME_NUMBERS
from jedadmm._radio.waveform import Waveform


class _Sent(NamedTuple):
    """The tags with receipts for one frame, and the sample that the first was on."""

    frame: int
    position: int
    tags: list[Tag]


class AirTags:
    """`add` the stream's tags as they come, and `take` those of each frame in turn.

    A transmitter's tags go to the frame that their receipt names, however late its samples are.
    Others go to the symbol that was on the air then, or from outside any frame to the next one.

    Attributes:
        symbol_starts: the samples from a burst's beginning to each symbol on the air.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.symbol_starts = len(waveform.taps) // 2 + waveform.step_starts * waveform.oversampling
        self._data_end = self.symbol_starts[-1] + waveform.step_chips * waveform.oversampling
        self._symbol_items = waveform.fmt.subcarriers or 1
        self._burst_len = waveform.burst_len
        self._outside: list[Tag] = []
        self._sent: deque[_Sent] = deque()

    def add(self, tags: list[Tag]) -> None:
        """Positions count the stream's samples."""
        for tag in tags:
            receipt = read_receipt(tag)
            if receipt is None:
                if tag.name != "frame_start":
                    self._outside.append(tag)
            elif receipt.tags or receipt.lengths:
                self._add_sent(receipt.frame, tag)

    def _add_sent(self, frame: int, tag: Tag) -> None:
        last = self._sent[-1] if self._sent else None
        if not last or last.frame != frame or tag.position >= last.position + self._burst_len:
            self._sent.append(_Sent(frame, tag.position, []))
        self._sent[-1].tags.append(receipt_carrier(tag.source))

    def thin(self, before: float) -> None:
        """Forget what no frame can need that begins at `before` or later, or was lost before it."""
        latest = {tag.name: tag for tag in self._outside if tag.position < before}
        early = sorted(latest.values(), key=lambda tag: tag.position)
        self._outside = early + [tag for tag in self._outside if tag.position >= before]
        most = FRAME_NUMBERS // 2
        while len(self._sent) > most and self._sent[most].position < before:
            self._sent.popleft()

    def take(self, frame: FoundFrame) -> list[Tag]:
        """Remove the frame's tags, and return them with their positions in its cut."""
        if not (self._outside or self._sent):
            return []
        return self._take_outside(frame.sample) + self._take_sent(frame)

    def _take_outside(self, sample: float | None) -> list[Tag]:
        if sample is None or not self._outside:
            return []
        self.thin(sample - 1)
        taken = [tag for tag in self._outside if tag.position < sample + self._data_end]
        del self._outside[: len(taken)]
        offsets = [tag.position - sample for tag in taken]
        symbols = np.searchsorted(self.symbol_starts - 0.5, offsets, "right") - 1
        positions = (np.maximum(symbols, 0) * self._symbol_items).tolist()
        return [tag._replace(position=p) for tag, p in zip(taken, positions, strict=True)]

    def _take_sent(self, frame: FoundFrame) -> list[Tag]:
        """Also drops those of earlier frames that never came out."""
        end = np.inf if frame.sample is None else frame.sample + self._burst_len
        taken: list[Tag] = []
        spent = 0
        for index, sent in enumerate(self._sent):
            age = (frame.frame - sent.frame) % FRAME_NUMBERS
            if sent.position >= end or (age and taken):
                break
            if age >= FRAME_NUMBERS // 2:  # a later frame, or one from before a restart
                if frame.sample is None:
                    break
                continue
            spent = index + 1
            if not age:
                taken += sent.tags
        for _ in range(spent):
            self._sent.popleft()
        return taken
