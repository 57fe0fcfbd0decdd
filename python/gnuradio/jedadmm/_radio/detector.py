"""The detector inside a radio receiver."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gnuradio.jedadmm._block import Ports
from gnuradio.jedadmm._detector import detector
from gnuradio.jedadmm._entries import dictionary
from gnuradio.jedadmm._framer import FrameInfo
from jedadmm import Detection
from jedadmm._radio.on_air import detect_on_air
from jedadmm._radio.waveform import Waveform
from jedadmm._receiver import recycling

# Between the synchroniser and the detector, a byte stands for each item of a frame. That stream
# carries the tags, and holds the synchroniser back; the frames themselves are announced.
PLACEHOLDERS = Ports(1, np.uint8)


class Announcement(NamedTuple):
    """A frame from the synchroniser. Streams and tags would cost more than detecting it."""

    mark: bytes  # the entries of its `frame_start` dictionary so far
    user_offsets: Sequence[float]
    cut: np.ndarray | None  # (N, items), unless it was lost


class RadioDetector(detector):
    """Takes `PLACEHOLDERS`, and an `announced` frame for each frame of them."""

    _tells_time = False  # its input has lost the preambles and gaps

    def __init__(self, waveform: Waveform, antennas: int, output: str, **options: Any) -> None:
        super().__init__(waveform.fmt, antennas, output, "count", **options)
        self.announced: deque[Announcement] = deque()
        self._waveform = waveform
        waveform.allow_motion(self.receiver.track_channel)

    def _input_ports(self, vector: bool) -> Ports:
        return PLACEHOLDERS

    def _restart(self) -> None:
        super()._restart()
        self._in_hand: list[Announcement] = []

    def _change(self, **changes: Any) -> None:
        super()._change(**changes)
        self._waveform.allow_motion(self.receiver.track_channel)

    def _mark(self, info: FrameInfo) -> Any:
        self._in_hand.append(self.announced.popleft())
        return self._in_hand[-1].mark

    def _annotated(self, mark: bytes, found: bytes) -> Any:
        return dictionary(mark + found)

    def _detect(self, frames: np.ndarray) -> Detection:
        fmt, in_hand, self._in_hand = self.fmt, self._in_hand, []
        carriers = (fmt.subcarriers,) if fmt.subcarriers else ()
        y = recycling.empty((len(in_hand), *carriers, self._antennas, fmt.frame_len), np.complex64)
        as_cut = np.moveaxis(y, 1, -1) if carriers else y
        for into, (_, _, cut) in zip(as_cut, in_hand, strict=True):
            into[...] = 0 if cut is None else cut.reshape(into.shape)
        offsets = [frame.user_offsets for frame in in_hand]
        return detect_on_air(self.receiver, y, self._waveform, offsets)
