"""Keeping the antennas in step: when to calibrate the array, and what to do with the findings."""

from dataclasses import replace

import numpy as np

from jedadmm._radio.array import symptoms
from jedadmm._radio.array.calibration import Calibration, Finding
from jedadmm._radio.array.correction import MAX_LAG, MAX_TOTAL_LAG, CorrectedArray, Correction
from jedadmm._radio.array.differences import Comparer
from jedadmm._radio.array.remarks import Remarks
from jedadmm._radio.array.sightings import Sighting, Spotter
from jedadmm._radio.batch import leading
from jedadmm._radio.sync.buffer import SampleBuffer
from jedadmm._radio.sync.preamble import PreambleMeter
from jedadmm._radio.sync.tracking import Tracker
from jedadmm._radio.waveform import MAX_CARRIER_OFFSET, Waveform

_LONGEST_WAIT = 1 << 22  # samples between calibrations for a symptom that stays unexplained
_WAIT_GROWTH = 4


class ArrayMonitor:
    """Calibrates the array when an antenna shows a symptom, and holds the corrections.

    A calibration costs as much as some tens of frames. So a symptom that it did not explain is
    looked into ever more seldom.

    Attributes:
        corrections: by antenna.
        array: the antennas after those.
        look_back, look_ahead: the samples around a position that its calibration needs.
    """

    def __init__(
        self,
        waveform: Waveform,
        buffer: SampleBuffer,
        meter: PreambleMeter,
        tracker: Tracker,
        remarks: Remarks,
    ) -> None:
        self._waveform, self._buffer, self._remarks = waveform, buffer, remarks
        self._period = waveform.training.period
        self._spotter = Spotter(waveform, meter, tracker)
        self._comparer = Comparer(waveform, meter, tracker.times)
        self._correct(dict.fromkeys(range(buffer.antennas), Correction()))
        self.look_back = MAX_LAG + self._period
        # As far as the next burst, which shows by how much an antenna slipped inside this one.
        self._last = waveform.burst_len + self.look_back
        self.look_ahead = self._last + self._spotter.look_ahead
        shape = len(symptoms.SYMPTOMS), buffer.antennas
        self._wait, self._allowed_from = np.zeros(shape), np.full(shape, -np.inf)
        self._checked_until = self._spoilt_until = -np.inf
        self._valid_from = -np.inf  # the corrections do not fit the bursts before this
        self._unspoilt = self.array

    @property
    def end(self) -> int:
        """The position up to which every antenna has samples, also a muted one."""
        return self._buffer.end - max(correction.lag for correction in self.corrections.values())

    def source(self, position: float) -> CorrectedArray:
        """The antennas from which to take a burst at `position`."""
        return self._unspoilt if position < self._spoilt_until else self.array

    def source_for(self, starts: np.ndarray, ended: bool) -> tuple[CorrectedArray, int]:
        """The antennas for the first of these bursts, and how many of the bursts they hold."""
        source, ends = self.source(starts[0]), np.ceil(starts) + self._waveform.reach
        if self.source(starts[-1]) is not source:
            ends = ends[:1]
        if not ended or ends[0] <= source.end:
            return source, leading(ends <= source.end)
        # At the end a burst may lack the end of its last marker, and do without late antennas.
        room = self._buffer.end + self._period // 2 - ends[0]
        late = {n for n, correction in self.corrections.items() if correction.lag > room}
        if late:
            source = self._without(late | source.muted)
        return source, int(self.has_enough(source))

    def has_enough(self, source: CorrectedArray) -> bool:
        """Whether the antennas left in `source` can tell the users apart as well as ever."""
        usual = source.antennas - len(self.array.muted)
        return source.antennas - len(source.muted) >= min(self._waveform.fmt.users, usual)

    def _without(self, antennas: set[int]) -> CorrectedArray:
        """The corrected array with these antennas muted."""
        corrections = self.corrections.items()
        muted = {n: replace(c, muted=c.muted or n in antennas) for n, c in corrections}
        return CorrectedArray(self._buffer, muted)

    def is_due(self, position: float, flags: np.ndarray) -> bool:
        """Whether the symptoms `flags` (symptoms, N) at `position` call for a calibration."""
        return position >= self._checked_until and (flags & (position >= self._allowed_from)).any()

    def calibrate(self, position: int, flags: np.ndarray, offset: float, locked: bool) -> bool:
        """Calibrate at the burst near `position`, and say whether it must be received afresh.

        Args:
            offset: the usual carrier offset.
            locked: whether frames have been received, so that `position` is on the array's time.
        """
        self._checked_until = position + self._period
        span = position - self.look_back, position + self._last
        corrections, sightings, unnumbered = dict(self.corrections), {}, {}
        for antenna, old in self.corrections.items():
            own, swapped = self._spotter(self._buffer, antenna, old, span, offset)
            own = [sighting for sighting in own if sighting.start >= self._valid_from]
            if any(sighting.number is not None for sighting in own):
                sightings[antenna] = own
                corrections[antenna] = replace(old, swapped=swapped, muted=False)
            elif own and not old.muted:
                unnumbered[antenna] = own
        swaps = [n for n, old in self.corrections.items() if corrections[n].swapped != old.swapped]
        self._remarks.on_swaps(swaps)
        self._mute_out_of_range(corrections, sightings)
        spoilt = (
            self._align(corrections, sightings | unnumbered, position, flags, locked)
            if sightings
            else set()
        )

        changed = np.array([corrections[n] != old for n, old in self.corrections.items()])
        changed[list(spoilt)] = True
        self._correct(corrections)
        self._unspoilt = self._without(spoilt)
        self._back_off(position, flags, changed)
        return bool(changed.any())

    def _correct(self, corrections: dict[int, Correction]) -> None:
        self.corrections = corrections
        self.array = CorrectedArray(self._buffer, corrections)

    def _back_off(self, position: int, flags: np.ndarray, changed: np.ndarray) -> None:
        explained = np.tile(changed, (len(flags), 1))
        explained[[symptoms.UNEXPLAINED, symptoms.INTERFERED]] = changed.any()
        self._wait[explained | (position > self._allowed_from + _LONGEST_WAIT)] = 0
        self._allowed_from[explained] = -np.inf
        again = flags & ~explained & (position >= self._allowed_from)
        longer = np.clip(_WAIT_GROWTH * self._wait, self._waveform.burst_len / 2, _LONGEST_WAIT)
        self._wait[again] = longer[again]
        self._allowed_from[again] = position + longer[again]

    def _mute_out_of_range(
        self, corrections: dict[int, Correction], sightings: dict[int, list[Sighting]]
    ) -> None:
        """Take the antennas whose carrier is beyond the capture range out of `sightings`."""
        offsets = {
            antenna: corrections[antenna].offset + max(own, key=lambda s: s.match).offset
            for antenna, own in sightings.items()
        }
        most = MAX_CARRIER_OFFSET + 0.5 / self._period  # which acquisition always reaches
        beyond = {n: offset for n, offset in offsets.items() if abs(offset) > most}
        if beyond and len(beyond) == len(offsets):
            self._remarks.on_out_of_range(None, float(np.median(list(beyond.values()))))
            sightings.clear()
            return
        for antenna, offset in beyond.items():
            del sightings[antenna]
            corrections[antenna] = replace(corrections[antenna], muted=True)
            if not self.corrections[antenna].muted:
                self._remarks.on_out_of_range(antenna, offset)

    def _align(
        self,
        corrections: dict[int, Correction],
        sightings: dict[int, list[Sighting]],
        position: int,
        flags: np.ndarray,
        locked: bool,
    ) -> set[int]:
        """Add the lags and offsets to `corrections`, and give the antennas that spoil the burst."""
        numbered = [(n, s) for n, own in sightings.items() for s in own if s.number is not None]
        pivot, nearest = min(
            numbered,
            key=lambda pair: (max(abs(pair[1].start - position), self._period), not pair[1].intact),
        )
        # Antennas that are too weak to be received alone, but show no symptom, are on time.
        healthy = ~flags.any(0)
        healthy[list(sightings)] = False
        first_choice = pivot if locked or healthy.any() else numbered[0][0]
        calibration = Calibration(
            self._comparer, sightings, nearest.number or 0, first_choice, int(healthy.sum())
        )
        spoilt, suspects = set(), flags[symptoms.BROKEN]
        for antenna, own in sightings.items():
            finding = calibration.finding(antenna, suspects[antenna], self._period / 2)
            old = corrections[antenna]
            corrections[antenna] = new = _updated(old, finding, own[0].dc)
            self._remarks.on_finding(antenna, finding, new, position, locked)
            if finding.spoilt:
                spoilt.add(antenna)
        reference = calibration.sighting(calibration.in_step[0])
        start = reference.start if reference else position
        if locked:
            self._valid_from = start - self._period
        if spoilt:
            self._valid_from = self._spoilt_until = start + self._period
            self._checked_until = max(self._checked_until, self._spoilt_until)
        return spoilt


def _updated(old: Correction, finding: Finding, dc: complex) -> Correction:
    """An antenna's correction after a finding, given the `dc` that it was seen to have."""
    if abs(old.lag + finding.lag) > MAX_TOTAL_LAG:
        return replace(old, muted=True)
    dc = dc if finding.offset and not old.offset else old.dc
    return replace(old, lag=old.lag + finding.lag, offset=old.offset + finding.offset, dc=dc)
