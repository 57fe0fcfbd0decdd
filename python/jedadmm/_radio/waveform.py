"""What the single-carrier and OFDM waveforms have in common: a burst for each frame.

    | preamble | frame ... | marker | ... frame ... | marker | guard |

The preamble is two periods of the training signal, and a marker one; each has a cyclic extension.
Markers follow at growing distances, so that each sharpens the carrier offset enough to reach the
next without ambiguity. The last one closes the frame. A burst therefore says all that is needed to
receive it, and samples lost anywhere inside it show.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jedadmm import _checks
from jedadmm._radio.batch import Batch
from jedadmm._radio.samples import Source
from jedadmm._radio.training import Training
from jedadmm._signal.formats import Format
from jedadmm._signal.frame import check_antennas
from jedadmm._signal.grid import ResourceGrid

MAX_CLOCK_ERROR = 2e-4
MAX_CARRIER_OFFSET = 0.07  # cycles per sample: 28 ppm at 2.45 GHz and 1 MS/s
MAX_USER_OFFSET = 0.0056  # cycles per sample between users: 2.3 ppm at 2.45 GHz and 1 MS/s
_CANCELLING = 0.4  # cycles a period between users
_MARKER_GAPS = (4, 16, 32)  # in periods; the last repeats
_MAX_BURST_SAMPLES = 4 * _checks.MAX_FRAME_SAMPLES  # on all antennas


@dataclass
class Alignment(Batch):
    """How each of F bursts lies in the samples.

    Attributes:
        start: the position of the preamble's first whole period, for the middle of the channel.
        carrier_offset: in cycles per sample.
        clock_error: the samples received for each one sent, less one.
        dc: (F, N), the receiver's own offsets.
    """

    start: np.ndarray
    carrier_offset: np.ndarray
    clock_error: np.ndarray
    dc: np.ndarray


class Waveform:
    """The layout of a burst. A chip is an item before pulse shaping; a step, one symbol time.

    Args:
        fmt: the frame format.
        training: the known signal.
        oversampling: samples per chip.
        step_chips: chips per step.
        extension: the chips of cyclic extension on each side of a preamble or marker.
        guard: the silent chips that end a burst.

    Attributes:
        taps: the pulse, which is its own matched filter.
        spread: the weight that the receiver gives a path at each cyclic delay from the middle of
            the channel; None where there is a single path.
        bins: each subcarrier's place in the FFT, counted from DC; None for a single carrier.
        allows_motion: whether synchronisation takes a change within a burst for fading, rather
            than for damage.
        burst_chips, burst_len: the length of a burst in chips and in samples.
        step_starts: the chip at which each step of the frame begins.
        marker_offsets: the samples from an alignment's `start` to each marker's whole period.
        lead: the samples from the beginning of a burst to its `start`.
        reach: the samples from `start` that the receiver needs.
    """

    name: ClassVar[str]
    taps = np.ones(1, np.float32)
    spread: np.ndarray | None = None
    bins: np.ndarray | None = None
    allows_motion = False

    def __init__(
        self,
        fmt: Format,
        training: Training,
        oversampling: int,
        step_chips: int,
        extension: int,
        guard: int,
    ) -> None:
        self.fmt, self.training, self.oversampling = fmt, training, oversampling
        self.step_chips, self.extension = step_chips, extension
        chips = training.period // oversampling
        self._marker_index = np.arange(-extension, chips + extension) % chips
        self._preamble = training.preamble()[
            :, np.arange(-extension, 2 * chips + extension) % chips
        ]
        self._ends = _segment_ends(fmt.frame_len, chips / step_chips)
        head, marker = self._preamble.shape[1], len(self._marker_index)
        steps = np.arange(fmt.frame_len)
        earlier_markers = np.searchsorted(self._ends, steps, "right")
        self.step_starts = head + steps * step_chips + marker * earlier_markers
        self._marker_starts = self.step_starts[self._ends - 1] + step_chips
        self.marker_offsets = self._marker_starts * oversampling
        used = int(self._marker_starts[-1]) + marker
        slack = math.ceil(used * MAX_CLOCK_ERROR)
        self.burst_chips = used + guard + slack
        self.burst_len = self.burst_chips * oversampling
        self.lead = extension * oversampling + len(self.taps) // 2
        self.reach = (used - 2 * extension + slack) * oversampling + 2

    @property
    def users_may_cancel(self) -> bool:
        """Whether users may turn apart so far in a period that their sum does not repeat."""
        several = self.spread is None and self.fmt.users > 1
        return several and MAX_USER_OFFSET * self.training.period > _CANCELLING

    def options(self) -> dict[str, Any]:
        """The arguments that follow `fmt`."""
        raise NotImplementedError

    def allow_motion(self, track_channel: bool) -> None:
        """Suit a receiver that tracks the channel, or not. On a grid it always does."""
        self.allows_motion = track_channel or isinstance(self.fmt, ResourceGrid)

    def check_antennas(self, antennas: Any) -> int:
        """Return `antennas` if a burst on that many is within the limits."""
        count = check_antennas(self.fmt, antennas)
        if count * self.burst_len > _MAX_BURST_SAMPLES:
            raise ValueError(
                f"antennas × the samples of a burst is {count * self.burst_len:,}; the limit is "
                f"{_MAX_BURST_SAMPLES:,}: shorten the frame (data_len, or a grid's symbols)"
            )
        return count

    def modulate(self, frames: np.ndarray) -> np.ndarray:
        """Turn frames (K, F, items) into their chips."""
        return frames

    def assemble(self, chips: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Turn the chips (K, F, ...) of the frames `numbers` into bursts (K, F, burst_chips)."""
        amplitude = np.float32(math.sqrt(self.fmt._constellation.energy * self._chip_power()))
        markers = self.training.markers(numbers[:, None], np.arange(len(self._ends)))
        markers = amplitude * markers[..., self._marker_index]
        bursts = np.zeros((*chips.shape[:2], self.burst_chips), np.complex64)
        bursts[..., : self._preamble.shape[1]] = amplitude * self._preamble[:, None]
        segments = np.split(chips, self._ends[:-1] * self.step_chips, axis=-1)
        for index, (segment, end) in enumerate(zip(segments, self._marker_starts, strict=True)):
            bursts[..., end - segment.shape[-1] : end] = segment
            bursts[..., end : end + markers.shape[-1]] = markers[:, :, index]
        return bursts

    def _chip_power(self) -> float:
        """The mean power of the chips of unit symbols."""
        return 1.0

    def cut(self, source: Source, found: Alignment) -> np.ndarray:
        """The frames (N, F, items) of the bursts `found`, free of the offsets."""
        raise NotImplementedError


def _segment_ends(steps: int, steps_per_period: float) -> np.ndarray:
    """The steps that precede each marker. There are at least two, which check each other."""
    gaps = [math.ceil(periods * steps_per_period) for periods in _MARKER_GAPS]
    ends = [min(gaps[0], math.ceil(steps / 4))]
    while ends[-1] < steps:
        gap = gaps[min(len(ends), len(gaps) - 1)]
        ends.append(ends[-1] + gap if steps - ends[-1] > 1.25 * gap else steps)
    return np.array(ends)
