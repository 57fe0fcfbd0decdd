"""The kinds of statement that the paper makes, and how each is read off our curves."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from jedadmm._paper.curves import Curve
from jedadmm._sweeps.counts import Counts
from jedadmm._sweeps.tables import rate

Results = Mapping[Curve, Mapping[float, Counts]]

AGREES = "agrees"
_TOO_FEW = "too few errors to tell"
_FACTOR = 2  # the paper reads its rates off logarithmic plots
_CLEARLY = 1.1  # a smaller ratio would not show on one


class Row(NamedTuple):
    """A line of the comparison."""

    quantity: str
    paper: str
    ours: str
    verdict: str


class Point(NamedTuple):
    """Where a statement puts a curve. It is `implied` if it is measured from another of ours."""

    curve: Curve
    snr_db: float
    ber: float
    implied: bool
    bound: bool  # whether the curve may lie anywhere under it


class Claim(Protocol):
    """Something that the paper states."""

    def check(self, results: Results) -> Row:
        """Our figure beside the paper's."""

    def point(self, results: Results) -> Point | None:
        """The statement in a plot, if it has a place there."""


@dataclass(frozen=True)
class Rate:
    """The BER at an SNR is about `paper`, or `below` it."""

    curve: Curve
    snr_db: float
    paper: float
    below: bool = False

    def check(self, results: Results) -> Row:
        """Our figure beside the paper's."""
        counts = results[self.curve][self.snr_db]
        ours = rate(counts.ber) if counts.errors else f"none in {rate(counts.bits)} bits"
        if not counts.errors and counts.bits * self.paper < 100:
            verdict = _TOO_FEW
        elif self.below and counts.ber < self.paper:
            verdict = AGREES
        elif counts.errors:
            verdict = _compare(counts.ber / self.paper, 1 if self.below else _FACTOR)
        else:
            verdict = "differs: ours is lower"
        quantity = f"{self.curve.link}, {self.snr_db} dB: BER of {self.curve}"
        return Row(quantity, "below " * self.below + rate(self.paper), ours, verdict)

    def point(self, results: Results) -> Point | None:
        """The statement in a plot."""
        return Point(self.curve, self.snr_db, self.paper, False, self.below)


@dataclass(frozen=True)
class Ratio:
    """At an SNR, one BER is about `paper` times another, or `above` that."""

    over: Curve
    under: Curve
    snr_db: float
    paper: float
    above: bool = False

    def check(self, results: Results) -> Row:
        """Our figure beside the paper's."""
        over, under = (results[curve][self.snr_db] for curve in (self.over, self.under))
        if self.over.link == self.under.link:
            quantity = f"{self.over.link}, {self.snr_db} dB: BER of {self.over} / {self.under}"
        else:
            links = f"({self.over.link}) / ({self.under.link})"
            quantity = f"{self.snr_db} dB, {self.over}: BER at {links}"
        paper = "above " * self.above + f"{self.paper:g}"
        if not (over.errors and under.errors):
            return Row(quantity, paper, f"{over.errors:,} / {under.errors:,} errors", _TOO_FEW)
        ratio = over.ber / under.ber
        if not self.above:
            verdict = _compare(ratio / self.paper, _FACTOR)
        elif ratio > _CLEARLY * self.paper:
            verdict = AGREES
        elif ratio >= self.paper:
            verdict = "differs: ours is not clearly above"
        else:
            verdict = _compare(ratio / self.paper, 1)
        return Row(quantity, paper, _figures(ratio), verdict)

    def point(self, results: Results) -> Point | None:
        """The statement in a plot."""
        ber = results[self.over][self.snr_db].ber / self.paper
        return Point(self.under, self.snr_db, ber, True, self.above) if ber else None


@dataclass(frozen=True)
class Gain:
    """`curve` needs about `paper` dB less than `base`, or `above` that.

    They are compared at `ber`, or else at the BER that `base` has at `snr_db`.
    """

    curve: Curve
    base: Curve
    paper: float
    ber: float = 0
    snr_db: float = 0
    above: bool = False

    def check(self, results: Results) -> Row:
        """Our figure beside the paper's."""
        ber = self.ber or results[self.base][self.snr_db].ber
        where = f"BER {rate(self.ber)}" if self.ber else f"{self.snr_db} dB"
        quantity = f"{self.curve.link}, {where}: gain of {self.curve} over {self.base}"
        paper = "above " * self.above + f"{self.paper:g} dB"
        base = snr_at(results[self.base], ber) if self.ber else self.snr_db
        ours = snr_at(results[self.curve], ber)
        if ours is None:
            return Row(quantity, paper, "off the curve", "cannot tell")
        if base is None:
            last, counts = max(results[self.base].items())
            if counts.ber <= ber or last - ours < self.paper:
                return Row(quantity, paper, "off the curve", "cannot tell")
            verdict = AGREES if self.above else "differs: ours is larger"
            return Row(quantity, paper, f"above {last - ours:.1f} dB", verdict)
        excess = base - ours - self.paper
        if excess > 0 if self.above else abs(excess) <= max(0.3, self.paper / 5):
            verdict = AGREES
        else:
            verdict = f"differs: ours is {abs(excess):.1f} dB {'more' if excess > 0 else 'less'}"
        return Row(quantity, paper, f"{round(base - ours, 1) + 0.0} dB", verdict)

    def point(self, results: Results) -> Point | None:
        """The statement in a plot."""
        ber = self.ber or results[self.base][self.snr_db].ber
        base = snr_at(results[self.base], ber) if self.ber else self.snr_db
        if base is None or not ber:
            return None
        return Point(self.curve, base - self.paper, ber, True, self.above)


@dataclass(frozen=True)
class Number:
    """A figure that needs no simulation, stated exactly or to within `rounding`."""

    quantity: str
    paper: float
    ours: float
    rounding: float = 0

    def check(self, results: Results) -> Row:
        """Our figure beside the paper's."""
        close = abs(self.ours - self.paper) <= self.rounding
        verdict = AGREES if close else _compare(self.ours / self.paper, 1)
        return Row(self.quantity, f"{self.paper:,}", f"{self.ours:,}", verdict)

    def point(self, results: Results) -> Point | None:
        """None: it is no error rate."""
        return None


def snr_at(curve: Mapping[float, Counts], ber: float) -> float | None:
    """Where the curve first falls to `ber`, on a straight line in the logarithmic plot."""
    for (left, high), (right, low) in itertools.pairwise(sorted(curve.items())):
        if high.ber > ber >= low.ber > 0:
            return left + (right - left) * math.log(high.ber / ber) / math.log(high.ber / low.ber)
    return None


def _figures(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def _compare(ratio: float, tolerance: float) -> str:
    factor = max(ratio, 1 / ratio)
    if factor <= tolerance:
        return AGREES
    amount = f"{_figures(factor)}×" if factor > 1.2 else f"{abs(ratio - 1):.0%}"
    return f"differs: ours is {amount} {'higher' if ratio > 1 else 'lower'}"
