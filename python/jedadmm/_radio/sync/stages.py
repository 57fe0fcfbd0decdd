"""Detection and tracking together, on the antennas or on a delay line of them."""

import numpy as np

from jedadmm._radio.samples import Source
from jedadmm._radio.sync.acquisition import Acquisition
from jedadmm._radio.sync.preamble import (
    EVIDENCE_TO_FIND,
    EVIDENCE_TO_FIND_APART,
    PreambleMeter,
    Preambles,
)
from jedadmm._radio.sync.space_time import DelayLine
from jedadmm._radio.sync.tracking import Bursts, Tracker
from jedadmm._radio.waveform import MAX_CARRIER_OFFSET, Waveform


class Stages:
    """The methods are those of `Acquisition`, `PreambleMeter` and `Tracker`."""

    def __init__(self, waveform: Waveform, taps: int = 1) -> None:
        self.taps, self.meter = taps, PreambleMeter(waveform, copies=taps)
        evidence = EVIDENCE_TO_FIND_APART if waveform.users_may_cancel else EVIDENCE_TO_FIND
        self._acquisition = Acquisition(self.meter, MAX_CARRIER_OFFSET, evidence)
        self.tracker = Tracker(waveform, self.meter)

    def acquire(
        self, source: Source, starts: np.ndarray, usual_offset: float
    ) -> tuple[Preambles | None, np.ndarray]:
        return self._acquisition(self._rows(source), starts, usual_offset)

    def measure(self, source: Source, starts: np.ndarray, offset: float) -> Preambles:
        return self.meter.measure(self._rows(source), starts, np.full(len(starts), offset))

    def track(
        self, source: Source, preambles: Preambles, guesses: np.ndarray, any_number: bool
    ) -> Bursts:
        bursts = self.tracker(self._rows(source), preambles, guesses, any_number=False)
        if any_number and not bursts.intact.all():
            bursts = self.tracker(self._rows(source), preambles, guesses)
        bursts.alignment.dc = bursts.alignment.dc[:, : source.antennas]
        return bursts

    def _rows(self, source: Source) -> Source:
        return DelayLine(source, self.taps) if self.taps > 1 else source
