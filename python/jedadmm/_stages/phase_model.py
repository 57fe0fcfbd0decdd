"""Each user's phase over a frame, common to all subcarriers. `phase` estimates it.

At time t, with f the frequency that the search is centred on, and t₀ the middle of the pilots,

    phase(t) = 2π f t + intercept + slope × (t − t₀) + wander[the segment of t].
"""

from dataclasses import replace

import numpy as np

from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Phase


class Segments:
    """The data in runs of symbols: at most 128 of one symbol, or 32 of a multiple of 16."""

    def __init__(self, p: Problem) -> None:
        pilot_len, length = p.xt.shape[1], p.yd.shape[-1]
        self.duration = p.times[-1] + 1
        self.times = p.times - p.times[:pilot_len].mean()  # t − t₀
        self._starts = np.arange(0, length, 1 if length <= 128 else -(-length // 512) * 16)
        self.sizes = np.diff([*self._starts, length])
        self.centres = self.sum(self.times[pilot_len:]) / self.sizes

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts, axis=-1)


def first_phase(p: Problem) -> Phase:
    """Each user at the centre of its search."""
    zero = np.zeros((len(p.xt), 1))
    return Phase(zero, zero, np.zeros((len(p.xt), len(Segments(p).sizes))))


def radians(p: Problem, phase: Phase) -> np.ndarray:
    """phase(t), of shape (K, Tt + Td)."""
    segments = Segments(p)
    wander = np.pad(np.repeat(phase.wander, segments.sizes, axis=1), [(0, 0), (p.xt.shape[1], 0)])
    line = phase.intercept + phase.slope * segments.times
    return 2 * np.pi * p.frequency * p.times + line + wander


def turn(p: Problem, phase: Phase) -> Problem:
    """The problem with its pilots and its rotation at this phase."""
    pilots, data = np.split(np.exp(1j * radians(p, phase)), [p.xt.shape[1]], axis=1)
    return replace(p, xt=p.pilots * pilots, rotation=data)
