"""The search's candidates that are yet to be examined."""

from collections import deque
from typing import NamedTuple

from jedadmm._radio.waveform import Waveform

_WARY_BURSTS = 64  # for which interference counts as recent


class Candidate(NamedTuple):
    """A position within a hop or two of where a preamble may start."""

    position: int
    clear: bool  # whether something certainly repeats there
    crowded: bool  # whether correlated signals fill every dimension between the antennas
    whole_tile: bool = False  # it stands for a crowded tile, yet to be searched in space and time


class Candidates(deque[Candidate]):
    """In the order in which they were found, with a crowded tile after its own candidates.

    Such a tile is dropped if it begins inside a good burst, which is what crowds it. After recent
    interference it must end inside one.
    """

    def __init__(self, waveform: Waveform, tile: int) -> None:
        super().__init__()
        self._tile, self._wary = tile, 0
        self._error = waveform.training.period // 4  # of a position, at the most
        self._covered = waveform.reach - 2 * waveform.extension * waveform.oversampling

    def note_burst(self, interfered: bool) -> None:
        """Take a good burst."""
        self._wary = _WARY_BURSTS if interfered else max(self._wary - 1, 0)

    def first_after(self, settled: float) -> Candidate | None:
        """Drop those that are before the position `settled`, and give the first that is left."""
        while self and self._latest(self[0]) < settled - self._error:
            self.popleft()
        return self[0] if self else None

    def drop(self, candidate: Candidate) -> None:
        """Drop the first, if it is still this one."""
        if self and self[0] is candidate:
            self.popleft()

    def pick(self, most: int, skip_bursts: bool) -> list[Candidate]:
        """A few, up to a whole tile; if `skip_bursts`, none inside a burst at an earlier one.

        A clear candidate is kept if that earlier one may be noise.
        """
        picks: list[Candidate] = []
        for candidate in self:
            if len(picks) == most:
                break
            if skip_bursts and picks and picks[-1].clear >= candidate.clear:
                free = picks[-1].position + self._covered - self._error
                if self._latest(candidate) < free:
                    continue
            if candidate.whole_tile:
                break
            picks.append(candidate)
        return picks

    def _latest(self, candidate: Candidate) -> int:
        return candidate.position + self._tile * (candidate.whole_tile and self._wary > 0)
