"""Frequencies and times as text: in hertz and seconds where the sample rate is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_HERTZ = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1.0, "Hz"))
_SECONDS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
_LISTED = 8  # runs of numbers in a name


@dataclass(frozen=True)
class Units:
    """For a sample rate in hertz, or None."""

    rate: float | None

    def frequency_unit(self, largest: float) -> tuple[float, str]:
        """The factor from cycles a sample to a unit that suits `largest`, and the unit's name."""
        return _suited(largest, self.rate, _HERTZ) if self.rate else (1.0, "cycles/sample")

    def time_unit(self, largest: float) -> tuple[float, str]:
        """The same from samples."""
        return _suited(largest, 1 / self.rate, _SECONDS) if self.rate else (1.0, "samples")

    def frequency(self, cycles: float) -> str:
        """Of so many cycles a sample."""
        factor, unit = self.frequency_unit(cycles)
        return f"{cycles * factor:+.4g} {unit}"

    def time(self, samples: float) -> str:
        """So many samples, and how long they take."""
        count = f"{samples:,.1f}".removesuffix(".0")
        factor, unit = self.time_unit(samples)
        seconds = f" ({samples * factor:.4g} {unit})" if self.rate else ""
        return f"{count} sample{'s' * (count != '1')}{seconds}"

    def place(self, sample: float) -> str:
        """A place in the stream."""
        factor, unit = self.time_unit(sample)
        return f"sample {sample:,.0f}" + f" ({sample * factor:.4g} {unit})" * bool(self.rate)


def _suited(value: float, factor: float, units: Sequence[tuple[float, str]]) -> tuple[float, str]:
    size, name = next((unit for unit in units if abs(value) * factor >= unit[0]), units[-1])
    return factor / size, name


def decibels(power: ArrayLike) -> np.ndarray:
    """Of a power; −∞ for none."""
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(power))


def percent(share: float) -> str:
    """With two digits."""
    return f"{100 * share:.{max(1 - math.floor(math.log10(100 * share or 10)), 0)}f}%"


def named(noun: str, numbers: Sequence[int]) -> str:
    """Such as "antenna 2" or "antennas 0-3, 7", for rising numbers."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    listed = ", ".join(f"{r[0]}-{r[-1]}" if len(r) > 1 else f"{r[0]}" for r in runs[:_LISTED])
    more = sum(map(len, runs[_LISTED:]))
    return f"{noun}{'s' * (len(numbers) > 1)} {listed}" + f" and {more:,} more" * bool(more)
