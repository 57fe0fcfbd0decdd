"""From each antenna's own sightings of the bursts, to how it differs from the rest of the array.

Bursts are paired by their frame numbers, so a lag may exceed a burst. The largest set of antennas
that agree is taken to be right.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jedadmm._radio.array.differences import Comparer
from jedadmm._radio.array.sightings import Sighting
from jedadmm._radio.training import FRAME_NUMBERS

_SURE_MATCH = 0.7  # of a preamble whose markers would not be missed through noise


class Finding(NamedTuple):
    """How one antenna differs from those that agree.

    Attributes:
        lag: in samples.
        later_than: an antenna that agrees.
        offset: in cycles per sample.
        slip: the part of `lag` that arose inside the burst.
        spoilt: whether the antenna lacks some of the burst, or lost step inside it.
    """

    lag: int
    later_than: int
    offset: float
    slip: int
    spoilt: bool


class Calibration:
    """Compares the antennas at the frame `number`, or else at the nearest one that they share.

    Args:
        sightings: by antenna. At least one must have a number.
        first_choice: the antenna whose set wins a tie, and gets `extra_votes`.

    Attributes:
        in_step: the antennas that agree in time, the best first.
        fading: the r.m.s. of the sightings'.
    """

    def __init__(
        self,
        comparer: Comparer,
        sightings: Mapping[int, Sequence[Sighting]],
        number: int,
        first_choice: int,
        extra_votes: int = 0,
    ) -> None:
        self._comparer, self._sightings, self._number = comparer, sightings, number
        self._numbered = {
            antenna: {s.number: s for s in own if s.number is not None}
            for antenna, own in sightings.items()
        }
        fadings = [s.fading for own in sightings.values() for s in own if s.intact]
        self.fading = float(np.sqrt(np.mean(np.square(fadings)))) if fadings else 0.0
        self._first_choice, self._extra_votes = first_choice, extra_votes
        self.in_step = self._largest_set(lambda antenna, other: self._lag(antenna, [other]))
        self._in_tune = self._largest_set(self._offset)[0]

    def sighting(self, antenna: int) -> Sighting | None:
        """The antenna's sighting of the frame, if it has one."""
        return self._numbered[antenna].get(self._number)

    def finding(self, antenna: int, may_be_broken: bool, tolerance: float) -> Finding:
        """What differs; nothing, if the antenna shares no frame with the rest.

        A burst with no number is this frame's if it starts within `tolerance` of the others'.
        """
        others = [other for other in self.in_step if other != antenna]
        best = self.in_step[0]
        lag = 0 if antenna in self.in_step else self._lag(antenna, others) or 0
        offset = 0.0 if antenna == self._in_tune else self._offset(antenna, self._in_tune) or 0.0
        own, reference = self.sighting(antenna), self.sighting(best)
        if own is None and reference is not None:
            near = (
                s for s in self._sightings[antenna] if abs(s.start - reference.start) < tolerance
            )
            own = next(near, None)
        if own is None:
            return Finding(lag, best, offset, 0, spoilt=bool(lag))
        theirs = [sighting.intact for sighting in map(self.sighting, others) if sighting]
        whole = 2 * sum(theirs) >= max(len(theirs), 1)
        if own.intact or not (whole and (may_be_broken or lag) and own.match > _SURE_MATCH):
            return Finding(lag, best, offset, 0, spoilt=False)
        before = lag if own.number is not None else 0
        after = self._lag(antenna, others, skip=1)
        slip = round(own.slip) * (not own.grew_louder) or (0 if after is None else after - before)
        # An interferer that this antenna hears better than the others do also breaks its markers.
        spoilt = bool(slip) or (self._comparer.markers_are_steady and not own.grew_louder)
        return Finding(before + slip, best, offset, slip, spoilt)

    def _shared(self, antenna: int, other: int, skip: int = 0) -> int | None:
        """The first frame that both have, from `skip` after the one in question; else before it."""
        shared = self._numbered[antenna].keys() & self._numbered[other].keys()
        ahead = {number: (number - self._number) % FRAME_NUMBERS for number in shared}
        later = [n for n in shared if skip <= ahead[n] < FRAME_NUMBERS // 2]
        if later or skip:
            return min(later, key=ahead.__getitem__, default=None)
        return max(shared, key=ahead.__getitem__, default=None)

    def _lag(self, antenna: int, others: Sequence[int], skip: int = 0) -> int | None:
        for other in others:
            number = self._shared(antenna, other, skip)
            if number is not None:
                theirs = [self._numbered[n][number] for n in others if number in self._numbered[n]]
                return self._comparer.lag(self._numbered[antenna][number], theirs)
        return None

    def _offset(self, antenna: int, other: int) -> float | None:
        number = self._shared(antenna, other)
        if number is None:
            return None
        pair = self._numbered[antenna][number], self._numbered[other][number]
        return self._comparer.offset(*pair, self.fading)

    def _largest_set(self, difference: Callable[[int, int], float | None]) -> list[int]:
        def quality(antenna: int) -> tuple[bool, float]:
            own = self.sighting(antenna)
            return (own.intact, own.match) if own else (False, 0.0)

        def votes(antennas: Collection[int]) -> tuple[int, bool]:
            chosen = self._first_choice in antennas
            return len(antennas) + chosen * self._extra_votes, chosen

        numbered = (antenna for antenna, own in self._numbered.items() if own)
        left, sets = sorted(numbered, key=quality, reverse=True), []
        while left:
            sets.append([left[0], *(n for n in left[1:] if difference(n, left[0]) == 0)])
            left = [antenna for antenna in left if antenna not in sets[-1]]
        return max(sets, key=votes)
