"""The time of any sample, from a radio's `rx_time` and `rx_rate` tags."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import pmt

from gnuradio.jedadmm._tags import Tag, integer_of, pmt_dict, real_of
from jedadmm import _checks
from jedadmm._warnings import Warn

TIME = pmt.intern("time")


def check_sample_rate(sample_rate: Any) -> float | None:
    """Return the rate in samples per second, or None."""
    if sample_rate is None:
        return None
    rate = _checks.real("sample_rate", sample_rate)
    if rate <= 0:
        raise ValueError(f"sample_rate must be above 0 samples per second, not {sample_rate}")
    return rate


def count_stamps(tags: Iterable[Tag]) -> int:
    """The `rx_time` tags, which a radio gives again after each overflow."""
    return sum(tag.name == "rx_time" for tag in tags)


class Stamp(NamedTuple):
    """The time of one sample. Whole seconds stand apart: a double holds today's to only 0.2 µs."""

    sample: float
    seconds: int
    fraction: float

    def at(self, sample: float, rate: float) -> "Stamp":
        """The stamp of another sample, never before time zero."""
        whole, rest = divmod(sample - self.sample, rate)
        carry, fraction = divmod(self.fraction + rest / rate, 1)
        seconds = self.seconds + int(whole) + int(carry)
        return Stamp(sample, seconds, fraction) if seconds >= 0 else Stamp(sample, 0, 0.0)

    def since(self, earlier: "Stamp") -> float:
        """In seconds."""
        return self.seconds - earlier.seconds + (self.fraction - earlier.fraction)

    def to_pmt(self) -> Any:
        """In the form of `rx_time`."""
        seconds = min(self.seconds, (1 << 64) - 1)
        return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(self.fraction))


class Clock:
    """`note` a stream's tags as they come, and `advance` to each frame in turn.

    Args:
        sample_rate: in samples per second. If given, `rx_rate` tags are ignored.
        warn: takes a kind of trouble and a message.

    Attributes:
        stamp: the latest `rx_time` passed, or None.
        rate: the rate that was given or tagged, or None.
    """

    def __init__(self, sample_rate: float | None, warn: Warn) -> None:
        self.stamp: Stamp | None = None
        self.rate, self._warn = sample_rate, warn
        self._keys = ("rx_time",) if sample_rate else ("rx_time", "rx_rate")
        self._ahead: deque[Tag] = deque()

    def note(self, tags: Iterable[Tag], origin: int = 0) -> None:
        """Take the stream's next tags, whose positions count from its sample `origin`."""
        self._ahead += (
            tag._replace(position=origin + tag.position) for tag in tags if tag.name in self._keys
        )

    def advance(self, sample: float) -> None:
        """Pass the tags up to and on this sample."""
        while self._ahead and self._ahead[0].position <= sample:
            tag = self._ahead.popleft()
            if tag.name == "rx_time":
                self._set_time(tag)
            else:
                self._set_rate(tag)

    def add_time(self, mark: Any, sample: float, measured_rate: float | None = None) -> Any:
        """Add what is known of this sample's time to a `frame_start` dictionary."""
        stamp = self.stamp
        if stamp is None:
            return mark
        if self.rate:
            return pmt.dict_add(mark, TIME, stamp.at(sample, self.rate).to_pmt())
        elapsed = pmt.from_double(sample - stamp.sample)
        mark = pmt_dict(mark, stamp=stamp.to_pmt(), samples_since_stamp=elapsed)
        if not measured_rate:
            return mark
        time = stamp.at(sample, measured_rate).to_pmt()
        return pmt_dict(mark, time=time, measured_rate=pmt.from_double(measured_rate))

    def _set_time(self, tag: Tag) -> None:
        self.stamp = None
        if pmt.is_tuple(tag.value) and pmt.length(tag.value) == 2:
            seconds = integer_of(pmt.tuple_ref(tag.value, 0))
            fraction = real_of(pmt.tuple_ref(tag.value, 1))
            if seconds is not None and seconds >= 0 and math.isfinite(fraction):
                self.stamp = Stamp(tag.position, seconds, fraction)
                return
        self._warn(
            "rx_time",
            f"rx_time on sample {tag.position} is not a tuple of whole seconds and a fraction, "
            "so the frames after it have no time",
        )

    def _set_rate(self, tag: Tag) -> None:
        rate = real_of(tag.value)
        if self.stamp and self.rate and rate != self.rate:
            self.stamp = self.stamp.at(tag.position, self.rate)
        self.rate = rate if 0 < rate < math.inf else None
        if not self.rate:
            self._warn(
                "rx_rate",
                f"rx_rate on sample {tag.position} is not a positive number of samples per second",
            )
