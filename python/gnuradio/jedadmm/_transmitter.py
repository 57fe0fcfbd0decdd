"""The transmitter block."""

from typing import Any

import numpy as np

from gnuradio.jedadmm._block import Ports, frames_per_buffer
from gnuradio.jedadmm._burst_tags import BurstTags, check_length_tag
from gnuradio.jedadmm._frame_block import FrameBlock
from gnuradio.jedadmm._framer import FrameInfo
from gnuradio.jedadmm._pdus.inbox import QUEUE_BYTES
from gnuradio.jedadmm._pdus.sender import Sender, SenderCounts
from gnuradio.jedadmm._tags import Tag
from jedadmm import _checks
from jedadmm._signal.formats import (
    Format,
    among_pilots,
    check_format_or_grid,
    frame_items,
    item_of_symbol,
)


class transmitter(SenderCounts, FrameBlock):
    """Puts the pilots before each user's data, and tags each frame: K streams in, K out.

    With `subcarriers`, data and frames run one OFDM symbol after another, subcarrier 0 first.
    The first symbol of a frame carries a `frame_start` tag, a dictionary with its number `frame`.
    `tx_sob`, `tx_time`, `tx_eob` and length tags come out describing whole frames, with the pilots.

    Args:
        fmt: the frame format; or a grid, which says where the pilots and the data go.
        input: "bits" (the lowest bit of each byte, a symbol's most significant bit first) or
            "symbols" (complex, sent as they are); neither is encoded here. Or "pdu", for a format
            with a code: no streams, but a message port for each user, `pdu0`, `pdu1`, ..., and
            `pdu` for PDUs whose metadata has `user`. A user with nothing to send is silent.
        vector_in, vector_out: one port of K-vectors in place of K ports.
        buffer_frames: the frames that each buffer before and after the block holds.
        length_tag: the key of the tags that count a packet's items. None takes any key that is
            named like "packet_len", or whose integers count whole frames from a frame's start.
            With PDUs, the key under which each burst gives its length; None is "packet_len".
        queue_bytes: of PDUs that may wait for each user. Any that come beyond it are dropped.
    """

    _tells_time = False

    def __init__(
        self,
        fmt: Format,
        input: str = "bits",
        *,
        vector_in: bool = False,
        vector_out: bool = False,
        buffer_frames: int | None = None,
        length_tag: str | None = None,
        queue_bytes: int = QUEUE_BYTES,
    ) -> None:
        check_format_or_grid(fmt)
        self._length_tag = check_length_tag(length_tag)
        bits = _checks.choice("input", input, ("bits", "symbols", "pdu")) == "bits"
        width = fmt.bits_per_symbol if bits else 1
        super().__init__(
            "jedadmm transmitter",
            Ports(
                0 if input == "pdu" else fmt.users,
                np.uint8 if bits else np.complex64,
                _checks.flag("vector_in", vector_in),
            ),
            Ports(fmt.users, np.complex64, _checks.flag("vector_out", vector_out)),
            fmt._data_symbols * width,
            frame_items(fmt),
            frames_per_buffer(buffer_frames, fmt.users, frame_items(fmt)),
        )
        self.fmt = fmt
        self._bits, self._width = bits, width
        if input == "pdu":
            self._sender = Sender(self, fmt, None, self._outputs, self._length_tag, queue_bytes)

    def stop(self) -> bool:
        """Called by the scheduler."""
        if self._sender:
            self._sender.inbox.warn_of_unsent()
        return super().stop()

    def _restart(self) -> None:
        super()._restart()
        self._burst_tags = BurstTags(self._in_len, self._out_len, self._length_tag, self._warn)
        if self._sender:
            self._sender.restart()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        return self._sender.work(self, outputs) if self._sender else super()._work(inputs, outputs)

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        symbols = self.fmt._constellation.modulate(frames & 1) if self._bits else frames
        return among_pilots(self.fmt, symbols), marks

    def _frame_tags(self, info: FrameInfo, mark: Any) -> list[Tag]:
        return self._burst_tags.place(self._start_tag(mark), info.tags, self._output_position)

    def _output_position(self, position: int) -> int:
        # A tag on a frame's first item speaks of the whole frame.
        return item_of_symbol(self.fmt, position // self._width) if position else 0
