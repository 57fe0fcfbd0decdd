"""What is done to each antenna's samples to bring them into step with the others.

corrected(t) = (swap(y(t + lag)) − dc) exp(−j 2π offset t)
"""

from dataclasses import dataclass

import numpy as np

from jedadmm._radio.samples import phasor, ramp
from jedadmm._radio.sync.buffer import SampleBuffer

MAX_LAG = 1000  # samples between any two antennas, at the start or by one slip
MAX_TOTAL_LAG = 1 << 16  # that slips may add up to; all those samples must be buffered


@dataclass(frozen=True)
class Correction:
    """For one antenna.

    Attributes:
        lag: the samples by which it is late.
        swapped: whether its I and Q are exchanged.
        offset: its carrier offset from the others, in cycles per sample.
        dc: removed here if there is such an offset, which would turn it into a tone.
        muted: whether its samples are replaced by zeros.
    """

    lag: int = 0
    swapped: bool = False
    offset: float = 0.0
    dc: complex = 0j
    muted: bool = False


class CorrectedArray:
    """A `Source` of the buffer's antennas, or of some, as they are after their corrections.

    Args:
        corrections: by antenna.
        until: the position from which the buffer is taken to be silent.

    Attributes:
        muted: the antennas that are.
    """

    def __init__(
        self, buffer: SampleBuffer, corrections: dict[int, Correction], until: int | None = None
    ) -> None:
        self._buffer, self._corrections, self._until = buffer, corrections, until
        self.antennas = len(corrections)
        self._whole = self.antennas == buffer.antennas and until is None
        self._changed = [
            (column, antenna)
            for column, (antenna, correction) in enumerate(corrections.items())
            if correction != Correction() or not self._whole
        ]
        self.muted = {antenna for antenna, correction in corrections.items() if correction.muted}
        self._lag = max((c.lag for c in corrections.values() if not c.muted), default=0)

    @property
    def end(self) -> int:
        """The position up to which every antenna has samples."""
        return self._buffer.end - self._lag

    def view(self, first: int, end: int) -> np.ndarray | None:
        """The buffer's own samples, where there is nothing to correct."""
        return None if self._changed else self._buffer.view(first, end)

    def windows(self, starts: np.ndarray, length: int) -> np.ndarray:
        """A copy (..., length, antennas) of the samples from each start."""
        if self._whole:
            samples = self._buffer.windows(starts, length)
        else:
            samples = np.empty((*starts.shape, length, self.antennas), np.complex64)
        for column, antenna in self._changed:
            samples[..., column] = self._read(antenna, starts, length)
        return samples

    def _read(self, antenna: int, starts: np.ndarray, length: int) -> np.ndarray:
        correction = self._corrections[antenna]
        if correction.muted:
            return np.zeros(1, np.complex64)
        column = slice(antenna, antenna + 1)
        samples = self._buffer.windows(starts + correction.lag, length, column)[..., 0]
        if correction.swapped:
            samples = np.complex64(1j) * samples.conj()
        if correction.offset:
            samples -= np.complex64(correction.dc)
            samples *= ramp(np.array([-correction.offset]), length)[0]
            samples *= phasor(-correction.offset * starts[..., None])
        if self._until is not None:
            samples[starts[..., None] + np.arange(length) >= self._until] = 0
        return samples
