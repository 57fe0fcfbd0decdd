"""The block that finds frames in the antennas' samples."""

import time
from typing import Any

import numpy as np
import pmt

from gnuradio.jedadmm._block import Block, Ports, frames_per_buffer
from gnuradio.jedadmm._radio.hierarchy import in_one_stream
from gnuradio.jedadmm._tags import FRAME, FRAME_START, USER_OFFSETS, Tag, read_tags, write_tags
from jedadmm._radio.synchronizer import FoundFrame, Synchronizer
from jedadmm._radio.waveform import Waveform
from jedadmm._warnings import SparseWarnings

CLOCK_ERROR_PPM = pmt.intern("clock_error_ppm")
_LOST, _SAMPLE, _CARRIER_OFFSET = map(pmt.intern, ("lost", "sample", "carrier_offset"))
_PATIENCE, _POLL = 0.25, 0.001  # seconds


class SynchronizerBlock(Block):
    """N streams in; each frame's cut out, on N streams or antenna after antenna on one.

    Each frame begins with a `frame_start` tag on output 0. Other tags move to the symbol that was
    on the air then, or from outside any frame to the start of the next.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int,
        vector_in: bool,
        one_stream: bool,
        buffer_frames: int | None,
    ) -> None:
        frames = frames_per_buffer(buffer_frames, antennas, waveform.cut_len)
        inputs = Ports(antennas, np.complex64, vector_in)
        outputs = Ports(1 if one_stream else antennas, np.complex64)
        super().__init__("jedadmm synchronizer", inputs.signature, outputs.signature)
        self._waveform, self._inputs, self._outputs = waveform, inputs, outputs
        self._out_len = waveform.cut_len * antennas // outputs.count
        self._one_stream = one_stream
        self.set_output_multiple(self._out_len)
        self._size_buffers(outputs.count, frames * waveform.burst_len, frames * self._out_len)
        self._restart()

    def _restart(self) -> None:
        self._warn = SparseWarnings(self._log.warn)
        self._synchronizer = Synchronizer(self._waveform, self._inputs.count, self._warn)
        self._tags: list[Tag] = []
        self._read, self._last_input = 0, time.monotonic()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """No input is needed to hand over frames, or to give up waiting for the end of one."""
        synchronizer = self._synchronizer
        return [0 if synchronizer.waiting or synchronizer.nearly_complete else 1] * ninputs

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
            self._thin_tags(synchronizer.horizon)
            return 0
        cuts, found = synchronizer.take(len(outputs[0]) // self._out_len)
        source, tags = self.gateway.alias_pmt(), []
        for index, frame in enumerate(found):
            first = index * self._out_len
            tags.append(Tag(first, "frame_start", FRAME_START, _mark(frame), source))
            if frame.sample is None:
                self._warn("lost", f"frame {frame.frame} was lost")
            elif self._tags:
                tags += self._take_tags(frame.sample, first)
        write_tags(self, 1, tags)
        return self._outputs.write(outputs, in_one_stream(cuts) if self._one_stream else cuts)

    def _feed(self, inputs: list[np.ndarray]) -> None:
        count = min(map(len, inputs))
        if count:
            samples = np.empty((count, self._inputs.count), np.complex64)
            self._inputs.read(inputs, samples.T)
            new = read_tags(self, len(inputs), count, self._read)
            self._tags += [tag for tag in new if tag.name != "frame_start"]
            self.gateway.consume_each(count)
            self._read += count
            self._synchronizer.feed(samples)
            self._last_input = time.monotonic()
        elif time.monotonic() - self._last_input < _PATIENCE:
            time.sleep(_POLL)
        else:
            # A Python block cannot ask whether its input has ended, so a pause stands for that.
            self._synchronizer.flush()

    def _thin_tags(self, before: float) -> None:
        """Of the tags that can lie in no frame, keep each key's latest."""
        latest = {tag.name: tag for tag in self._tags if tag.position < before}
        early = sorted(latest.values(), key=lambda tag: tag.position)
        self._tags = early + [tag for tag in self._tags if tag.position >= before]

    def _take_tags(self, sample: float, first: int) -> list[Tag]:
        """Remove the tags up to the end of the frame at `sample`, and place them from `first`."""
        waveform = self._waveform
        self._thin_tags(sample - 1)
        on_air = sample + len(waveform.taps) // 2 + waveform.step_starts * waveform.oversampling
        end = on_air[-1] + waveform.step_chips * waveform.oversampling
        taken = [tag for tag in self._tags if tag.position < end]
        del self._tags[: len(taken)]
        steps = np.searchsorted(on_air - 0.5, [tag.position for tag in taken], "right") - 1
        positions = first + np.maximum(steps, 0) * (waveform.cut_len // waveform.fmt.frame_len)
        return [t._replace(position=p) for t, p in zip(taken, positions.tolist(), strict=True)]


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
