"""Space-time whitening, for an interferer whose echoes outnumber the antennas.

An interferer with L paths fills L dimensions between the antennas. Beside T − 1 delayed copies of
themselves, N antennas have N T dimensions, of which it fills only L + T − 1 (Paulraj and Papadias,
"Space-time processing for wireless communications", 1997). The other stages take the copies for
more antennas. That costs several times as much, so it is tried only where the antennas fail.
"""

import numpy as np

from jedadmm._radio.samples import Source
from jedadmm._radio.waveform import Waveform

_DIMENSIONS = 24  # about as many as one preamble's lines can whiten
_MOST_TAPS, _MOST_ANTENNAS = 6, 16


def taps_for(waveform: Waveform, antennas: int) -> int:
    """T; one where the waveform has no multipath, or the array has no use for copies."""
    if waveform.spread is None or not 1 < antennas <= _MOST_ANTENNAS:
        return 1
    return min(max(_DIMENSIONS // antennas, 2), _MOST_TAPS, waveform.extension)


class DelayLine:
    """A `Source` of another's antennas, and then of each of their delayed copies."""

    def __init__(self, source: Source, taps: int) -> None:
        self._source, self._taps = source, taps
        self.antennas = source.antennas * taps

    def view(self, first: int, end: int) -> None:
        """The copies are not held anywhere."""

    def windows(self, starts: np.ndarray, length: int) -> np.ndarray:
        """A copy (..., length, antennas) of the samples from each start."""
        longest = self._taps - 1
        samples = self._source.windows(starts - longest, length + longest)
        copies = [
            samples[..., longest - delay :, :][..., :length, :] for delay in range(self._taps)
        ]
        return np.concatenate(copies, axis=-1)
