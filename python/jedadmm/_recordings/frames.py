"""The frames of a recording, numbered and placed as on the air although samples were lost."""

from collections.abc import Iterable, Iterator

import numpy as np

from jedadmm._radio.link import Demodulator
from jedadmm._radio.synchronizer import FoundFrame
from jedadmm._radio.training import FRAME_NUMBERS
from jedadmm._recordings.containers import log
from jedadmm._recordings.description import Signal
from jedadmm._recordings.recording import Cursor, Recording, discard
from jedadmm._recordings.timeline import Stretch
from jedadmm._signal.formats import frame_items
from jedadmm._warnings import SparseWarnings, Warn

Batch = tuple[np.ndarray, list[FoundFrame]]  # frames (N, F, items), and where each was

# The zeros that stand for frames lost in gaps are limited, for a gap can be of any length: to a
# number of frames or of values, and a multiple of what was recorded.
_FILL_FRAMES, _FILL_VALUES, _FILL_PER_FRAME = 1 << 16, 1 << 28, 10
_BATCH_VALUES = 1 << 19
_SLACK_FRAMES = 2  # of a count of frames from elapsed time; besides, clocks differ by
_CLOCK_ERROR = 1e-3


class FrameFinder:
    """Turns the pieces of a recording into batches of frames, as `Demodulator` does.

    Each of the recording's stretches is a stream of its own, so no frame spans a gap. The frames
    that a gap took come out as lost ones.

    Attributes:
        demodulator: that of the latest stretch; None for the `symbols` waveform.
        damaged: the preambles after the last good frame of a stretch whose markers did not fit.
        partial: whether the recording ends inside a frame.
    """

    def __init__(self, recording: Recording, signal: Signal, warn: Warn | None = None) -> None:
        self._recording, self._signal, self._warn = recording, signal, warn
        self._length = signal.frame_samples
        self._zeros = recording.antennas, frame_items(signal.fmt)
        self._may_fill = _FILL_PER_FRAME * len(recording) // self._length + min(
            _FILL_FRAMES, _FILL_VALUES // (recording.antennas * self._length)
        )
        self._too_long = SparseWarnings(log.warning)
        self._next = 0  # the number of the frame after the last one given
        self._last: tuple[int, float] | None = None  # the last frame received, and its sample
        self._period = float(self._length)  # samples from one burst to the next
        self.demodulator = self._new_demodulator()
        self.damaged, self.partial = 0, False

    def _new_demodulator(self) -> Demodulator | None:
        waveform = self._signal.waveform
        return Demodulator(waveform, self._recording.antennas, self._warn) if waveform else None

    def __call__(self, pieces: Iterable[np.ndarray]) -> Iterator[Batch]:
        """`pieces` are those of the recording."""
        cursor, stretches = Cursor(pieces), self._recording.stretches
        for count, stretch in enumerate(stretches):
            samples = cursor.take(stretch.length)
            if 2 * stretch.length < self._length and len(stretches) > 1:
                discard(samples)
                continue
            if count:
                self.demodulator = self._new_demodulator()
            if self.demodulator:
                batches = self._synchronise(self.demodulator, samples, stretch)
            else:
                batches = self._slice(samples, stretch)
            for frames, found in batches:
                self._next = found[-1].frame + 1
                yield frames, found
        discard(cursor.take(1))  # lets the source of `pieces` come to its end

    def _slice(self, pieces: Iterable[np.ndarray], stretch: Stretch) -> Iterator[Batch]:
        """Cut one sample a symbol into frames, which begin at the multiples of their length."""
        length, cursor = self._length, Cursor(pieces)
        discard(cursor.take(-stretch.start % length))
        first, parts, held = -(-stretch.start // length), [], 0
        for piece in cursor.take(stretch.length):
            parts.append(piece)
            count, held = divmod(held + len(piece), length)
            if count:
                yield from self._fill(first)
                whole, rest = np.split(np.concatenate(parts), [count * length])
                found = [FoundFrame(n, n * length) for n in range(first, first + count)]
                yield whole.reshape(count, length, -1).transpose(2, 0, 1), found
                parts, first = [rest], first + count
        self.partial = held > 0

    def _synchronise(
        self, demodulator: Demodulator, pieces: Iterable[np.ndarray], stretch: Stretch
    ) -> Iterator[Batch]:
        shift = None if self._last else 0  # from the demodulator's count to the recording's
        for frames, found in demodulator(pieces):
            if shift is None:
                received = [(n, f.sample) for n, f in enumerate(found) if f.sample is not None]
                if not received:
                    continue
                first, sample = received[0]
                frames, found = frames[:, first:], found[first:]
                number, unbroken = self._number(found[0].frame, stretch.start + sample)
                if unbroken:
                    yield from self._fill(number)
                shift, self._last = number - found[0].frame, None
            yield frames, [self._place(frame, shift, stretch.start) for frame in found]
        self.damaged += demodulator.synchronizer.damaged
        self.partial = demodulator.synchronizer.partial

    def _place(self, frame: FoundFrame, shift: int, start: int) -> FoundFrame:
        number = frame.frame + shift
        if frame.sample is None:
            return frame._replace(frame=number)
        sample = start + frame.sample
        if self._last and number == self._last[0] + 1:
            self._period = max(sample - self._last[1], self._length / 2)
        self._last = number, sample
        return frame._replace(frame=number, sample=sample)

    def _number(self, on_air: int, sample: float) -> tuple[int, bool]:
        """The count of the first frame after a gap, and whether the transmitter kept counting.

        The number on the air wraps. The time that passed tells how often, if it agrees with it.
        """
        assert self._last
        last, elapsed = self._last[0], sample - self._last[1]
        least = (on_air - last - 1) % FRAME_NUMBERS + 1
        steady = elapsed / self._period
        wrapped = least + FRAME_NUMBERS * max(round((steady - least) / FRAME_NUMBERS), 0)
        if abs(wrapped - steady) <= min(_SLACK_FRAMES + _CLOCK_ERROR * steady, FRAME_NUMBERS / 64):
            return last + wrapped, True
        room = elapsed / self._length * (1 + _CLOCK_ERROR) + _SLACK_FRAMES
        return last + least, least == 1 or (on_air > 0 and least <= room)

    def _fill(self, until: int) -> Iterator[Batch]:
        """The lost frames before the one numbered `until`."""
        lost = range(self._next, until)
        if until - self._next > self._may_fill:
            self._too_long(
                "gap",
                f"frames {self._next:,} to {until - 1:,} were lost, too many to write as zeros; "
                "the report gives the number of each frame that is written",
            )
            return
        self._may_fill -= len(lost)
        antennas, items = self._zeros
        step = max(_BATCH_VALUES // (antennas * items), 1)
        for first in range(0, len(lost), step):
            found = [FoundFrame(number) for number in lost[first : first + step]]
            yield np.zeros((antennas, len(found), items), np.complex64), found
