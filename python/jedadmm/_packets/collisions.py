"""Resolving the bursts in a window of samples: find, decode, subtract, and look again.

This is successive interference cancellation. A burst is tried when its last sample is in, and again
whenever one that overlaps it has been subtracted. Cheap tries come before costly ones, and every
count is bounded, so the work on a hopeless pile-up is too.
"""

import math

import numpy as np

from jedadmm._packets.layout import HEAD_LEN, PREAMBLE
from jedadmm._packets.pulse import SEGMENT, Sync
from jedadmm._packets.reader import Burst, Reader
from jedadmm._packets.steps import Steps

# These are in symbols.
MARGIN = 2 * SEGMENT  # around a burst, that the steps may touch
LOOKAHEAD = HEAD_LEN + MARGIN  # from a burst's start, before it is looked for
PATIENCE = 16384  # how long a failed burst, or a hidden preamble, waits for others to go
_LOOKBACK = 3 * HEAD_LEN  # before the bursts that wait, in which they may hide a preamble
_LONG = 4096  # bursts that differ by less cost about the same to try
_SAME_PEAK = 0.6  # between two measurements of one chirp
# Between equal headers that are echoes of one burst: in time, and in cycles per symbol.
_SAME_BURST, _SAME_CARRIER = 8, 0.004

_MAX_TRIES = 12  # for one burst
_MAX_BURSTS = 256  # waiting at once
_SEARCH_SEGMENTS = 96  # at a time
_WORK_PER_SEGMENT = 400  # segments demodulated for each one received, on average
_SAVINGS = 8  # hops, over which work that was not needed can be saved up


def _overlapping(burst: Burst, others: list[Burst]) -> list[Burst]:
    return [other for other in others if other.start < burst.end and other.end > burst.start]


def _turn(burst: Burst) -> tuple[int, int, float]:
    """The cheapest tries come first, and among those the clearest burst."""
    return burst.effort, burst.plan.layout.length // _LONG, burst.head.noise


class Collisions:
    """The bursts among the samples of `steps`; positions are indices in them.

    Attributes:
        seen, failed: the bursts whose header passed, and those of them that were given up.
        overloads: how often work was left undone, to keep within the bound.
        mirrored: whether, before any header passed, one did with the spectrum inverted.
    """

    def __init__(self, steps: Steps, max_offset: float, first: int) -> None:
        self.seen = self.failed = self.overloads = 0
        self.mirrored = False
        self._steps, self._reader, self._symbol = steps, Reader(steps), steps.oversampling
        self._shift = math.ceil(4 * SEGMENT * max_offset * self._symbol) + 2
        self._waiting: list[Burst] = []
        self._passed: list[Burst] = []
        self._searched = self._oldest = first
        self._allowance = 0

    def resolve(self, end: int, received: int) -> list[Burst]:
        """The bursts that pass, now that `received` more samples are in, up to `end`."""
        earned = _WORK_PER_SEGMENT * received // (SEGMENT * self._symbol)
        saved = min(max(self._allowance - self._reader.worked, 0), _SAVINGS * earned)
        self._allowance = self._reader.worked + saved + earned
        newest, complete = end - LOOKAHEAD * self._symbol, end - MARGIN * self._symbol
        self._find(self._searched, newest)
        self._searched = newest
        passed: list[Burst] = []
        uncovered: list[Burst] = []
        while self._waiting or uncovered:
            if not self._may_work():
                self.overloads += 1
                break
            ready = [burst for burst in self._waiting if burst.effort < 2 and burst.end <= complete]
            burst = min(ready, key=_turn) if ready else None
            if uncovered and (burst is None or burst.effort):
                first = min(b.start for b in uncovered) - HEAD_LEN * self._symbol
                self._find(max(first, self._oldest), min(max(b.end for b in uncovered), newest))
                uncovered.clear()
            elif burst is None:
                break
            elif self._try(burst):
                passed.append(burst)
                uncovered.append(burst)
        self._forget(end)
        return passed

    def give_up(self) -> None:
        """Count the bursts that still wait as failed."""
        self.failed += len(self._waiting)
        self._waiting.clear()

    def first_needed(self) -> int:
        """The first sample that may still be read."""
        first = min([self._oldest, *(burst.start for burst in self._waiting + self._passed)])
        return math.floor(first) - MARGIN * self._symbol

    def move(self, samples: int) -> None:
        """Follow the samples, whose indices have all fallen by so many."""
        self._searched -= samples
        self._oldest -= samples
        for burst in self._waiting + self._passed:
            burst.start -= samples
            burst.end -= samples
            for track in filter(None, (burst.head, burst.track)):
                track.sync = track.sync._replace(start=track.sync.start - samples)

    def _may_work(self) -> bool:
        return self._reader.worked < self._allowance

    def _find(self, first: float, last: float) -> None:
        """Read the headers of the bursts that start between these samples."""
        segment = SEGMENT * self._symbol
        slack = (self._shift // 4 + 2) * self._symbol  # a chirp's peak is this far from its place
        for low in range(int(first), int(last), _SEARCH_SEGMENTS * segment):
            high = min(low + _SEARCH_SEGMENTS * segment, last)
            segments = math.ceil((high - low + 2 * slack) / segment) + 1
            candidates, tallest = self._steps.search(low - slack, segments, self._shift)
            for _, sync in sorted(candidates, reverse=True):
                inside = low - self._symbol <= sync.start <= high + self._symbol
                if inside and self._may_work() and not self._is_waiting(sync):
                    self._admit(self._reader.header(sync))
            if tallest > self._reader.least_height and not (self.seen or self.mirrored):
                self.mirrored = self._is_mirrored(low - slack, segments)

    def _is_mirrored(self, first: int, segments: int) -> bool:
        """Whether a header passes once the samples are conjugated, which swaps the chirps."""
        y = self._steps.y
        np.conjugate(y, out=y)
        candidates = self._steps.search(first, segments, self._shift).candidates
        found = bool(candidates) and self._reader.header(max(candidates)[1]) is not None
        np.conjugate(y, out=y)
        return found

    def _is_waiting(self, sync: Sync) -> bool:
        """Whether both peaks of a candidate are those of a burst that is known."""
        for burst in self._waiting:
            known = burst.head.sync
            apart = abs(sync.start - known.start) / self._symbol
            apart += abs(sync.frequency - known.frequency) * self._symbol * SEGMENT
            if apart < _SAME_PEAK:
                return True
        return False

    def _admit(self, burst: Burst | None) -> None:
        """Let a burst wait, unless it is an echo or a remnant of a known one."""
        if burst is None:
            return
        for other in self._waiting + self._passed:
            if other.header == burst.header and self._coincide(other, burst):
                if burst.head.noise < other.head.noise:
                    other.head = burst.head
                return
        self.seen += 1
        self._waiting.append(burst)
        if len(self._waiting) > _MAX_BURSTS:
            least_hope = min(self._waiting, key=lambda b: (-b.effort, b.start))
            self._waiting.remove(least_hope)
            self.failed += 1
            self.overloads += least_hope.effort < 2

    def _coincide(self, one: Burst, other: Burst) -> bool:
        first, second = (b.head.mean_frequency(HEAD_LEN, self._symbol) for b in (one, other))
        near = abs(one.start - other.start) < _SAME_BURST * self._symbol
        return near and abs(first - second) * self._symbol < _SAME_CARRIER

    def _try(self, burst: Burst) -> bool:
        """Try a payload, and subtract its burst if it passes. Returns whether it is new."""
        if burst.tries:
            for other in _overlapping(burst, self._passed):
                if other.stale and other.track:
                    self._steps.cancel(other.track)
                    other.stale = False
        burst.tries += 1
        if not self._reader.payload(burst):
            burst.effort = burst.effort + 1 if burst.tries < _MAX_TRIES else 2
            return False
        assert burst.track
        self._waiting.remove(burst)
        burst.energy = self._steps.cancel(burst.track)
        for other in _overlapping(burst, self._waiting):
            if other.tries < _MAX_TRIES:
                other.effort = 0
        is_new = True
        for other in _overlapping(burst, self._passed):
            other.stale = True
            near = abs(other.start - burst.start) < len(PREAMBLE) * self._symbol
            if near and (other.header, other.payload) == (burst.header, burst.payload):
                is_new = False
        self._passed.append(burst)
        self.seen -= not is_new
        return is_new

    def _forget(self, end: int) -> None:
        """Give up the bursts that have waited long enough, and drop what none of the rest need."""
        expired = end - PATIENCE * self._symbol
        waiting = [burst for burst in self._waiting if burst.end > expired]
        self.failed += len(self._waiting) - len(waiting)
        first = min([self._searched] + [burst.start for burst in waiting])
        self._oldest = max(self._oldest, expired, int(first) - _LOOKBACK * self._symbol)
        self._waiting = waiting
        self._passed = [burst for burst in self._passed if burst.end > self._oldest]
