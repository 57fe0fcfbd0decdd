"""Receiving the bursts on each antenna by itself, at any carrier offset and either way round."""

from dataclasses import dataclass, replace

import numpy as np

from jedadmm._radio.array.correction import CorrectedArray, Correction
from jedadmm._radio.samples import Source, abs2, bounded
from jedadmm._radio.sync.acquisition import Acquisition
from jedadmm._radio.sync.buffer import SampleBuffer
from jedadmm._radio.sync.preamble import EVIDENCE_TO_FOLLOW, NARROW, PreambleMeter
from jedadmm._radio.sync.search import Search
from jedadmm._radio.sync.tracking import LOUDER, Bursts, Tracker
from jedadmm._radio.waveform import Waveform

_NUMBER_MARKERS = 2  # that must be in place before a frame number is believed
_BATCH_SAMPLES = 1 << 18


@dataclass
class Sighting:
    """One burst on one antenna.

    Attributes:
        start: as an `Alignment`'s.
        number: on the air; None if its first markers were not in place.
        intact, slip: as those of `Bursts`.
        match: of its preamble, about SNR / (1 + SNR).
        offset: of its carrier, in cycles per sample, as the preamble shows it.
        products: (periods, groups), as those of `Bursts`, with that offset removed.
        group_snr: (groups,), over one period.
        channel: (lines,), with time counted from `start`.
        fading: the logarithm of the factor by which its amplitude changed along the burst.
        grew_louder: whether a marker has much more energy than the preamble.
        dc: the antenna's own.
    """

    start: float
    number: int | None
    intact: bool
    slip: float
    match: float
    offset: float
    products: np.ndarray
    group_snr: np.ndarray
    channel: np.ndarray
    fading: float
    grew_louder: bool
    dc: complex


class Spotter:
    """Looks for one waveform's bursts on single antennas.

    Attributes:
        look_ahead: the samples after a burst's start that show its frame number.
    """

    def __init__(self, waveform: Waveform, meter: PreambleMeter, tracker: Tracker) -> None:
        self._waveform, self._tracker = waveform, tracker
        self._search = Search(waveform, whole_band=True)
        self._acquire = Acquisition(meter, 0.5, EVIDENCE_TO_FOLLOW)
        last = int(waveform.marker_offsets[_NUMBER_MARKERS - 1])
        self.look_ahead = last + 2 * waveform.training.period

    def __call__(
        self,
        buffer: SampleBuffer,
        antenna: int,
        correction: Correction,
        span: tuple[int, int],
        usual_offset: float = 0.0,
    ) -> tuple[list[Sighting], bool]:
        """The bursts that start in `span`, and whether I and Q must be swapped to receive them."""
        first, last = span
        sources = [
            CorrectedArray(
                buffer,
                {antenna: replace(correction, swapped=swapped, muted=False)},
                until=last + self.look_ahead,
            )
            for swapped in (correction.swapped, not correction.swapped)
        ]
        starts = self._candidates(sources[0], first, last)
        as_it_is = self._sight(sources[0], starts, usual_offset)
        if all(sighting.number is None for sighting in as_it_is):
            other_way = self._sight(sources[1], starts, usual_offset)
            if any(sighting.number is not None for sighting in other_way):
                return other_way, not correction.swapped
        return as_it_is, correction.swapped

    def _candidates(self, source: Source, first: int, last: int) -> np.ndarray:
        tile = self._search.tile
        step = max(_BATCH_SAMPLES // tile, 1)
        tiles = (last - first) // tile + 1
        found = [
            candidate.position
            for done in range(0, tiles, step)
            for candidate in self._search(source, first + done * tile, min(step, tiles - done))
        ]
        return np.array(sorted({position for position in found if position <= last}), np.int64)

    def _sight(self, source: Source, starts: np.ndarray, usual_offset: float) -> list[Sighting]:
        sightings: list[Sighting] = []
        period = self._waveform.training.period
        step = max(_BATCH_SAMPLES // (4 * period), 1)
        for done in range(0, len(starts), step):
            preambles, _ = self._acquire(source, starts[done : done + step], usual_offset)
            if preambles is None:
                continue
            bursts = self._tracker(source, preambles, np.zeros(len(preambles), np.int64))
            for index in range(len(bursts.intact)):
                sighting = self._describe(bursts[index])
                new = not sightings or sighting.start > sightings[-1].start + period
                if new and preambles.width[index] > NARROW:
                    sightings.append(sighting)
        return sightings

    def _describe(self, burst: Bursts) -> Sighting:
        training, preamble = self._waveform.training, burst.preambles
        match = float(bounded(burst.row_match[0, 0], 0.01, 0.9999))
        channel = preamble.periods[0].mean(0) * training.template
        shares = abs2(channel) @ training.membership.real / abs2(channel).sum()
        shares = np.maximum(shares - (1 - match) / (2 * training.group_count), 1e-6)
        fading = np.abs(np.log(burst.levels[1:] / burst.levels[0] + 1e-9)).max() / 2
        return Sighting(
            float(burst.alignment.start),
            int(burst.numbers) if burst.markers_in_place >= _NUMBER_MARKERS else None,
            bool(burst.intact),
            float(burst.slip),
            match,
            float(preamble.alignment.carrier_offset),
            burst.products[:, 0],
            shares * training.size / (1 - match),
            channel,
            float(fading * burst.intact),
            bool(burst.levels.max() > LOUDER * burst.levels[0]),
            complex(burst.alignment.dc[0]),
        )
