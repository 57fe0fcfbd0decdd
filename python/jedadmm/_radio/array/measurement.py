"""Measuring each antenna of a recording by the preambles, with nothing corrected."""

from dataclasses import dataclass, field

import numpy as np

from jedadmm._radio.array.calibration import Calibration
from jedadmm._radio.array.correction import MAX_TOTAL_LAG, Correction
from jedadmm._radio.array.differences import Comparer
from jedadmm._radio.array.sightings import Sighting, Spotter
from jedadmm._radio.sync.buffer import SampleBuffer
from jedadmm._radio.sync.preamble import PreambleMeter
from jedadmm._radio.sync.tracking import Tracker
from jedadmm._radio.waveform import Waveform


@dataclass
class AntennaMeasurement:
    """What the bursts show of one antenna. One under about 3 dB shows none.

    Lags and offsets are from the `reference` antenna. They are zero where noise or the channel
    could explain them, as multipath can a lag within OFDM's cyclic prefix.

    Attributes:
        bursts: those received on this antenna by itself.
        swapped: whether I and Q had to be swapped for that.
        snr_db: of the preambles; the median.
        carrier_offset: in cycles per sample, the median of the preambles'. Any value is found.
        reference: an antenna of the largest set that agree in time.
        offset: in cycles per sample; the median.
        lags: for each burst shared with `reference`, the sample at which it begins there, and the
            samples by which this antenna is later.
    """

    bursts: int = 0
    swapped: bool = False
    snr_db: float | None = None
    carrier_offset: float | None = None
    reference: int | None = None
    offset: float | None = None
    lags: list[tuple[float, int]] = field(default_factory=list)

    @property
    def lag(self) -> int | None:
        """At the first burst."""
        return self.lags[0][1] if self.lags else None

    @property
    def slips(self) -> list[tuple[float, int]]:
        """The first burst after each slip, and the samples repeated; negative if they were lost.

        Over multipath, lags scatter by a sample or two from burst to burst.
        """
        pairs = zip(self.lags, self.lags[1:], strict=False)
        return [(sample, lag - before) for (_, before), (sample, lag) in pairs if lag != before]


def measure_array(waveform: Waveform, samples: np.ndarray) -> list[AntennaMeasurement]:
    """Measure each antenna of `samples` (time, N). The time taken is linear in both."""
    buffer, meter = SampleBuffer(samples.shape[1], 1), PreambleMeter(waveform)
    buffer.append(samples, keep_from=0)
    tracker = Tracker(waveform, meter)
    spot, comparer = Spotter(waveform, meter, tracker), Comparer(waveform, meter, tracker.times)
    measurements, sightings = [], {}
    with np.errstate(all="ignore"):
        for antenna in range(buffer.antennas):
            own, swapped = spot(buffer, antenna, Correction(), (0, len(samples)))
            own = [sighting for sighting in own if sighting.number is not None]
            measurements.append(_summary(own, swapped))
            if own:
                sightings[antenna] = own
        if not sightings:
            return measurements
        first = min(sightings)
        calibration = Calibration(comparer, sightings, sightings[first][0].number or 0, first)
        reference = calibration.in_step[0]
        for antenna, own in sightings.items():
            pairs = _pairs(own, sightings[reference])
            offsets = [comparer.offset(*pair, calibration.fading) for pair in pairs]
            measured = measurements[antenna]
            measured.reference = reference
            measured.offset = float(np.median(offsets)) if offsets else None
            measured.lags = [(b.start - waveform.lead, comparer.lag(a, [b])) for a, b in pairs]
    return measurements


def _summary(sightings: list[Sighting], swapped: bool) -> AntennaMeasurement:
    if not sightings:
        return AntennaMeasurement()
    match = np.median([sighting.match for sighting in sightings])
    offset = np.median([sighting.offset for sighting in sightings])
    snr_db = 10 * np.log10(match / (1 - match))
    return AntennaMeasurement(len(sightings), swapped, float(snr_db), float(offset))


def _pairs(own: list[Sighting], others: list[Sighting]) -> list[tuple[Sighting, Sighting]]:
    """Each sighting with the other antenna's of the same frame, whose number may recur."""
    by_number: dict[int | None, list[Sighting]] = {}
    for other in others:
        by_number.setdefault(other.number, []).append(other)
    pairs = [
        (one, min(by_number[one.number], key=lambda other: abs(other.start - one.start)))
        for one in own
        if one.number in by_number
    ]
    return [(one, other) for one, other in pairs if abs(one.start - other.start) <= MAX_TOTAL_LAG]
