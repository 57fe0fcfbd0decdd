"""What is believed of one burst; the reference of lib/packets/track.h.

The receiver's steps read a track, and improve it in place.
"""

import math

import numpy as np

from jedadmm._packets.layout import HEAD_LEN, PREAMBLE, QPSK
from jedadmm._packets.pulse import SEGMENT, Sync
from jedadmm._radio.samples import abs2
from jedadmm._signal.constellation import Constellation

# The rows of `Track.rows`, and the values of KIND; lib/packets/job.h has the same.
REAL, IMAG, ENERGY, KIND, PHASE = range(5)
GIVEN, KNOWN, FREE = -1, 0, 1


def blank_rows(known: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The rows of a burst with these known symbols, and unknown ones at the positions `free`."""
    rows = np.zeros((5, len(known)), np.float32)
    rows[REAL], rows[IMAG], rows[ENERGY] = known.real, known.imag, abs2(known)
    rows[ENERGY, free], rows[KIND, free] = 1, FREE
    return rows


_HEADER = np.arange(len(PREAMBLE), HEAD_LEN)
HEAD_ROWS = blank_rows(np.pad(PREAMBLE, (0, len(_HEADER))), _HEADER)


class Track:
    """One burst's place, symbols and phase; by default, those of its preamble and header alone.

    Attributes:
        rows: float32 (5, symbols), in whole segments. For each symbol: its mean (REAL, IMAG), its
            mean ENERGY, its KIND, and the carrier's PHASE in radians, beyond `sync.frequency`.
            A symbol is KNOWN from the format, GIVEN by the decoder, or FREE for the demodulator.
        seen: the segments for which the means and the phase are estimates, not blanks.
        llr: float32, of the `coded_bits` in the symbols that are not KNOWN, as last demodulated.
        noise: the mean variance of the noise on the equalised symbols then.
        information: the mean of tanh²(LLR / 2) then, which is close to the information in a bit.
    """

    def __init__(
        self,
        sync: Sync,
        rows: np.ndarray = HEAD_ROWS,
        constellation: Constellation = QPSK,
        coded_bits: int = 2 * len(_HEADER),
    ) -> None:
        self.sync, self.rows, self.constellation = sync, rows.copy(), constellation
        self.segments, self.seen = rows.shape[1] // SEGMENT, len(PREAMBLE) // SEGMENT
        self.llr = np.zeros(coded_bits, np.float32)
        self.noise, self.information = 1.0, 0.0

    def continue_from(self, head: "Track") -> None:
        """Take over the phase that was found in the preamble and the header."""
        self.rows[PHASE, :HEAD_LEN], self.seen = head.rows[PHASE], head.seen

    def mean_frequency(self, symbols: int, oversampling: int) -> float:
        """The carrier over the first symbols, in cycles per sample."""
        turned = self.rows.item(PHASE, symbols - 1) - self.rows.item(PHASE, 0)
        return self.sync.frequency + turned / (2 * math.pi * (symbols - 1) * oversampling)


def give(track: Track, llr: np.ndarray) -> None:
    """Hold the symbols that are not known at what these LLRs say of them, bit by bit."""
    shape = track.constellation
    one = 0.5 + 0.5 * np.tanh(llr.reshape(-1, shape.bits_per_symbol).T / 2)
    probability = np.ones((1, one.shape[1]))
    for bit in one[::-1]:
        probability = np.concatenate([probability * (1 - bit), probability * bit])
    points, where = shape.points / shape.scale, track.rows[KIND] != KNOWN
    mean = points @ probability
    track.rows[REAL, where], track.rows[IMAG, where] = mean.real, mean.imag
    track.rows[ENERGY, where], track.rows[KIND, where] = abs2(points) @ probability, GIVEN
