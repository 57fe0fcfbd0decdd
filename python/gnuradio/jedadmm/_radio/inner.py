"""What the blocks inside a radio transmitter or receiver share."""

from typing import Any

import numpy as np

from gnuradio.jedadmm._frame_block import FrameBlock
from gnuradio.jedadmm._framer import FrameInfo
from gnuradio.jedadmm._tags import Tag


class InnerBlock(FrameBlock):
    """Leaves receipts unopened, for the last block of the hierarchy."""

    _tells_time = False

    def _frame_tags(self, info: FrameInfo, mark: Any) -> list[Tag]:
        moved = (tag._replace(position=self._output_position(tag.position)) for tag in info.tags)
        return [self._start_tag(mark), *moved]

    def _output_position(self, position: int) -> int:
        return 0


def in_one_stream(frames: np.ndarray) -> np.ndarray:
    """Reorder (streams, F, ...) as (1, F, streams, ...), so that one FFT block serves them all."""
    return frames.swapaxes(0, 1)[None]


def from_one_stream(frames: np.ndarray, streams: int) -> np.ndarray:
    """The inverse of `in_one_stream`, giving (streams, F, items)."""
    return frames.reshape(frames.shape[1], streams, -1).swapaxes(0, 1)
