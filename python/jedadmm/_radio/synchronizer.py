"""Finding the frames in antenna streams that arrive in any pieces.

    buffer → array's corrections → search → acquisition → tracking → ledger
                    ↑                                         │
                    └────────── calibration ← symptoms ───────┘

While bursts follow each other, only the place where the next is due is examined. The stages work on
many bursts at a time, and their results are then taken one by one, for as long as what was assumed
for the batch holds. The frames therefore do not depend on how the stream is cut.
"""

from collections.abc import Sequence

import numpy as np

from jedadmm._radio.array import symptoms
from jedadmm._radio.array.correction import MAX_LAG, CorrectedArray
from jedadmm._radio.array.monitor import ArrayMonitor
from jedadmm._radio.array.remarks import Remarks
from jedadmm._radio.sync.acquisition import Acquisition
from jedadmm._radio.sync.buffer import SampleBuffer
from jedadmm._radio.sync.candidates import Candidate, Candidates
from jedadmm._radio.sync.ledger import FoundFrame, Ledger
from jedadmm._radio.sync.preamble import (
    EVIDENCE_TO_FIND,
    EVIDENCE_TO_FOLLOW,
    PreambleMeter,
    Preambles,
)
from jedadmm._radio.sync.schedule import Schedule
from jedadmm._radio.sync.search import Search
from jedadmm._radio.sync.tracking import Tracker
from jedadmm._radio.training import FRAME_NUMBERS
from jedadmm._radio.waveform import MAX_CARRIER_OFFSET, Waveform
from jedadmm._warnings import SparseWarnings, Warn

__all__ = ["FoundFrame", "Synchronizer"]

_BATCH_VALUES = 1 << 19  # samples × antennas searched at a time; twice as many are tracked
_BATCH_GROWTH = 4


class Synchronizer:
    """`feed` it the antennas' samples, and `take` the frames. Lost frames come out as zeros.

    Attributes:
        partial: whether the search has found a burst that is not complete.
    """

    def __init__(self, waveform: Waveform, antennas: int, warn: Warn | None = None) -> None:
        self._waveform, self._antennas = waveform, waveform.check_antennas(antennas)
        self._warn = warn or SparseWarnings()
        self._period = waveform.training.period
        self._search = Search(waveform)
        self._meter = meter = PreambleMeter(waveform)
        self._acquire = Acquisition(meter, MAX_CARRIER_OFFSET, EVIDENCE_TO_FIND)
        self._track = Tracker(waveform, meter)
        self._ledger, self._schedule = Ledger(waveform), Schedule(waveform)
        self._history = 4 * MAX_LAG + waveform.burst_len + self._search.tile + 8 * self._period
        self._buffer = SampleBuffer(self._antennas, self._history)
        self._monitor = ArrayMonitor(waveform, self._buffer, meter, self._track, self._warn)
        noise_match = self._track.markers.noise_match
        self._remarks = Remarks(self._antennas, waveform.fmt.users, noise_match, self._warn)
        self._groups = np.arange(waveform.fmt.users) % waveform.training.group_count
        self._most_bursts = max(2 * _BATCH_VALUES // (self._antennas * waveform.burst_len), 1)
        self._batch = _BATCH_GROWTH
        self._candidates = Candidates(waveform)
        self._last_was_good = False
        self._unexplained = np.zeros((len(symptoms.SYMPTOMS), self._antennas), bool)
        self._unexplained[symptoms.UNEXPLAINED] = True
        self._tile = -1  # the next to be searched
        self._wanted = 0  # nothing can be done until the array's samples reach this
        self._slack = 0  # how many of those the end of the stream could do without
        self._ended = False
        self.partial = False

    @property
    def waiting(self) -> int:
        """The frames that `take` can give."""
        return len(self._ledger.queue)

    @property
    def received(self) -> int:
        """The frames received so far."""
        return self._ledger.received

    @property
    def lost(self) -> int:
        """The frames lost so far."""
        return self._ledger.lost

    @property
    def damaged(self) -> int:
        """The preambles since the last good frame whose markers did not fit."""
        return self._ledger.damaged

    @property
    def nearly_complete(self) -> bool:
        """Whether a burst is held back that `flush` may give, should the stream end here."""
        end = self._buffer.end - min(c.lag for c in self._monitor.corrections.values())
        return self._slack > 0 and self._wanted - self._slack <= end

    @property
    def horizon(self) -> int:
        """No burst that is yet to be found begins before this sample."""
        earliest = max(self._cursor() - self._monitor.look_back, self._ledger.settled)
        return int(earliest) - self._period - self._waveform.lead

    def feed(self, samples: np.ndarray) -> None:
        """Take the stream's next samples (time, N), and find the frames that they complete."""
        earliest = min(c.lag for c in self._monitor.corrections.values())
        self._buffer.append(samples, self._cursor() + min(earliest, 0) - self._history)
        self._process()

    def flush(self) -> None:
        """At the end of the stream, try a burst that is `nearly_complete` as it is."""
        if self.nearly_complete:
            self.finish()

    def finish(self) -> None:
        """End the stream, and find out whether it ends in a `partial` burst."""
        self._ended, self._wanted = True, -self._history
        self._process()
        last_end = (self._ledger.due or 0) - self._waveform.burst_len + self._waveform.reach
        room = self._buffer.end + self._period // 2 - last_end
        self._remarks.on_end(self._monitor.corrections, room)
        self._ended, self._slack = False, 0

    def take(self, most: int) -> tuple[np.ndarray, list[FoundFrame]]:
        """Up to `most` frames (N, F, cut_len), for the waveform to demodulate."""
        taken = [self._ledger.queue.popleft() for _ in range(min(most, self.waiting))]
        cuts = np.empty((self._antennas, len(taken), self._waveform.cut_len), np.complex64)
        for index, (_, cut) in enumerate(taken):
            cuts[:, index] = 0 if cut is None else cut
        return cuts, [frame for frame, _ in taken]

    def _cursor(self) -> int:
        """Every preamble before this has been dealt with."""
        if self._schedule.following:
            return int(self._ledger.settled)
        searched = self._tile * self._search.tile
        return (self._candidates[0].position if self._candidates else searched) - self._period

    def _process(self) -> None:
        with np.errstate(all="ignore"):
            while self._monitor.array.end >= self._wanted:
                self._slack, self.partial = 0, False
                if self._schedule.following:
                    self._follow()
                elif self._candidates:
                    self._examine()
                else:
                    self._look()

    def _wait(self, position: int, slack: int = 0) -> None:
        self._wanted, self._slack = max(position, self._monitor.array.end + 1), slack

    def _search_from(self, position: float) -> None:
        self._schedule.following = self._last_was_good = False
        self._candidates.clear()
        self._tile = int(max(position, self._ledger.settled) - self._period) // self._search.tile

    def _follow(self) -> None:
        """Receive the bursts that are due."""
        starts, reach = self._schedule.starts(self._batch), self._waveform.reach
        source, count = self._source(starts - self._ledger.leeway)
        if not count:
            if self._ended:
                return self._search_from(self._ledger.settled)
            return self._wait(int(starts[0]) - self._ledger.leeway + reach, self._period // 2)
        starts = starts[:count]
        preambles = self._meter.measure(source, starts, np.full(count, self._schedule.offset))
        error = np.abs(preambles.alignment.start - starts)
        good = (preambles.evidence > EVIDENCE_TO_FOLLOW) & (error <= self._ledger.leeway / 2 + 1)
        if not good[0]:
            return self._search_from(self._ledger.settled)
        self._receive(preambles[: _leading(good)])
        return None

    def _look(self) -> None:
        """Search the next tiles for candidates."""
        search, array = self._search, self._monitor.array
        if self._ledger.settled > (self._tile + 1) * search.tile + self._period:
            self._tile = int(self._ledger.settled - self._period) // search.tile
        first = self._tile * search.tile
        end = self._buffer.end + search.tile if self._ended else array.end - search.look_ahead
        most = max(_BATCH_VALUES // (self._antennas * search.tile), 1)
        tiles = min((end - first) // search.tile, most, self._batch**2)
        if tiles <= 0:
            return self._wait(first + search.tile + search.look_ahead)
        self._candidates.extend(search(array, first, tiles))
        self._tile += tiles
        if not self._candidates:
            self._grow(self._batch)
        return None

    def _examine(self) -> None:
        """Deal with the first candidates."""
        if not self._candidates.first_after(self._ledger.settled):
            return
        # After a good burst more are likely, and then what lies inside them need not be examined.
        picks = self._candidates.pick(self._batch, skip_bursts=self._last_was_good)
        source = self._monitor.source(picks[0].position)
        picks = [pick for pick in picks if self._monitor.source(pick.position) is source]
        positions = np.array([pick.position for pick in picks])
        preambles, which = self._acquire(source, positions, self._schedule.offset)
        self._grow(len(picks))
        for index, pick in enumerate(picks):
            if self._candidates.first_after(self._ledger.settled) is not pick:
                continue
            first = int(np.searchsorted(which, index))
            if preambles is None or index not in which[first : first + 1]:
                if pick.clear and not self._array_is_sound(pick.position, self._unexplained):
                    return
                self._last_was_good = False
            elif preambles.alignment.start[first] >= self._ledger.settled:
                # Until a burst is good, the numbers of those after it cannot be guessed.
                in_a_row = _leading(which[first:] - index == np.arange(len(which) - first))
                last = first + (in_a_row if self._last_was_good else 1)
                if not self._receive(preambles[first:last], picks[index:]):
                    return
            self._candidates.drop(pick)

    def _source(self, starts: np.ndarray) -> tuple[CorrectedArray, int]:
        """The antennas for the first of these bursts, and how many of the bursts they hold."""
        monitor, ends = self._monitor, np.ceil(starts) + self._waveform.reach
        source = monitor.source(starts[0])
        if monitor.source(starts[-1]) is not source:
            ends = ends[:1]
        if not self._ended or ends[0] <= source.end:
            return source, _leading(ends <= source.end)
        # At the end a burst may lack the end of its last marker, and do without late antennas.
        room = self._buffer.end + self._period // 2 - ends[0]
        late = {n for n, correction in monitor.corrections.items() if correction.lag > room}
        if not late:
            return source, 1
        source = monitor.without(late | source.muted)
        return source, int(self._has_enough(source))

    def _has_enough(self, source: CorrectedArray) -> bool:
        """Whether the antennas left in `source` can tell the users apart as well as ever."""
        usual = self._antennas - len(self._monitor.array.muted)
        return self._antennas - len(source.muted) >= min(self._waveform.fmt.users, usual)

    def _receive(self, preambles: Preambles, picks: Sequence[Candidate] = ()) -> bool:
        """Track bursts, found at `picks` or else where due; say whether all were accounted for."""
        waveform, ledger, schedule = self._waveform, self._ledger, self._schedule
        starts = preambles.alignment.start
        source, count = self._source(starts)
        if not count:
            if self._ended and schedule.following:
                self._search_from(ledger.settled)
            else:
                self.partial = not schedule.following
                self._wait(int(np.ceil(starts[0])) + waveform.reach, self._period // 2)
            return False
        guesses = (ledger.expected_number + np.arange(count)) % FRAME_NUMBERS
        bursts = self._track(source, preambles[:count], guesses, any_number=bool(picks))
        flags = symptoms.symptoms(self._meter, bursts)
        suspect = flags.any((1, 2)).tolist()
        good = bursts.intact & self._has_enough(source)
        found = bursts.alignment
        cuts = waveform.cut(source, found[good]) if good.any() else np.zeros((0, 0, 0))
        user_offsets = bursts.group_offsets[:, self._groups]
        columns = found.start, found.carrier_offset, found.clock_error, user_offsets
        columns += guesses, bursts.numbers, good, good.cumsum() - 1  # type: ignore[assignment]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for index, (start, offset, clock, own, guess, number, intact, row) in enumerate(rows):
            self._grow(index)
            if guess != ledger.expected_number or start < ledger.settled:
                return False
            if picks and self._candidates.first_after(ledger.settled) is not picks[index]:
                return False
            if schedule.following and not (intact and number == guess):
                self._search_from(ledger.settled)
                return False
            if suspect[index] and not self._array_is_sound(round(start), flags[index]):
                return False
            due, frame = ledger.due, FoundFrame(0, start - waveform.lead, offset, clock, tuple(own))
            self._last_was_good = intact
            if picks:
                self._candidates.drop(picks[index])
            if not intact:
                ledger.note_damage(start)
            elif ledger.receive(start, number, frame, cuts[:, row]):
                self._remarks.on_offset(offset)
                if suspect[index] and (absent := flags[index, symptoms.ABSENT]).any():
                    match, muted = bursts.row_match[index].mean(0), self._monitor.array.muted
                    self._remarks.on_absence(self.received, absent, match, muted)
                following = due is None or abs(start - due) <= ledger.leeway
                if not schedule.note(start, offset, following):
                    return False
        self._grow(max(count, self._batch))
        return count == len(starts)

    def _grow(self, done: int) -> None:
        """Size the next batch by the bursts that were of use in this one."""
        self._batch = min(max(_BATCH_GROWTH * done, _BATCH_GROWTH), self._most_bursts)

    def _array_is_sound(self, position: int, flags: np.ndarray) -> bool:
        """False if the burst must wait for a calibration, or be received afresh after one."""
        monitor = self._monitor
        if not monitor.is_due(position, flags):
            return True
        if position + monitor.look_ahead > monitor.end and not self._ended:
            self._wait(position + monitor.look_ahead + monitor.array.end - monitor.end, 1 << 62)
            return False
        if not monitor.calibrate(position, flags, self._schedule.offset, self.received > 0):
            return True
        self._search_from(position - monitor.look_back)
        self._wanted = -self._history
        return False


def _leading(flags: np.ndarray | list[bool]) -> int:
    """The number of true flags before the first false one."""
    return len(flags) if np.all(flags) else int(np.argmin(flags))
