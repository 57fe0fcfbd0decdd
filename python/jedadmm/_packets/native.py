"""The receiver's steps in the kernel."""

import functools

import numpy as np

from jedadmm._coding.packet_code import PacketCode
from jedadmm._kernel.packets import Step, address, new_job, packet_decoder
from jedadmm._packets import constants as const
from jedadmm._packets.layout import PREAMBLE
from jedadmm._packets.pulse import Sync, pulse_table
from jedadmm._packets.search import MAX_CANDIDATES, Found
from jedadmm._packets.steps import Decode, Steps
from jedadmm._packets.track import Track
from jedadmm._signal.constellation import Constellation


@functools.cache
def _axis(constellation: Constellation) -> tuple[np.ndarray, np.ndarray, int, int]:
    """The levels and their labels, and their addresses."""
    levels = constellation.levels.astype(np.float32)
    labels = constellation.labels[:, 0].astype(np.int32)
    return levels, labels, levels.ctypes.data, labels.ctypes.data


class NativeSteps(Steps):
    """`Steps` in the kernel, which releases the GIL."""

    def __init__(
        self, oversampling: int, y: np.ndarray, instruction_set: str | None = None
    ) -> None:
        self._job, self._run = new_job(list(const.KERNEL.values()), instruction_set)
        self._instruction_set = instruction_set
        self._candidates = np.empty((MAX_CANDIDATES, 3))
        job, pulses = self._job, pulse_table(oversampling)
        job.oversampling, job.phases, job.pulses = oversampling, len(pulses), pulses.ctypes.data
        job.preamble, job.candidates = PREAMBLE.ctypes.data, self._candidates.ctypes.data
        super().__init__(oversampling, y)

    def use(self, y: np.ndarray) -> None:
        assert y.dtype == np.complex64
        assert y.flags.c_contiguous
        self.y = y
        self._job.y, (self._job.antennas, self._job.samples) = y.ctypes.data, y.shape

    def condition(self, first: int, end: int) -> int:
        self._job.first, self._job.end = first, end
        self._run(Step.CONDITION)
        return int(self._job.count)

    def search(self, first: int, segments: int, shift: int) -> Found:
        job = self._job
        job.first, job.segments, job.shift = first, segments, shift
        self._run(Step.SEARCH)
        found = self._candidates[: job.count].tolist()
        return Found([(height, Sync(*place)) for height, *place in found], job.value)

    def acquire(self, sync: Sync) -> tuple[float, float]:
        job = self._job
        job.start, job.frequency, job.clock = sync
        self._run(Step.ACQUIRE)
        return job.value, job.frequency

    def demodulate(self, track: Track, segments: int, reach: int, models: int) -> None:
        job = self._job
        self._point_at(track)
        job.segments, job.reach, job.models = segments, reach, models
        job.llr = address(track.llr)
        self._run(Step.DEMODULATE)
        track.sync = Sync(job.start, job.frequency, job.clock)
        track.seen, track.noise, track.information = segments, job.value, job.information

    def viterbi(self, llr: np.ndarray) -> int:
        llr = np.ascontiguousarray(llr, np.float32)
        self._job.llr = address(llr)
        self._run(Step.VITERBI)
        return int(self._job.count)

    def decoder(self, code: PacketCode, sender: int) -> Decode:
        return packet_decoder(code, sender, self._instruction_set)

    def give(self, track: Track, llr: np.ndarray) -> None:
        self._point_at(track)
        self._job.llr = address(llr)
        self._run(Step.GIVE)

    def cancel(self, track: Track) -> float:
        self._point_at(track)
        self._run(Step.CANCEL)
        return float(self._job.value)

    def noise_power(self, first: int, end: int) -> float:
        self._job.first, self._job.end = first, end
        self._run(Step.NOISE)
        return float(self._job.value)

    def _point_at(self, track: Track) -> None:
        job = self._job
        job.start, job.frequency, job.clock = track.sync
        job.rows, job.seen = address(track.rows), track.seen
        job.symbols, job.width = track.rows.shape[1], track.constellation.bits_per_symbol
        levels, _, job.levels, job.labels = _axis(track.constellation)
        job.level_count = len(levels)
