"""A block that turns each whole input frame into one output frame."""

from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._block import Block, Ports
from gnuradio.jedadmm._clock import TIME, Clock, check_sample_rate, count_stamps
from gnuradio.jedadmm._framer import FrameInfo, Framer
from gnuradio.jedadmm._receipts import read_receipt
from gnuradio.jedadmm._tags import FRAME, FRAME_START, Tag, is_dict, read_tags, write_tags
from jedadmm._warnings import SparseWarnings


class FrameBlock(Block):
    """Subclasses define `_process` and `_output_position`.

    Args:
        name: the block's name in the log.
        inputs, outputs: the streams.
        in_len, out_len: the items of a frame on each stream.
        buffer_frames: the frames that each buffer holds; a work call takes up to half as many.
        tagged: whether input frames start at `frame_start` tags, rather than follow each other.
        sample_rate: the input's items per second, in place of `rx_rate` tags.
    """

    _tells_time = True  # whether `rx_time` tags give each frame a `time`

    def __init__(
        self,
        name: str,
        inputs: Ports,
        outputs: Ports,
        in_len: int,
        out_len: int,
        buffer_frames: int,
        tagged: bool = False,
        sample_rate: float | None = None,
    ) -> None:
        self._sample_rate = check_sample_rate(sample_rate)
        super().__init__(name, inputs.signature, outputs.signature)
        self._inputs, self._outputs = inputs, outputs
        self._in_len, self._out_len, self._tagged = in_len, out_len, tagged
        self._store = np.empty((inputs.count, buffer_frames // 2 * in_len), inputs.dtype)
        self.set_output_multiple(out_len)
        self._size_buffers(len(outputs.signature), buffer_frames * in_len, buffer_frames * out_len)
        self._restart()

    def stop(self) -> bool:
        """Called by the scheduler."""
        framer = self._framer
        if framer.held and not self.error:
            log = self._log.warn if self.detail().done() else self._log.info
            log(f"the stream stopped in a partial frame: {framer.held} of {self._in_len} items")
        if framer.skipped and not self._any_frame:
            self._log.warn(f"no frame in {framer.skipped} items: input 0 needs frame_start tags")
        return super().stop()

    def _restart(self) -> None:
        self._warn = SparseWarnings(self._log.warn)
        self._framer = Framer(self._store, self._in_len, self._tagged, self._warn)
        self._clock = Clock(self._sample_rate, self._warn)
        self._any_frame = False
        if self._pace:
            self._pace.restart()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        room = len(outputs[0]) // self._out_len if outputs else self._store.shape[1]
        space = self._framer.space(min(map(len, inputs)), room)
        added = space.shape[1]
        self._inputs.read(inputs, space)
        tags = read_tags(self, len(inputs), added, self._framer.held)
        if self._tells_time:
            self._clock.note(tags, self._framer.passed)
            if self._pace:
                self._pace.note_losses(count_stamps(tags))
                self._pace.note(min(map(len, inputs)), added, self._clock.rate)
        frames, infos = self._framer.cut(added, tags)
        self.gateway.consume_each(added)
        marks = [self._mark(info) for info in infos]
        self._clock.advance(self._framer.passed)
        if not infos:
            return 0
        self._any_frame = True
        data, marks = self._process(frames, marks)
        if not outputs:
            return 0
        tags = [
            tag.later(index * self._out_len)
            for index, (info, mark) in enumerate(zip(infos, marks, strict=True))
            for tag in self._frame_tags(info, mark)
        ]
        write_tags(self, len(outputs), tags)
        return self._outputs.write(outputs, data)

    def _mark(self, info: FrameInfo) -> Any:
        """The dictionary that marked the frame upstream, or a new one, with its number and time."""
        mark = info.start.value if info.start and is_dict(info.start.value) else pmt.make_dict()
        if not pmt.dict_has_key(mark, FRAME):
            mark = pmt.dict_add(mark, FRAME, pmt.from_long(info.number))
        self._clock.advance(info.first)
        if self._clock.stamp and not pmt.dict_has_key(mark, TIME):
            mark = self._clock.add_time(mark, info.first)
        return mark

    def _start_tag(self, mark: Any) -> Tag:
        return Tag(0, "frame_start", FRAME_START, mark, self.gateway.alias_pmt())

    def _frame_tags(self, info: FrameInfo, mark: Any) -> list[Tag]:
        """The tags of one output frame, with positions counted from its first item."""
        tags = [self._start_tag(mark)]
        if info.start and (receipt := read_receipt(info.start)):
            tags += receipt.redeem(self._out_len)
        for tag in info.tags:
            receipt = read_receipt(tag)
            if receipt is None:
                tags.append(tag._replace(position=self._output_position(max(tag.position, 0))))
            elif tag.position >= 0:  # or else its own frame was dropped
                tags += receipt.redeem(self._out_len)
        return tags

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        """Map frames (inputs, F, in_len) to (outputs, F, ...), and add to their tag values."""
        raise NotImplementedError

    def _output_position(self, position: int) -> int:
        """Where a tag on this item of an input frame belongs in the output frame."""
        raise NotImplementedError
