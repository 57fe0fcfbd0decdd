"""The block that finds frames in the antennas' samples."""

from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._block import Block, Ports, frames_per_buffer
from gnuradio.jedadmm._clock import check_sample_rate
from gnuradio.jedadmm._radio.air_tags import AirTags
from gnuradio.jedadmm._radio.arrival import ArrivalClock
from gnuradio.jedadmm._radio.inner import in_one_stream, inlet_of
from gnuradio.jedadmm._tags import FRAME, FRAME_START, USER_OFFSETS, Tag, read_tags, write_tags
from jedadmm._radio.synchronizer import FoundFrame, Synchronizer
from jedadmm._radio.waveform import Waveform
from jedadmm._warnings import SparseWarnings

CLOCK_ERROR_PPM = pmt.intern("clock_error_ppm")
_LOST, _SAMPLE, _CARRIER_OFFSET = map(pmt.intern, ("lost", "sample", "carrier_offset"))


class SynchronizerBlock(Block):
    """N streams in; each frame's cut out, on N streams or antenna after antenna on one.

    Each frame begins with a `frame_start` tag on output 0.

    Attributes:
        inlet: the stock block through which every input must come. Python cannot ask a buffer
            whether its writer has finished, but it can ask a block that it knows.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int,
        vector_in: bool,
        one_stream: bool,
        buffer_frames: int | None,
        sample_rate: float | None,
    ) -> None:
        self._sample_rate = check_sample_rate(sample_rate)
        frames = frames_per_buffer(buffer_frames, antennas, waveform.cut_len)
        inputs = Ports(antennas, np.complex64, vector_in)
        outputs = Ports(1 if one_stream else antennas, np.complex64)
        super().__init__("jedadmm synchronizer", inputs.signature, outputs.signature)
        self._waveform, self._inputs, self._outputs = waveform, inputs, outputs
        self._out_len = waveform.cut_len * antennas // outputs.count
        self._one_stream = one_stream
        self.inlet = inlet_of(self)
        self.set_output_multiple(self._out_len)
        self._size_buffers(outputs.count, frames * waveform.burst_len, frames * self._out_len)
        self._restart()

    def _restart(self) -> None:
        self._warn = SparseWarnings(self._log.warn)
        self._synchronizer = Synchronizer(self._waveform, self._inputs.count, self._warn)
        self._tags = AirTags(self._waveform)
        self._clock = ArrivalClock(self._sample_rate, self._waveform.burst_len, self._warn)
        self._read = 0
        self._draining = self._finished = False

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """No input is needed to hand over frames, or to finish once the inlet has.

        The scheduler ends a block that needs input from a buffer whose writer it saw finished.
        A block is marked done before its buffers are, so that is always seen here first.
        """
        ending = not self._finished and self.inlet.detail().done()
        return [0 if self._synchronizer.waiting or ending else 1] * ninputs

    def stop(self) -> bool:
        """Called by the scheduler."""
        synchronizer = self._synchronizer
        if synchronizer.received or self.error or self._read < self._waveform.burst_len:
            return True
        cause = "check the signal, the waveform's settings and the carrier offset"
        if synchronizer.damaged:
            cause = "there were preambles, so check the frame format and for lost samples"
        self._log.warn(f"no frame in {self._read} samples: {cause}")
        return True

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        synchronizer = self._synchronizer
        if not synchronizer.waiting:
            self._feed(inputs)
        if not synchronizer.waiting:
            self._tags.thin(synchronizer.horizon)
            self._clock.advance(synchronizer.horizon)
            return 0
        cuts, found = synchronizer.take(len(outputs[0]) // self._out_len)
        tags = [
            tag._replace(position=index * self._out_len + tag.position)
            for index, frame in enumerate(found)
            for tag in self._frame_tags(frame)
        ]
        write_tags(self, 1, tags)
        return self._outputs.write(outputs, in_one_stream(cuts) if self._one_stream else cuts)

    def _feed(self, inputs: list[np.ndarray]) -> None:
        count = min(map(len, inputs))
        if count:
            samples = np.empty((count, self._inputs.count), np.complex64)
            self._inputs.read(inputs, samples.T)
            tags = read_tags(self, len(inputs), count, self._read)
            self._tags.add(tags)
            self._clock.note(tags)
            self.gateway.consume_each(count)
            self._read += count
            self._synchronizer.feed(samples)
        elif not self._draining:
            # These inputs may have been measured before the inlet wrote its last samples.
            self._draining = self.inlet.detail().done()
        elif not self._finished:
            self._synchronizer.finish()
            self._finished = True

    def _frame_tags(self, frame: FoundFrame) -> list[Tag]:
        mark = _mark(frame)
        if frame.sample is None:
            self._warn("lost", f"frame {frame.frame} was lost")
        else:
            # A burst survives an overflow at its very beginning; the stamp after that counts.
            self._clock.advance(frame.sample + self._tags.symbol_starts[0])
            mark = self._clock.add_arrival(mark, frame.frame, frame.sample)
        start = Tag(0, "frame_start", FRAME_START, mark, self.gateway.alias_pmt())
        return [start, *self._tags.take(frame)]


def _mark(frame: FoundFrame) -> Any:
    mark = pmt.dict_add(pmt.make_dict(), FRAME, pmt.from_long(frame.frame))
    if frame.sample is None:
        return pmt.dict_add(mark, _LOST, pmt.PMT_T)
    mark = pmt.dict_add(mark, _LOST, pmt.PMT_F)
    mark = pmt.dict_add(mark, _SAMPLE, pmt.from_double(frame.sample))
    mark = pmt.dict_add(mark, _CARRIER_OFFSET, pmt.from_double(frame.carrier_offset))
    if frame.user_offsets:
        offsets = pmt.init_f64vector(len(frame.user_offsets), frame.user_offsets)
        mark = pmt.dict_add(mark, USER_OFFSETS, offsets)
    return pmt.dict_add(mark, CLOCK_ERROR_PPM, pmt.from_double(frame.clock_error * 1e6))
