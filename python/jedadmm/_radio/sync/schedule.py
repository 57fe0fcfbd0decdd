"""Where, and at which carrier offset, the next bursts are looked for.

Bursts are measured many at a time, from this prediction. It changes only when a burst shows that
it has gone stale, and the bursts after that one are then measured again. So each burst is measured
in the same way, however many were at hand.
"""

import numpy as np

from jedadmm._radio.waveform import MAX_CLOCK_ERROR, Waveform

_STALE_TIME = 0.25  # of the extension of a preamble
_STALE_OFFSET = 0.02  # cycles a period
_SETTLING = 8  # bursts that a prediction must have served, for its error to mean anything


class Schedule:
    """The prediction.

    Attributes:
        following: whether each burst is expected right after the last.
        offset: the carrier's, in cycles per sample.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._length, self._period = waveform.burst_len, waveform.training.period
        self._tolerance = _STALE_TIME * waveform.extension * waveform.oversampling
        self.following, self.offset = False, 0.0
        self._anchor, self._stride, self._since_anchor = 0.0, float(self._length), 0
        self._since_tuned = _SETTLING

    def starts(self, count: int) -> np.ndarray:
        """Of the next bursts, while they are `following`."""
        steps = self._since_anchor + 1 + np.arange(count)
        return np.rint(self._anchor + self._stride * steps).astype(np.int64)

    def note(self, start: float, offset: float, following: bool) -> bool:
        """Take a good burst, and say whether the prediction for the later ones still holds."""
        holds, steps = following == self.following, self._since_anchor + 1
        error = start - self._anchor - self._stride * steps
        self._since_anchor = steps
        if following and not (self.following and abs(error) <= self._tolerance):
            if self.following and steps >= _SETTLING // 2:
                most = MAX_CLOCK_ERROR * self._length
                stride = self._stride + error / steps
                self._stride = min(max(stride, self._length - most), self._length + most)
            self._anchor, self._since_anchor, holds = start, 0, False
        self.following = following
        self._since_tuned += 1
        stale = abs(offset - self.offset) * self._period > _STALE_OFFSET
        if stale and self._since_tuned > _SETTLING:
            self.offset, self._since_tuned, holds = offset, 0, False
        return holds
