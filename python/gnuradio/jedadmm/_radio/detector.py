"""The detector inside a radio receiver."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gnuradio.jedadmm._detector import detector
from gnuradio.jedadmm._framer import FrameInfo
from jedadmm import Detection
from jedadmm._radio.on_air import detect_on_air
from jedadmm._radio.waveform import Waveform


class Announcement(NamedTuple):
    """What the synchroniser knows of a frame. A stream tag would cost more than detecting it."""

    mark: Any  # its `frame_start` dictionary so far
    user_offsets: Sequence[float]


class RadioDetector(detector):
    """Takes frames that follow each other, and an `announced` one for each."""

    _tells_time = False  # its input has lost the preambles and gaps

    def __init__(self, waveform: Waveform, antennas: int, output: str, **options: Any) -> None:
        super().__init__(waveform.fmt, antennas, output, "count", **options)
        self.announced: deque[Announcement] = deque()
        self._waveform = waveform
        waveform.allow_motion(self.receiver.track_channel)

    def _restart(self) -> None:
        super()._restart()
        self._offsets: list[Sequence[float]] = []  # of the frames in hand

    def _change(self, **changes: Any) -> None:
        super()._change(**changes)
        self._waveform.allow_motion(self.receiver.track_channel)

    def _mark(self, info: FrameInfo) -> Any:
        mark, offsets = self.announced.popleft()
        self._offsets.append(offsets)
        return mark

    def _detect(self, y: np.ndarray) -> Detection:
        offsets, self._offsets = self._offsets, []
        return detect_on_air(self.receiver, y, self._waveform, offsets)
