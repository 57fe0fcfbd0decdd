"""A block that turns each whole input frame into one output frame."""

from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._block import Block, Ports
from gnuradio.jedadmm._framer import FrameInfo, Framer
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
    """

    def __init__(
        self,
        name: str,
        inputs: Ports,
        outputs: Ports,
        in_len: int,
        out_len: int,
        buffer_frames: int,
        tagged: bool = False,
    ) -> None:
        super().__init__(name, inputs.signature, outputs.signature)
        self._inputs, self._outputs = inputs, outputs
        self._in_len, self._out_len, self._tagged = in_len, out_len, tagged
        self._store = np.empty((inputs.count, buffer_frames // 2 * in_len), inputs.dtype)
        self.set_output_multiple(out_len)
        self._size_buffers(len(outputs.signature), buffer_frames * in_len, buffer_frames * out_len)
        self._restart()

    def set_max_output_buffer(self, *arguments: int) -> None:
        """As for any block, but never less than the two frames that the scheduler needs."""
        *port, items = arguments
        self.gateway.set_max_output_buffer(*port, max(items, 2 * self._out_len))

    def set_min_output_buffer(self, *arguments: int) -> None:
        """As for any block, but never less than the two frames that the scheduler needs."""
        *port, items = arguments
        self.gateway.set_min_output_buffer(*port, max(items, 2 * self._out_len))

    def set_max_noutput_items(self, items: int) -> None:
        """As for any block, but never less than a frame."""
        self.gateway.set_max_noutput_items(max(items, self._out_len))

    def stop(self) -> bool:
        """Called by the scheduler."""
        framer = self._framer
        if framer.held and not self.error:
            log = self._log.warn if self.detail().done() else self._log.info
            log(f"the stream stopped in a partial frame: {framer.held} of {self._in_len} items")
        if framer.skipped and not self._any_frame:
            self._log.warn(f"no frame in {framer.skipped} items: input 0 needs frame_start tags")
        return True

    def _restart(self) -> None:
        self._warn = SparseWarnings(self._log.warn)
        self._framer = Framer(self._store, self._in_len, self._tagged, self._warn)
        self._any_frame = False

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        space = self._framer.space(min(map(len, inputs)), len(outputs[0]) // self._out_len)
        added = space.shape[1]
        self._inputs.read(inputs, space)
        tags = read_tags(self, len(inputs), added, self._framer.held)
        frames, infos = self._framer.cut(added, tags)
        self.gateway.consume_each(added)
        if not infos:
            return 0
        self._any_frame = True
        data, marks = self._process(frames, [_numbered(info) for info in infos])
        write_tags(self, len(outputs), self._output_tags(infos, marks))
        return self._outputs.write(outputs, data)

    def _output_tags(self, infos: list[FrameInfo], marks: list[Any]) -> list[Tag]:
        source = self.gateway.alias_pmt()
        tags = []
        for index, (info, mark) in enumerate(zip(infos, marks, strict=True)):
            first = index * self._out_len
            tags.append(Tag(first, "frame_start", FRAME_START, mark, source))
            for tag in info.tags:
                position = self._output_position(max(tag.position, 0))
                tags.append(tag._replace(position=first + position))
        return tags

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        """Map frames (inputs, F, in_len) to (outputs, F, ...), and add to their tag values."""
        raise NotImplementedError

    def _output_position(self, position: int) -> int:
        """Where a tag on this item of an input frame belongs in the output frame."""
        raise NotImplementedError


def _numbered(info: FrameInfo) -> Any:
    """The dictionary that marked the frame upstream, or a new one; with a number in any case."""
    if info.start is None or not is_dict(info.start):
        return pmt.dict_add(pmt.make_dict(), FRAME, pmt.from_long(info.number))
    if pmt.dict_has_key(info.start, FRAME):
        return info.start
    return pmt.dict_add(info.start, FRAME, pmt.from_long(info.number))
