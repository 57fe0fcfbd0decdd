"""Where a file's samples lie in the radio's stream, and when they were received.

A *position* counts the samples of a file. An *index* counts those of the stream, lost ones too.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from typing import NamedTuple


class Stretch(NamedTuple):
    """Samples with none lost between them: the index of the first, and how many there are."""

    start: int
    length: int

    @property
    def end(self) -> int:
        return self.start + self.length


@dataclass
class Timeline:
    """What the metadata of one file says. Its indices count from the file's first sample.

    Attributes:
        origin: the radio's own count at the first sample, if known.
        gaps: (position, samples lost just before it), in order.
        stamps: (index, seconds), in order.
    """

    origin: int | None = None
    gaps: list[tuple[int, int]] = field(default_factory=list)
    stamps: list[tuple[int, Fraction]] = field(default_factory=list)

    def stretches(self, length: int, shift: int = 0) -> list[Stretch]:
        """Those of a file of `length` samples, whose first has the index `shift`."""
        found, done = [], 0
        for position, lost in [*self.gaps, (length, 0)]:
            position = min(position, length)
            if position > done:
                found.append(Stretch(done + shift, position - done))
            done, shift = position, shift + lost
        return found

    def time_of(self, index: float, rate: float) -> tuple[int, float]:
        """Whole seconds and a fraction, by the latest stamp; with none, from the first sample."""
        stamps = self.stamps or [(0, Fraction(0))]
        latest = bisect_right(stamps, round(index), key=lambda stamp: stamp[0]) - 1
        stamped, seconds = stamps[max(latest, 0)]
        seconds += (Fraction(index) - stamped) / Fraction(rate)
        seconds = round(seconds, 15)  # or a fraction just under 1 would become 1.0
        return math.floor(seconds), float(seconds % 1)


def common(files: Sequence[list[Stretch]]) -> list[Stretch]:
    """The stretches that every file has."""
    return reduce(lambda first, second: list(_overlaps(first, second)), files)


def _overlaps(first: list[Stretch], second: list[Stretch]) -> Iterator[Stretch]:
    i = j = 0
    while i < len(first) and j < len(second):
        a, b = first[i], second[j]
        start, end = max(a.start, b.start), min(a.end, b.end)
        if start < end:
            yield Stretch(start, end - start)
        i, j = (i + 1, j) if a.end < b.end else (i, j + 1)


def positions(own: list[Stretch], wanted: list[Stretch]) -> Iterator[tuple[int, int]]:
    """The (position, length) of each of `wanted` in a file that holds `own`."""
    i = before = 0
    for stretch in wanted:
        while own[i].end <= stretch.start:
            i, before = i + 1, before + own[i].length
        yield before + stretch.start - own[i].start, stretch.length
