"""The search's candidates that are yet to be examined."""

from collections import deque
from typing import NamedTuple

from jedadmm._radio.waveform import Waveform


class Candidate(NamedTuple):
    """A position within a hop or two of where a preamble may start."""

    position: int
    clear: bool  # whether something certainly repeats there


class Candidates(deque[Candidate]):
    """In the order in which they were found."""

    def __init__(self, waveform: Waveform) -> None:
        super().__init__()
        self._error = waveform.training.period // 4  # of a position, at the most
        self._covered = waveform.reach - 2 * waveform.extension * waveform.oversampling

    def first_after(self, settled: float) -> Candidate | None:
        """Drop those that are before the position `settled`, and give the first that is left."""
        while self and self[0].position < settled - self._error:
            self.popleft()
        return self[0] if self else None

    def drop(self, candidate: Candidate) -> None:
        """Drop the first, if it is still this one."""
        if self and self[0] is candidate:
            self.popleft()

    def pick(self, most: int, skip_bursts: bool) -> list[Candidate]:
        """The first few; if `skip_bursts`, but for those inside a burst at an earlier one."""
        picks: list[Candidate] = []
        for candidate in self:
            if len(picks) == most:
                break
            free = picks[-1].position + self._covered - self._error if picks else 0
            if not (skip_bursts and picks and candidate.position < free):
                picks.append(candidate)
        return picks
