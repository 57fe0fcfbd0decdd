"""The blocks of a radio transmitter that make frames, bursts, and the bursts' tags."""

from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._block import Block, Ports, frames_per_buffer
from gnuradio.jedadmm._burst_tags import BurstTags, check_length_tag
from gnuradio.jedadmm._channel_emulator import BURST
from gnuradio.jedadmm._framer import FrameInfo
from gnuradio.jedadmm._pdus.sender import Sender
from gnuradio.jedadmm._radio.inner import InnerBlock, from_one_stream
from gnuradio.jedadmm._receipts import Receipt, read_receipt, receipt_carrier
from gnuradio.jedadmm._tags import Tag
from gnuradio.jedadmm._transmitter import transmitter
from jedadmm._radio.waveform import Waveform
from jedadmm._signal.formats import item_of_symbol


class PduBursts(Block):
    """A whole radio transmitter for PDUs, whose bursts leave users out and differ in length."""

    def __init__(
        self,
        waveform: Waveform,
        vector_out: bool,
        buffer_frames: int | None,
        length_tag: str | None,
        queue_bytes: int,
    ) -> None:
        fmt, length_tag = waveform.fmt, check_length_tag(length_tag)
        outputs = Ports(fmt.users, np.complex64, vector_out)
        frames = frames_per_buffer(buffer_frames, fmt.users, waveform.burst_len)
        super().__init__("jedadmm radio transmitter", [], outputs.signature)
        self.sender = Sender(self, fmt, waveform, outputs, length_tag, queue_bytes)
        self._size_buffers(len(outputs.signature), 0, frames * waveform.burst_len)

    def stop(self) -> bool:
        """Called by the scheduler."""
        self.sender.inbox.warn_of_unsent()
        return super().stop()

    def _restart(self) -> None:
        self.sender.restart()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        return self.sender.work(self, outputs)


class FrameBuilder(transmitter):
    """A transmitter that packs each frame's tags into one, for the `BurstTagger` to place."""

    def _frame_tags(self, info: FrameInfo, mark: Any) -> list[Tag]:
        if not info.tags:
            return [self._start_tag(mark)]
        packed = Receipt(info.number, self._in_len, info.tags).to_pmt()
        return [self._start_tag(mark), receipt_carrier(packed)]


class BurstBuilder(InnerBlock):
    """The chips of frames in, on K streams or user after user on one; K streams of bursts out."""

    def __init__(self, waveform: Waveform, one_stream: bool, buffer_frames: int | None) -> None:
        users = waveform.fmt.users
        streams = 1 if one_stream else users
        super().__init__(
            "jedadmm burst builder",
            Ports(streams, np.complex64),
            Ports(users, np.complex64),
            waveform.fmt.frame_len * waveform.step_chips * users // streams,
            waveform.burst_chips,
            frames_per_buffer(buffer_frames, users, waveform.burst_chips),
        )
        self._waveform, self._one_stream = waveform, one_stream

    def _restart(self) -> None:
        super()._restart()
        self._sent = 0

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        if self._one_stream:
            frames = from_one_stream(frames, self._waveform.fmt.users)
        numbers = self._sent + np.arange(len(marks))
        self._sent += len(marks)
        return self._waveform.assemble(frames, numbers), marks


class BurstTagger(InnerBlock):
    """Passes the finished bursts on, with the tags that were given to `framer`.

    It comes last because an interpolating filter can put no tag on a burst's last sample.
    """

    def __init__(
        self, waveform: Waveform, framer: FrameBuilder, vector_out: bool, buffer_frames: int | None
    ) -> None:
        fmt = waveform.fmt
        self._items, self._length_tag = framer._in_len, framer._length_tag
        super().__init__(
            "jedadmm radio transmitter",
            Ports(fmt.users, np.complex64),
            Ports(fmt.users, np.complex64, vector_out),
            waveform.burst_len,
            waveform.burst_len,
            frames_per_buffer(buffer_frames, fmt.users, waveform.burst_len),
        )
        self._fmt, self._width = fmt, framer._width
        self._step_starts = waveform.step_starts * waveform.oversampling

    def _restart(self) -> None:
        super()._restart()
        self._burst_tags = BurstTags(self._items, self._out_len, self._length_tag, self._warn)

    def _process(self, frames: np.ndarray, marks: list[Any]) -> tuple[np.ndarray, list[Any]]:
        return frames, marks

    def _frame_tags(self, info: FrameInfo, mark: Any) -> list[Tag]:
        receipts = filter(None, map(read_receipt, info.tags))
        tags = [tag for receipt in receipts for tag in receipt.tags]
        # For the channel emulator. Its receipt is empty, so a receiver passes nothing on.
        burst = Tag(
            0, "jedadmm_burst", BURST, pmt.PMT_T, Receipt(info.number, self._items).to_pmt()
        )
        return [*self._burst_tags.place(self._start_tag(mark), tags, self._sample_of), burst]

    def _sample_of(self, item: int) -> int:
        step = item_of_symbol(self._fmt, item // self._width) // (self._fmt.subcarriers or 1)
        return int(self._step_starts[step]) if item else 0
