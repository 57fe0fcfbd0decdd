"""The block that finds frames in the antennas' samples."""

import itertools
from collections import deque

import numpy as np
import pmt

from gnuradio.jedadmm._block import Ports
from gnuradio.jedadmm._clock import check_sample_rate, count_stamps
from gnuradio.jedadmm._detector import REMEDY
from gnuradio.jedadmm._entries import entries, entries_of
from gnuradio.jedadmm._inlet import BlockWithInlet
from gnuradio.jedadmm._pace import Pace
from gnuradio.jedadmm._radio.air_tags import AirTags
from gnuradio.jedadmm._radio.arrival import ArrivalClock
from gnuradio.jedadmm._radio.detector import PLACEHOLDERS, Announcement
from gnuradio.jedadmm._tags import Tag, read_tags, write_tags
from jedadmm._radio.synchronizer import FoundFrame, Synchronizer
from jedadmm._radio.waveform import Waveform
from jedadmm._signal.formats import frame_items
from jedadmm._warnings import SparseWarnings


class SynchronizerBlock(BlockWithInlet):
    """N streams of samples in; `PLACEHOLDERS` for frames out.

    Each frame is `announced` before those are written. The buffers hold so many `frames`.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int,
        vector_in: bool,
        frames: int,
        sample_rate: float | None,
        announced: deque[Announcement],
    ) -> None:
        self._sample_rate = check_sample_rate(sample_rate)
        self._out_len = frame_items(waveform.fmt)
        inputs = Ports(antennas, np.complex64, vector_in)
        super().__init__("jedadmm synchronizer", inputs.signature, PLACEHOLDERS.signature)
        self._waveform, self._inputs = waveform, inputs
        self._announced = announced
        self._pace: Pace = Pace(self._log.warn, frames * waveform.burst_len, REMEDY)
        self.set_output_multiple(self._out_len)
        self._size_buffers(1, frames * waveform.burst_len, frames * self._out_len)
        self._restart()

    def _restart(self) -> None:
        self._warn = SparseWarnings(self._log.warn)
        self._synchronizer = Synchronizer(self._waveform, self._inputs.count, self._warn)
        self._tags = AirTags(self._waveform)
        self._clock = ArrivalClock(self._sample_rate, self._waveform.burst_len, self._warn)
        self._announced.clear()
        self._pace.restart()
        self._read = 0
        self._last: tuple[int, float] | None = None  # the last frame received, and its sample
        self._draining = self._finished = False

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """No input is needed to hand over frames, or to finish once the inlet has.

        The scheduler ends a block that needs input from a buffer whose writer it saw finished.
        A block is marked done before its buffers are, so that is always seen here first.
        """
        ending = not self._finished and self._input_has_ended()
        return [0 if self._synchronizer.waiting or ending else 1] * ninputs

    def stop(self) -> bool:
        """Called by the scheduler."""
        synchronizer = self._synchronizer
        if synchronizer.received or self.error or self._read < self._waveform.burst_len:
            return super().stop()
        cause = "check the signal, the waveform's settings and the carrier offset"
        if synchronizer.damaged:
            cause = "there were preambles, so check the frame format and for lost samples"
        self._log.warn(f"no frame in {self._read} samples: {cause}")
        return super().stop()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        synchronizer = self._synchronizer
        if not synchronizer.waiting:
            self._feed(inputs)
        if not synchronizer.waiting:
            self._tags.thin(synchronizer.horizon)
            self._clock.advance(synchronizer.horizon)
            return 0
        taken = synchronizer.take_each(len(outputs[0]) // self._out_len)
        marks = _marks([frame for frame, _ in taken])
        tags = [
            tag.later(index * self._out_len)
            for index, (frame, cut) in enumerate(taken)
            for tag in self._announce(frame, cut, marks[index])
        ]
        write_tags(self, 1, tags)
        return len(taken) * self._out_len

    def _feed(self, inputs: list[np.ndarray]) -> None:
        count = min(map(len, inputs))
        if count:
            streams = [port[:count] for port in inputs]
            tags = read_tags(self, len(inputs), count, self._read)
            self._tags.add(tags)
            self._clock.note(tags)
            self._pace.note_losses(count_stamps(tags))
            self._pace.note(count, count, self._clock.rate)
            self._synchronizer.feed(streams[0] if self._inputs.vector else streams)
            self.gateway.consume_each(count)
            self._read += count
        elif not self._draining:
            # These inputs may have been measured before the inlet wrote its last samples.
            self._draining = self._input_has_ended()
        elif not self._finished:
            self._synchronizer.finish()
            self._finished = True

    def _announce(self, frame: FoundFrame, cut: np.ndarray | None, mark: bytes) -> list[Tag]:
        """Returns the tags that go with the frame."""
        if frame.sample is None:
            self._warn("lost", f"frame {frame.frame} was lost")
        else:
            # A burst survives an overflow at its very beginning; the stamp after that counts.
            self._clock.advance(frame.sample + self._tags.symbol_starts[0])
            if self._clock.stamp:
                arrival = self._clock.add_arrival(pmt.make_dict(), frame.frame, frame.sample)
                mark += entries_of(arrival)
            self._count_losses(frame.frame, frame.sample)
        self._announced.append(Announcement(mark, frame.user_offsets, cut))
        return self._tags.take(frame)

    def _count_losses(self, frame: int, sample: float) -> None:
        """Where more frames were sent than the samples could hold, the source has dropped some."""
        last, self._last = self._last, (frame, sample)
        if last and (frame - last[0] - 0.5) * self._waveform.burst_len > sample - last[1]:
            self._pace.note_losses(1)


def _marks(frames: list[FoundFrame]) -> list[bytes]:
    """The entries that begin each frame's `frame_start` dictionary."""
    marks = []
    for lost, run in itertools.groupby(frames, lambda frame: frame.sample is None):
        numbers, sample, offset, clock_error, user_offsets = map(np.array, zip(*run, strict=True))
        columns = {"frame": numbers, "lost": np.full(len(numbers), lost)}
        if not lost:
            columns |= {"sample": sample, "carrier_offset": offset, "user_offsets": user_offsets}
            columns["clock_error_ppm"] = clock_error * 1e6
        marks += entries(**columns)
    return marks
