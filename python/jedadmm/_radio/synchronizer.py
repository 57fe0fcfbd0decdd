"""Finding the frames in antenna streams that arrive in any pieces."""

from collections import deque
from typing import NamedTuple

import numpy as np

from jedadmm._radio import markers, search
from jedadmm._radio.preamble import EVIDENCE_TO_FIND, EVIDENCE_TO_FOLLOW, PreambleMeter
from jedadmm._radio.samples import Filter
from jedadmm._radio.training import FRAME_NUMBERS
from jedadmm._radio.waveform import Alignment, Waveform
from jedadmm._warnings import Warn

_BATCH_VALUES = 1 << 19  # samples × antennas examined at a time


class FoundFrame(NamedTuple):
    """A frame that was received, or one that is known to have been lost.

    Attributes:
        frame: the transmitter's count, from the first frame found and without wrapping.
        sample: where its burst begins in the stream; None if the frame was lost.
        carrier_offset: in cycles per sample.
        clock_error: the samples received for each one sent, less one.
        user_offsets: each user's own offset from `carrier_offset`, in cycles per sample; empty
            where it was not measured.
    """

    frame: int
    sample: float | None = None
    carrier_offset: float = 0.0
    clock_error: float = 0.0
    user_offsets: tuple[float, ...] = ()


class Synchronizer:
    """`feed` it the antennas' samples, and `take` the frames.

    While bursts follow each other, only the place where the next is due is examined. Otherwise
    every position is searched. A burst whose markers are not all in place is damaged, and the
    number of the next good one tells how many more were lost. Lost frames come out as zeros.

    Attributes:
        received, lost: the frames so far of each kind.
        damaged: the preambles since the last good frame whose markers did not fit.
        partial: whether the search has found a burst that is not complete.
    """

    def __init__(self, waveform: Waveform, antennas: int, warn: Warn | None = None) -> None:
        self._waveform, self._antennas = waveform, waveform.check_antennas(antennas)
        self._warn = warn
        self._match = Filter(waveform.taps, self._antennas)
        self._meter = PreambleMeter(waveform)
        self._period = period = waveform.training.period
        self._leeway = waveform.extension * waveform.oversampling
        self._spare = waveform.burst_len - waveform.reach + 2 * self._leeway  # can be lost unseen
        self._batch = max(_BATCH_VALUES // self._antennas, 8 * period)
        # Positions count the stream's samples; silence before it lets a burst begin at once.
        self._store = np.zeros((4 * period, self._antennas), np.complex64)
        self._origin, self._end = -len(self._store), 0
        self._cursor = -period  # every preamble before it has been dealt with
        self._wanted = 0  # nothing can be done until the stream reaches this
        self._due: float | None = None  # where a preamble would follow the last good burst
        self._following = False
        self._offset = self._damaged_at = 0.0
        self._next: int | None = None
        self._queue: deque[tuple[FoundFrame, np.ndarray | None]] = deque()
        self.received = self.lost = self.damaged = 0
        self.partial = False

    @property
    def waiting(self) -> int:
        """The frames that `take` can give."""
        return len(self._queue)

    @property
    def nearly_complete(self) -> bool:
        """Whether a burst lacks only the end of its last marker, as behind a delay at the end."""
        expected = self._following or self.partial
        return expected and 0 < self._wanted - self._end <= self._period // 2

    @property
    def horizon(self) -> int:
        """No burst that is yet to be found begins before this sample."""
        return self._cursor - self._period - self._leeway - len(self._waveform.taps)

    def feed(self, samples: np.ndarray) -> None:
        """Take the stream's next samples (time, N), and find the frames that they complete."""
        self._space(len(samples))[:] = self._match(samples)
        self._process()

    def _space(self, count: int) -> np.ndarray:
        """Where to write the next `count` samples: (count, N)."""
        if self._end + count - self._origin > len(self._store):
            first = max(self._cursor - 3 * self._period, self._origin)
            first = min(first, self._end)
            kept = self._store[first - self._origin : self._end - self._origin]
            if 2 * (len(kept) + count) > len(self._store):
                self._store = np.empty((2 * (len(kept) + count), self._antennas), np.complex64)
            self._store[: len(kept)] = kept
            self._origin = first
        self._end += count
        return self._store[self._end - count - self._origin : self._end - self._origin]

    def _process(self) -> None:
        """Find the frames that are complete."""
        with np.errstate(all="ignore"):
            while self._end >= self._wanted:
                samples = self._store[: self._end - self._origin]
                if self._following and self._due is not None:
                    self._follow(samples, self._due)
                else:
                    self._search(samples)

    def flush(self) -> None:
        """Try a burst that is `nearly_complete` as it is. The stream may go on afterwards."""
        if self.nearly_complete:
            missing = self._wanted - self._end
            self._space(missing)[:] = 0
            self._process()
            self._end -= missing

    def finish(self) -> None:
        """End the stream, and find out whether it ends in a `partial` burst."""
        self.feed(np.zeros((len(self._waveform.taps) // 2, self._antennas), np.complex64))
        self.flush()
        self._following, self._wanted = False, 0
        self._process()
        self.flush()

    def take(self, most: int) -> tuple[np.ndarray, list[FoundFrame]]:
        """Up to `most` frames (N, F, cut_len), for the waveform to demodulate."""
        taken = [self._queue.popleft() for _ in range(min(most, len(self._queue)))]
        cuts = np.empty((self._antennas, len(taken), self._waveform.cut_len), np.complex64)
        for index, (_, cut) in enumerate(taken):
            cuts[:, index] = 0 if cut is None else cut
        return cuts, [frame for frame, _ in taken]

    def _follow(self, samples: np.ndarray, due: float) -> None:
        waveform = self._waveform
        room = min(self._end - round(due) - waveform.reach, self._batch)
        if room < 0:
            self._wanted = round(due) + waveform.reach
            return
        starts = round(due) - self._origin + np.arange(0, room + 1, waveform.burst_len)
        preambles = self._meter.measure(samples, starts, np.full(len(starts), self._offset))
        error = np.abs(preambles.alignment.start - starts)
        count = _leading(
            (preambles.evidence > EVIDENCE_TO_FOLLOW) & (error <= self._leeway / 2 + 1)
        )
        if count:
            guesses = self._guesses(count)
            found, numbers, intact = markers.follow(waveform, samples, preambles[:count], guesses)
            count = _leading(intact & (numbers == guesses))
            self._accept(samples, found[:count], numbers[:count], np.ones(count, bool))
        self._following = count > 0

    def _search(self, samples: np.ndarray) -> None:
        period, waveform = self._period, self._waveform
        first = self._cursor - search.LOOK_BACK * period - self._origin
        piece = samples[first : first + self._batch]
        hop = period // search.HOPS
        searched = len(piece) // hop * hop - (search.LOOK_BACK + search.LOOK_AHEAD) * period + hop
        if searched <= 0:
            self._wanted = self._end + hop
            return
        starts, offsets = first + search.candidates(waveform, piece), np.zeros(0)
        self._cursor, self.partial = self._cursor + searched, False
        if len(starts):
            starts, offsets = self._meter.acquire(samples, starts)
        if not len(starts):
            return
        starts, unique = np.unique(starts, return_index=True)
        preambles = self._meter.measure(samples, starts, offsets[unique])
        preambles = preambles[preambles.evidence > EVIDENCE_TO_FIND]
        starts = np.rint(preambles.alignment.start).astype(np.int64) + self._origin
        count = _leading(starts + waveform.reach <= self._end)
        if count:
            guesses = self._guesses(count)
            self._accept(samples, *markers.follow(waveform, samples, preambles[:count], guesses))
        self.partial = count < len(starts) and not self._following
        if self.partial:
            self._cursor = int(starts[count]) - period // 2
            self._wanted = int(starts[count]) + waveform.reach

    def _guesses(self, count: int) -> np.ndarray:
        return ((self._next or 0) + np.arange(count)) % FRAME_NUMBERS

    def _accept(
        self, samples: np.ndarray, found: Alignment, numbers: np.ndarray, intact: np.ndarray
    ) -> None:
        """Queue the intact bursts, and before each the frames that its number shows were lost."""
        waveform = self._waveform
        cuts = waveform.cut(samples, found[intact]) if intact.any() else np.zeros((0, 0, 0))
        lead = self._leeway + len(waveform.taps) - 1
        columns = found.start + self._origin, found.carrier_offset, found.clock_error
        for start, offset, clock, number, good, row in zip(
            *(column.tolist() for column in (*columns, numbers, intact, intact.cumsum() - 1)),
            strict=True,
        ):
            if self._due is not None and start < self._due - self._spare:
                continue  # inside a good burst
            frame = self._count(start, number) if good else None
            if frame is None:
                self._note_damage(start)
                continue
            self._queue.append((FoundFrame(frame, start - lead, offset, clock), cuts[:, row]))
            self.received += 1
            self._next, self._offset, self.damaged = frame + 1, offset, 0
            self._following = self._due is None or abs(start - self._due) <= self._leeway
            self._due = start + waveform.burst_len * (1 + clock)
            resume = round(self._due) - self._spare - self._period // 4
            self._cursor = resume if self._following else max(self._cursor, resume)

    def _count(self, start: float, number: int) -> int | None:
        """Queue the frames lost before the one numbered so on the air, and return its count."""
        if self._next is None or self._due is None:
            missing = min(self.damaged, number)
            self._lose(number - missing, missing)
            return number
        missing = (number - self._next + self.damaged) % FRAME_NUMBERS - self.damaged
        frame = self._next + missing
        if missing > 0 and abs(start - self._due) <= self._leeway and number:
            return None  # whole bursts' worth vanished, perhaps from before the first marker
        if number and missing < FRAME_NUMBERS // 2:  # or else the transmitter began again
            self._lose(self._next, max(missing, 0))
        return frame

    def _note_damage(self, start: float) -> None:
        self._cursor = max(self._cursor, round(start) + self._period)
        self._following = False
        if not self.damaged or start > self._damaged_at + self._waveform.burst_len - self._spare:
            self.damaged, self._damaged_at = self.damaged + 1, start
            if self._next is not None:
                self._lose(self._next, 1)
                self._next += 1

    def _lose(self, first: int, count: int) -> None:
        self._queue.extend((FoundFrame(first + index), None) for index in range(count))
        self.lost += count


def _leading(flags: np.ndarray) -> int:
    """The number of true flags before the first false one."""
    return len(flags) if flags.all() else int(flags.argmin())
