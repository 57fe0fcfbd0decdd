"""The loop that takes each burst through the stages.

While bursts come as scheduled, only the place where the next is due is examined. The stages work on
many bursts at a time, and their results are then taken one by one, for as long as what was assumed
for the batch holds. The frames therefore do not depend on how the stream is cut.
"""

from collections.abc import Sequence

import numpy as np

from jedadmm._radio.array import symptoms
from jedadmm._radio.array.correction import MAX_LAG, CorrectedArray
from jedadmm._radio.array.monitor import ArrayMonitor
from jedadmm._radio.array.remarks import Remarks
from jedadmm._radio.batch import leading
from jedadmm._radio.sync.acquisition import WELL_WHITENED
from jedadmm._radio.sync.buffer import SampleBuffer, Samples
from jedadmm._radio.sync.candidates import Candidate, Candidates
from jedadmm._radio.sync.ledger import FoundFrame, Ledger
from jedadmm._radio.sync.preamble import EVIDENCE_TO_FOLLOW, Preambles
from jedadmm._radio.sync.schedule import Schedule
from jedadmm._radio.sync.search import Search
from jedadmm._radio.sync.space_time import taps_for
from jedadmm._radio.sync.stages import Stages
from jedadmm._radio.training import FRAME_NUMBERS
from jedadmm._radio.waveform import Waveform
from jedadmm._warnings import Warn

_BATCH_VALUES = 1 << 22  # samples × antennas that are searched, or tracked, at a time
_BATCH_GROWTH = 4
_CERTAIN_PREAMBLE = 0.5  # its correlation; one period of one, beside an interferer, has less


class BurstLoop:
    """Fills its `ledger` as samples come. The public methods are those of `Synchronizer`.

    Attributes:
        buffer, monitor, ledger: the samples, the array's corrections, and the frames.
        partial: whether the search has found a burst that is not complete.
    """

    def __init__(self, waveform: Waveform, antennas: int, warn: Warn) -> None:
        self._waveform, self._antennas = waveform, antennas
        self._period = waveform.training.period
        self._search = Search(waveform)
        self._plain = self._stages = Stages(waveform)  # the second are those of the last burst
        meter, tracker = self._plain.meter, self._plain.tracker
        taps = taps_for(waveform, antennas)
        self._space_time = Stages(waveform, taps) if taps > 1 else None
        self.ledger, self._schedule = Ledger(waveform), Schedule(waveform)
        self._history = 4 * MAX_LAG + waveform.burst_len + self._search.tile + 8 * self._period
        self.buffer = SampleBuffer(self._antennas, self._history)
        noise_match = tracker.markers.noise_match
        self._remarks = Remarks(self._antennas, waveform.fmt.users, noise_match, warn)
        self.monitor = ArrayMonitor(waveform, self.buffer, meter, tracker, self._remarks)
        self._groups = np.arange(waveform.fmt.users) % waveform.training.group_count
        self._most_bursts = max(_BATCH_VALUES // (self._antennas * waveform.burst_len), 1)
        self._batch = _BATCH_GROWTH
        self._candidates = Candidates(waveform, self._search.tile)
        self._last_was_good = False
        self._unexplained = np.zeros((len(symptoms.SYMPTOMS), self._antennas), bool)
        self._unexplained[symptoms.UNEXPLAINED] = True
        self._tile = -1  # the next to be searched
        self._wanted = 0  # nothing can be done until the array's samples reach this
        self._slack = 0  # how many of those the end of the stream could do without
        self._ended = False
        self.partial = False

    @property
    def nearly_complete(self) -> bool:
        end = self.buffer.end - min(c.lag for c in self.monitor.corrections.values())
        return self._slack > 0 and self._wanted - self._slack <= end

    @property
    def horizon(self) -> int:
        earliest = max(self._cursor() - self.monitor.look_back, self.ledger.settled)
        return int(earliest) - self._period - self._waveform.lead

    def feed(self, samples: Samples) -> None:
        earliest = min(c.lag for c in self.monitor.corrections.values())
        self.buffer.append(samples, self._cursor() + min(earliest, 0) - self._history)
        self._process()

    def finish(self) -> None:
        self._ended, self._wanted = True, -self._history
        self._process()
        last_end = (self.ledger.due or 0) - self._waveform.burst_len + self._waveform.reach
        room = self.buffer.end + self._period // 2 - last_end
        self._remarks.on_end(self.monitor.corrections, room)
        self._ended, self._slack = False, 0

    def _cursor(self) -> int:
        """Every preamble before this has been dealt with."""
        if self._schedule.following:
            return int(self.ledger.settled)
        searched = self._tile * self._search.tile
        first = self._candidates[0].position - self._search.tile if self._candidates else searched
        return first - self._period

    def _process(self) -> None:
        with np.errstate(all="ignore"):
            if self._candidates and not self._schedule.following and self._tiles_at_hand() > 1:
                self._look()  # so that a candidate that had to wait makes no batch of its own
            while self.monitor.array.end >= self._wanted:
                self._slack, self.partial = 0, False
                if self._schedule.following:
                    self._follow()
                elif self._candidates:
                    self._examine()
                else:
                    self._look()

    def _wait(self, position: int, slack: int = 0) -> None:
        self._wanted, self._slack = max(position, self.monitor.array.end + 1), slack

    def _search_from(self, position: float) -> None:
        self._schedule.following = self._last_was_good = False
        self._candidates.clear()
        self._tile = int(max(position, self.ledger.settled) - self._period) // self._search.tile

    def _follow(self) -> None:
        """Receive the bursts that are due."""
        starts, reach = self._schedule.starts(self._batch), self._waveform.reach
        source, count = self._source(starts - self.ledger.leeway)
        if not count:
            if self._ended:
                return self._search_from(self.ledger.settled)
            return self._wait(int(starts[0]) - self.ledger.leeway + reach, self._period // 2)
        starts = starts[:count]
        preambles = self._stages.measure(source, starts, self._schedule.offset)
        error = np.abs(preambles.alignment.start - starts)
        good = (preambles.evidence > EVIDENCE_TO_FOLLOW) & (error <= self.ledger.leeway / 2 + 1)
        if not good[0]:
            return self._search_from(self.ledger.settled)
        self._receive(self._stages, preambles[: leading(good)])
        return None

    def _tiles_at_hand(self) -> int:
        search, array = self._search, self.monitor.array
        end = self.buffer.end + search.tile if self._ended else array.end - search.look_ahead
        return end // search.tile - self._tile

    def _look(self) -> None:
        """Search the next tiles for candidates."""
        search, array = self._search, self.monitor.array
        if self.ledger.settled > (self._tile + 1) * search.tile + self._period:
            self._tile = int(self.ledger.settled - self._period) // search.tile
        first = self._tile * search.tile
        most = max(_BATCH_VALUES // (self._antennas * search.tile), 1)
        tiles = min(self._tiles_at_hand(), most, self._batch**2)
        if tiles <= 0:
            return self._wait(first + search.tile + search.look_ahead)
        self._candidates.extend(search(array, first, tiles))
        self._tile += tiles
        if not self._candidates:
            self._grow(self._batch)
        return None

    def _examine(self) -> None:
        """Deal with the first candidates."""
        head = self._candidates.first_after(self.ledger.settled)
        if head is None:
            return
        if head.whole_tile:
            self._candidates.drop(head)
            found = self._search.in_space_time(self.monitor.array, head.position)
            self._candidates.extendleft(reversed(found))
            return
        # After a good burst more are likely, and then what lies inside them need not be examined.
        picks = self._candidates.pick(self._batch, skip_bursts=self._last_was_good)
        source = self.monitor.source(picks[0].position)
        picks = [pick for pick in picks if self.monitor.source(pick.position) is source]
        positions = np.array([pick.position for pick in picks])
        preambles, which = self._plain.acquire(source, positions, self._schedule.offset)
        self._grow(max(len(picks), self._batch // _BATCH_GROWTH))
        for index, pick in enumerate(picks):
            if self._candidates.first_after(self.ledger.settled) is not pick:
                continue
            first = int(np.searchsorted(which, index))
            if preambles is None or index not in which[first : first + 1]:
                if not self._examine_again(source, pick):
                    return
            elif preambles.alignment.start[first] >= self.ledger.settled:
                # Until a burst is good, the numbers of those after it cannot be guessed.
                in_a_row = leading(which[first:] - index == np.arange(len(which) - first))
                last = first + (in_a_row if self._last_was_good else 1)
                if not self._receive(self._plain, preambles[first:last], picks[index:]):
                    return
            self._candidates.drop(pick)

    def _examine_again(self, source: CorrectedArray, pick: Candidate) -> bool:
        """Deal with a candidate that is no plain preamble; False if that changed or must wait."""
        self._last_was_good = False
        if self._took_in_space_time(source, pick, if_intact=False):
            return False
        return not pick.clear or self._array_is_sound(pick.position, self._unexplained)

    def _took_in_space_time(self, source: CorrectedArray, pick: Candidate, if_intact: bool) -> bool:
        """Receive a candidate with space-time whitening, if that finds a burst there."""
        stages = self._space_time
        if not (stages and pick.crowded):
            return False
        found, _ = stages.acquire(source, np.array([pick.position]), self._schedule.offset)
        if found is None or found.alignment.start[0] < self.ledger.settled:
            return False
        if if_intact and self._source(found.alignment.start)[1]:
            guess = np.array([self.ledger.expected_number])
            if not stages.track(source, found[[0]], guess, any_number=True).intact[0]:
                return False
        self._receive(stages, found, [pick])
        return True

    def _source(self, starts: np.ndarray) -> tuple[CorrectedArray, int]:
        return self.monitor.source_for(starts, self._ended)

    def _receive(
        self, stages: Stages, preambles: Preambles, picks: Sequence[Candidate] = ()
    ) -> bool:
        """Track bursts, found at `picks` or else where due; say whether all were accounted for."""
        waveform, ledger, schedule = self._waveform, self.ledger, self._schedule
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
        alone = bool(picks) and count == 1  # a wrong guess would spoil those after it
        bursts = stages.track(source, preambles[:count], guesses, any_number=alone)
        flags = symptoms.symptoms(stages.meter, bursts, self._antennas, waveform.allows_motion)
        suspect = flags.any((1, 2)).tolist()
        weak = bursts.preambles.whitened & (bursts.preambles.correlation < WELL_WHITENED)
        doubtful = weak | ~bursts.intact
        certain = ~bursts.interfered & (bursts.preambles.correlation > _CERTAIN_PREAMBLE)
        good = bursts.intact & self.monitor.has_enough(source)
        found = bursts.alignment
        cuts = waveform.cut(source, found[good]) if good.any() else np.zeros((0, 0, 0))
        user_offsets = bursts.group_offsets[:, self._groups]
        columns = found.start, found.carrier_offset, found.clock_error, user_offsets
        counts = guesses, bursts.numbers, good, good.cumsum() - 1
        rows = zip(*(column.tolist() for column in (*columns, *counts)), strict=True)
        batch = self._batch
        for index, (start, offset, clock, own, guess, number, intact, row) in enumerate(rows):
            self._grow(index)
            if guess != ledger.expected_number or start < ledger.settled:
                return False
            if picks and self._candidates.first_after(ledger.settled) is not picks[index]:
                return False
            if schedule.following and not (intact and number == guess):
                self._search_from(ledger.settled)
                return False
            if not (intact or alone):
                self._last_was_good = False
                return False
            retry = picks and stages is self._plain and doubtful[index]
            if retry and self._took_in_space_time(source, picks[index], if_intact=True):
                return False
            if suspect[index] and not self._array_is_sound(round(start), flags[index]):
                return False
            due, frame = ledger.due, FoundFrame(0, start - waveform.lead, offset, clock, tuple(own))
            self._last_was_good = intact
            if picks:
                self._candidates.drop(picks[index])
            if not intact and certain[index]:  # if not, the next good burst's number will tell
                ledger.note_damage(start)
            elif intact and ledger.receive(start, number, frame, cuts[:, row]):
                self._remarks.on_offset(offset)
                if suspect[index] and (absent := flags[index, symptoms.ABSENT]).any():
                    match, muted = bursts.row_match[index].mean(0), self.monitor.array.muted
                    self._remarks.on_absence(self.ledger.received, absent, match, muted)
                at_once = due is None or abs(start - due) <= ledger.leeway
                self._candidates.note_burst(bursts.interfered[index])
                self._stages = stages if bursts.interfered[index] else self._plain
                if not schedule.note(start, offset, at_once) or self._stages is not stages:
                    return False
        self._grow(max(count, batch))
        return count == len(starts)

    def _grow(self, done: int) -> None:
        """Size the next batch by the bursts that were of use in this one."""
        self._batch = min(max(_BATCH_GROWTH * done, _BATCH_GROWTH), self._most_bursts)

    def _array_is_sound(self, position: int, flags: np.ndarray) -> bool:
        """False if the burst must wait for a calibration, or be received afresh after one."""
        monitor = self.monitor
        if not monitor.is_due(position, flags):
            return True
        if position + monitor.look_ahead > monitor.end and not self._ended:
            self._wait(position + monitor.look_ahead + monitor.array.end - monitor.end, 1 << 62)
            return False
        if not monitor.calibrate(position, flags, self._schedule.offset, self.ledger.received > 0):
            return True
        self._search_from(position - monitor.look_back)
        self._wanted = -self._history
        return False
