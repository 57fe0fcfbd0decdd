"""Tracking: following bursts from their preambles through their markers.

Each marker gives the delay that the clock error has built up, and each group's phase. The clock
error is the slope of the least-squares line through the delays, drawn toward zero by a Gaussian
prior. A burst is intact if every marker matches, and lies where that line expects it. Where the
channel may move, an OFDM marker that does not gets a second chance in motion.py.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jedadmm._radio.batch import Batch
from jedadmm._radio.samples import Source, angle_in_turns, energy, near
from jedadmm._radio.sync import motion, oscillators, whitening
from jedadmm._radio.sync.apart import UsersApart
from jedadmm._radio.sync.dc import mean_dc
from jedadmm._radio.sync.lines import LineReader, antenna_rows
from jedadmm._radio.sync.markers import Comparison, FlatMarkers, MultipathMarkers
from jedadmm._radio.sync.preamble import PreambleMeter, Preambles
from jedadmm._radio.waveform import MAX_CLOCK_ERROR, MAX_USER_OFFSET, Alignment, Waveform

_CLOCK_DEVIATION = 5e-5  # expected before any marker is seen
_CLOCK_MARGIN = 1.25  # a larger clock error than this times the limit is a lost sample
_DELAY_TOLERANCE = 0.25  # of the width of the delay profile's peak
_DELAY_DEVIATIONS = 4.0
_LEAST_MATCH = 0.6  # of the match of the preamble's own periods
_LEAST_MATCH_IN_GROUPS = 0.35  # over multipath, once users of one group may have turned apart
_CERTAIN_NUMBER = 0.75  # of the preamble's match: no other frame number need be tried
_APART = 0.04  # cycles a period from the carrier, at which a group's lines leak
_LEAKY = 0.8  # a match under this share of the periods' correlation shows that too
_LEAST_EXPLAINED = 0.4  # of a preamble's energy, for `UsersApart` to be believed
_UNINTERFERED = 0.8  # the same, where whitening helped
LOUDER = 1.4  # a marker with this many times the preamble's energy may hold an interferer


@dataclass
class Bursts(Batch):
    """F bursts. Their known periods are the preamble's second, and then the markers.

    Attributes:
        preambles: as they were measured.
        alignment: final.
        numbers: on the air.
        markers_in_place: before the first that is not.
        intact: whether all are.
        slip: the delay of the first marker that matched but was out of place; otherwise zero.
        group_offsets: (F, groups), from the alignment's carrier offset.
        row_match, products: (F, periods, ...), as in each period's `Comparison`.
        levels: (F, periods), the energy of each one's lines.
        interfered: whether anything had to be whitened or nulled.
    """

    preambles: Preambles
    alignment: Alignment
    numbers: np.ndarray
    markers_in_place: np.ndarray
    intact: np.ndarray
    slip: np.ndarray
    group_offsets: np.ndarray
    row_match: np.ndarray
    products: np.ndarray
    levels: np.ndarray
    interfered: np.ndarray


class Tracker:
    """Follows one waveform's bursts.

    Attributes:
        markers: the model by which they are compared.
        times: the samples over which each known period's products are taken.
    """

    def __init__(self, waveform: Waveform, meter: PreambleMeter) -> None:
        self._waveform, self._training, self._delays = waveform, waveform.training, meter.delays
        self._meter = meter
        self.markers = (FlatMarkers if meter.single_path else MultipathMarkers)(meter)
        self._read_lines = LineReader(self._training)
        period = self._training.period
        self.times = np.r_[period, waveform.marker_offsets - period / 2]
        self._may_leak = meter.single_path and waveform.fmt.users > 1
        shared = waveform.fmt.users > self._training.group_count and not meter.single_path
        self._least_later_match = _LEAST_MATCH_IN_GROUPS if shared else _LEAST_MATCH

    def __call__(
        self, source: Source, preambles: Preambles, guesses: np.ndarray, any_number: bool = True
    ) -> Bursts:
        """Follow bursts, with the frame numbers `guesses` or, if `any_number`, with better ones."""
        markers, count = self.markers, len(guesses)
        self._refit_dc(source, preambles)
        first, second = preambles.periods[:, :, 0], preambles.periods[:, :, 1]
        seen = [markers.compare(second, markers.reference(first), aligned=True)]
        mean = (first + second) * np.float32(0.5)
        reference, usual = markers.reference(mean), (energy(first) + energy(second)).sum(1) / 2
        ridge = self._delays.variance(preambles.correlation, preambles.antennas)
        ridge /= _CLOCK_DEVIATION**2
        delays, delay, last, numbers = oscillators.LineFit(), np.zeros(count), 0.0, guesses.copy()
        intact, in_place, slip = np.ones(count, bool), np.zeros(count, int), np.zeros(count)
        interfered, levels = preambles.whitened.copy(), [usual]
        moved = np.zeros(count, bool)
        for index, time in enumerate(self.times[1:].tolist()):
            gap, last = time - last, time
            delay = delay + delays.slope(ridge) * gap
            lines = self._read(source, preambles, index, delay)
            marker, nulled = self._compare(lines, numbers, index, reference, mean, usual)
            if any_number and not index:
                unsure = np.flatnonzero(~(marker.match > _CERTAIN_NUMBER * seen[0].match))
                if len(unsure):
                    known = reference[unsure], mean[unsure], usual[unsure]
                    numbers[unsure] = self._numbers(source, preambles[unsure], *known)
                    again = self._compare(lines[unsure], numbers[unsure], 0, *known)
                    marker[unsure], nulled[unsure] = again

            share = self._least_later_match if index else _LEAST_MATCH
            by_chance = markers.by_chance(preambles.antennas, first=not index)
            matches = marker.match > np.maximum(share * seen[0].match, by_chance)
            doubt = gap * _CLOCK_DEVIATION * np.sqrt(ridge / (ridge + delays.leverage))
            tolerance = _DELAY_TOLERANCE * self._delays.width + _DELAY_DEVIATIONS * doubt
            placed = np.abs(marker.delay) < tolerance
            if self._waveform.allows_motion and self._meter.single_path:
                moved |= np.abs(marker.products.sum(1)).sum(1) < _LEAST_MATCH * marker.match
            elif self._waveform.allows_motion:
                some = np.flatnonzero(intact & (marker.match < motion.STILL_MATCH * seen[0].match))
                decoded = lines[some] * self._training.code(numbers[some], index).conj()[:, None]
                found_again, later = motion.by_profile(self._meter, decoded, mean[some])
                some = some[found_again]
                moved[some] |= ~(matches & placed)[some]
                matches[some], marker.delay[some] = True, later[found_again]
                placed = np.abs(marker.delay) < tolerance
            slip += np.where(intact & matches & ~placed, marker.delay, 0)
            intact &= matches & placed
            in_place += intact
            interfered |= nulled
            delay = delay + marker.delay * intact
            delays.add(time, delay)
            seen.append(marker)
            levels.append(energy(lines).sum(1))
            # The reference keeps the preamble's phase and timing, but follows a changing channel.
            groups = marker.products.sum(1)
            update = markers.turned(marker.channel, groups.conj() / (np.abs(groups) + 1e-30))
            update[nulled] = reference[nulled]
            reference = (reference + update) * np.float32(0.5)

        clock_error = delays.slope(ridge)
        intact &= np.abs(clock_error) < _CLOCK_MARGIN * MAX_CLOCK_ERROR
        row_match = np.stack([period.row_match for period in seen], axis=1)
        products = np.stack([period.products for period in seen], axis=1)
        common, own = self._offsets(preambles, products, seen[0].match)
        if moved.any():  # the markers' phases are those of the fading
            turned = products[moved, 0].sum(1)
            offsets = angle_in_turns(turned) / self.times[0]
            common[moved], own[moved] = oscillators.about_mean(offsets, np.abs(turned) ** 2)
        found = preambles.alignment
        final = Alignment(found.start, found.carrier_offset + common, clock_error, found.dc)
        if self._may_leak and source.antennas > 1:
            apart = np.abs(own).max(1) * self._training.period > _APART
            apart |= preambles.whitened | (
                seen[0].match < _LEAKY * preambles.antenna_correlation.mean(1)
            )
            self._measure_apart(
                source, final, preambles, numbers, own, np.flatnonzero(apart & intact)
            )
        return Bursts(
            preambles,
            final,
            numbers,
            in_place,
            intact,
            slip,
            own,
            row_match,
            products,
            np.stack(levels, axis=1),
            interfered,
        )

    def _offsets(
        self, preambles: Preambles, products: np.ndarray, match: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the markers add to the carrier offset, and each group's offset from the result."""
        noise = oscillators.angle_noise(match, self._training.size, preambles.antennas)
        largest = min(MAX_USER_OFFSET, 0.5 / self._training.period)
        offsets, weights = oscillators.group_offsets(self.times, products.sum(2), noise, largest)
        return oscillators.about_mean(offsets, weights)

    @cached_property
    def _users_apart(self) -> UsersApart:
        return UsersApart(self._waveform, self.times)

    def _measure_apart(
        self,
        source: Source,
        found: Alignment,
        preambles: Preambles,
        numbers: np.ndarray,
        own: np.ndarray,
        some: np.ndarray,
    ) -> None:
        """For `some` bursts, replace the common offset in `found` and the groups' `own`."""
        if len(some):
            offsets, weights, explained = self._users_apart(
                source, found[some], preambles.scale[some], numbers[some]
            )
            fits = explained > np.where(preambles.whitened[some], _UNINTERFERED, _LEAST_EXPLAINED)
            common, own[some[fits]] = oscillators.about_mean(offsets[fits], weights[fits])
            found.carrier_offset[some[fits]] += common

    def _refit_dc(self, source: Source, preambles: Preambles) -> None:
        """Where DC falls on one of the preamble's lines, the whole burst's mean is better."""
        reach, found = self._waveform.reach, preambles.alignment
        for burst in np.flatnonzero(preambles.dc_hidden):
            rows = antenna_rows(source, np.floor(found.start[[burst]]).astype(np.int64), reach)[0]
            scale = preambles.scale[burst]
            rows *= scale[:, None]
            band = self._training.size / self._training.period
            if preambles.whitened[burst]:
                whitener = preambles.whitener[burst]
                dc = np.linalg.solve(whitener, mean_dc(whitener @ rows, band))
            else:
                dc = mean_dc(rows, band)
            found.dc[burst] = dc / np.where(scale > 0, scale, np.inf)

    def _read(
        self, source: Source, preambles: Preambles, index: int, delay: np.ndarray
    ) -> np.ndarray:
        """The lines (F, rows, lines) of the marker `index`, read as the preamble's were."""
        found, period = preambles.alignment, self._training.period
        exact = found.start + (self._waveform.marker_offsets[index] + delay)
        starts = np.rint(exact).astype(np.int64)
        y, shift = near(source, starts, period)
        since, late = (starts - found.start)[:, None], (exact - starts)[:, None]
        first = starts[:, None] + shift
        lines = self._read_lines.at(y, first, found.dc, found.carrier_offset, since, late)[:, :, 0]
        lines.view(np.float32)[:] *= preambles.scale[..., None]
        some = preambles.whitened
        if some.any():
            lines[some] = preambles.whitener[some] @ lines[some] * preambles.limits[some]
        return lines

    def _compare(
        self,
        lines: np.ndarray,
        numbers: np.ndarray,
        index: int,
        reference: np.ndarray,
        mean: np.ndarray,
        usual: np.ndarray,
    ) -> tuple[Comparison, np.ndarray]:
        """Compare a marker, and say where it matched better with a new interferer nulled.

        `mean` is the preamble's lines, and `usual` the energy of one of its periods.
        """
        lines = lines * self._training.code(numbers, index).conj()[:, None]
        marker, nulled = self.markers.compare(lines, reference), np.zeros(len(lines), bool)
        loud = _louder(lines, usual)
        if len(loud):
            blocker = whitening.blocker(lines[loud], mean[loud])
            blocked = self.markers.compare(blocker @ lines[loud], blocker @ reference[loud])
            blocked.row_match = marker.row_match[loud]  # which is to stay the antennas' own
            better = blocked.match > marker.match[loud]
            marker[loud[better]], nulled[loud[better]] = blocked[better], True
        return marker, nulled

    def _numbers(
        self,
        source: Source,
        preambles: Preambles,
        reference: np.ndarray,
        mean: np.ndarray,
        usual: np.ndarray,
    ) -> list[int]:
        """Of all frame numbers, the one that best explains each burst's first two markers."""
        scores, score = [], self.markers.number_scores
        if self._waveform.allows_motion and not self._meter.single_path:
            score = partial(motion.number_scores, self._meter)
        for index in 0, 1:
            lines = self._read(source, preambles, index, np.zeros(len(mean)))
            loud = _louder(lines, usual)
            if len(loud):
                lines[loud] = whitening.blocker(lines[loud], mean[loud]) @ lines[loud]
            pairs = zip(lines, reference, strict=True)
            scores.append([score(*pair, index) for pair in pairs])
        return np.sum(scores, axis=0).argmax(1).tolist()


def _louder(lines: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The bursts whose marker may hold an interferer that the preamble did not."""
    can_null = 1 < lines.shape[1] <= whitening.MOST_ANTENNAS
    return np.flatnonzero((energy(lines).sum(1) > LOUDER * usual) & can_null)
