"""Each received frame's time of arrival."""

from typing import Any, NamedTuple

from gnuradio.jedadmm._clock import Clock, Stamp
from jedadmm._radio.waveform import MAX_CLOCK_ERROR
from jedadmm._warnings import Warn

_TIMING_ERROR = 2  # samples by which two bursts may seem further apart than they are


class _Arrival(NamedTuple):
    frame: int
    sample: float
    stamp: Stamp | None


class ArrivalClock(Clock):
    """A clock that measures the sample rate if it is told none, and says so.

    Two stamps alone do not give the rate, because an overflow may lie between them. But while
    bursts follow each other without gaps, the frames' numbers tell how many samples it took:

        lost = (frame₂ − frame₁) × period − (sample₂ − sample₁)
        rate = (samples between the stamps + lost) / (seconds between the stamps)

    Frame 1 is the last one under the first stamp, and frame 2 the first under the second. The
    period is the mean spacing of the bursts. Once a gap has been seen, nothing is measured.
    """

    def __init__(self, sample_rate: float | None, burst_len: int, warn: Warn) -> None:
        super().__init__(sample_rate, warn)
        self._burst_len = burst_len
        self._last: _Arrival | None = None
        self._across: tuple[_Arrival, _Arrival] | None = None  # frames 1 and 2
        self._frames, self._samples = 0, 0.0  # their ratio is the period
        self._gapless = True
        self._measured: float | None = None
        self._asked = False

    def add_arrival(self, mark: Any, frame: int, sample: float) -> Any:
        """Add the time of the next frame received to its `frame_start` dictionary."""
        if self.stamp and not self.rate:
            self._measure(_Arrival(frame, sample, self.stamp))
            if not self._measured and not self._asked:
                self._asked = True
                self._warn(
                    "no rate",
                    "there is an rx_time tag but no rx_rate tag, so frames have no time of "
                    "arrival: give the receiver its sample_rate, in samples per second",
                )
        return self.add_time(mark, sample, self._measured)

    def _measure(self, arrival: _Arrival) -> None:
        last, self._last = self._last, arrival
        if last is None:
            return
        frames, samples = arrival.frame - last.frame, arrival.sample - last.sample
        excess = samples - frames * self._burst_len
        tolerance = _TIMING_ERROR + MAX_CLOCK_ERROR * samples
        restamped = arrival.stamp != last.stamp
        if frames < 1 or excess > tolerance or (excess < -tolerance and not restamped):
            self._gapless, self._measured = False, None
        if restamped:
            self._across = last, arrival
        if abs(excess) <= tolerance:
            self._frames, self._samples = self._frames + frames, self._samples + samples
        if self._gapless and self._frames and self._across:
            self._solve(*self._across)

    def _solve(self, one: _Arrival, two: _Arrival) -> None:
        assert one.stamp
        assert two.stamp
        period = self._samples / self._frames
        lost = round((two.frame - one.frame) * period - (two.sample - one.sample))
        samples, seconds = two.stamp.sample - one.stamp.sample + lost, two.stamp.since(one.stamp)
        first = self._measured is None
        self._measured = samples / seconds if samples > 0 and seconds > 0 else None
        if first and self._measured:
            self._warn(
                "measured rate",
                f"times of arrival now use {self._measured:,.1f} samples per second, measured from "
                "two rx_time tags as if the transmitter never paused: give sample_rate to be sure",
            )
