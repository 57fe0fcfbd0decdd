"""Where, and at which carrier offset, the next bursts are looked for.

Bursts are measured many at a time, from this prediction. It changes only when a burst shows that
it has gone stale, and the bursts after that one are then measured again. So each burst is measured
in the same way, however many were at hand.

Bursts are predicted if they follow each other at once, or after gaps that have long been equal, as
in time slots. Others must be searched for. A prediction that fails soon costs more than searching,
so the wait for the next one then doubles.
"""

import numpy as np

from jedadmm._radio.waveform import MAX_CLOCK_ERROR, Waveform

_STALE_TIME = 0.25  # of the extension of a preamble
_STALE_OFFSET = 0.02  # cycles a period
_SETTLING = 8  # bursts that a prediction must have served, for its error to mean anything
_WORTH_PREDICTING = 64  # bursts at one spacing


class Schedule:
    """The prediction.

    Attributes:
        following: whether each burst is expected a fixed time after the last.
        offset: the carrier's, in cycles per sample.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._length, self._period = waveform.burst_len, waveform.training.period
        self._tolerance = _STALE_TIME * waveform.extension * waveform.oversampling
        self.following, self.offset = False, 0.0
        self._usual = self._stride = float(self._length)  # the second follows the clock error
        self._anchor, self._since_anchor = 0.0, 0
        self._since_tuned = _SETTLING
        self._last, self._spacing = -np.inf, np.inf  # of the last burst
        self._equal, self._equal_needed = 0, _SETTLING  # spacings in a row

    def starts(self, count: int) -> np.ndarray:
        """Of the next bursts, while they are `following`."""
        steps = self._since_anchor + 1 + np.arange(count)
        return np.rint(self._anchor + self._stride * steps).astype(np.int64)

    def note(self, start: float, offset: float, at_once: bool) -> bool:
        """Take a good burst, and say whether the prediction for the later ones still holds."""
        following = self._is_in_its_slot(start) or at_once
        usual = self._length if at_once else self._spacing
        if following and not self.following and abs(usual - self._usual) > self._tolerance:
            self._usual = self._stride = usual
        holds, steps = following == self.following, self._since_anchor + 1
        error = start - self._anchor - self._stride * steps
        self._since_anchor = steps
        if following and not (self.following and abs(error) <= self._tolerance):
            if self.following and steps >= _SETTLING // 2:
                most = MAX_CLOCK_ERROR * self._usual
                stride = self._stride + error / steps
                self._stride = min(max(stride, self._usual - most), self._usual + most)
            self._anchor, self._since_anchor, holds = start, 0, False
        self.following = following
        self._since_tuned += 1
        stale = abs(offset - self.offset) * self._period > _STALE_OFFSET
        if stale and self._since_tuned > _SETTLING:
            self.offset, self._since_tuned, holds = offset, 0, False
        return holds

    def _is_in_its_slot(self, start: float) -> bool:
        """The gap must be shorter than a burst: that is how long an early one is then held up."""
        spacing, last_spacing = start - self._last, self._spacing
        self._last, self._spacing = start, spacing
        if spacing < 2 * self._length and abs(spacing - last_spacing) <= self._tolerance / 2:
            self._equal += 1
            return self._equal >= self._equal_needed
        if self._equal >= self._equal_needed:
            lasted = self._equal - self._equal_needed >= _WORTH_PREDICTING
            self._equal_needed = _SETTLING if lasted else 2 * self._equal_needed
        self._equal = 0
        return False
