"""What is believed of one burst. The receiver's steps read it, and improve it in place."""

import numpy as np

from jedadmm._packets.layout import HEAD_LEN, PREAMBLE, QPSK, Layout
from jedadmm._packets.pulse import SEGMENT, Sync
from jedadmm._signal.constellation import Constellation

# The rows of `Track.rows`; lib/packets/job.h has the same.
REAL, IMAG, ENERGY, FREE, PHASE = range(5)


def blank_rows(known: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The rows of a burst with these known symbols, and unknown ones at the positions `free`."""
    rows = np.zeros((5, len(known)), np.float32)
    rows[REAL], rows[IMAG], rows[ENERGY] = known.real, known.imag, np.abs(known) ** 2
    rows[ENERGY, free] = rows[FREE, free] = 1
    return rows


_HEADER = np.arange(len(PREAMBLE), HEAD_LEN)
HEAD_ROWS = blank_rows(np.pad(PREAMBLE, (0, len(_HEADER))), _HEADER)


class Track:
    """One burst's place, symbols and phase.

    Attributes:
        rows: float32 (5, symbols), in whole segments. For each symbol: its mean (REAL, IMAG); its
            mean ENERGY; FREE, which is 1 if the demodulator is to estimate those and 0 if they are
            given; and the carrier's PHASE in radians, beyond `sync.frequency`.
        seen: the segments for which the means and the phase are estimates, not blanks.
        llr: float32 (symbols, bits per symbol), from the last demodulation.
        noise: the mean variance of the noise on the equalised symbols then.
    """

    def __init__(
        self,
        sync: Sync,
        rows: np.ndarray = HEAD_ROWS,
        constellation: Constellation = QPSK,
        seen: int = len(PREAMBLE) // SEGMENT,
    ) -> None:
        self.sync, self.rows, self.constellation, self.seen = sync, rows.copy(), constellation, seen
        self.llr = np.zeros((rows.shape[1], constellation.bits_per_symbol), np.float32)
        self.noise = 1.0

    @property
    def segments(self) -> int:
        return self.rows.shape[1] // SEGMENT

    def continued(self, rows: np.ndarray, layout: Layout) -> "Track":
        """From the track of a burst's head, that of the whole burst, whose blank rows are given."""
        whole = Track(self.sync, rows, layout.constellation, HEAD_LEN // SEGMENT)
        whole.rows[PHASE, :HEAD_LEN] = self.rows[PHASE]
        return whole

    def give(self, positions: np.ndarray, mean: np.ndarray, energy: np.ndarray) -> None:
        """Hold these symbols at what the decoder believes of them."""
        real, imag, energies, free, _ = self.rows
        real[positions], imag[positions], energies[positions] = mean.real, mean.imag, energy
        free[:] = 0
