"""BPSK and square QAM: their geometry, and apart from that their bit labels."""

import cmath
import math
import warnings
from typing import Any

import numpy as np

from jedadmm import _checks

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}  # bits per symbol
_MAX_BITS = 12
_WHY_SQUARE = (
    "the receiver decides I and Q separately, which 8-PSK, APSK and cross QAM do not allow"
)


def unit_levels(count: int, axes: int = 2) -> np.ndarray:
    """The `count` ascending amplitudes on each of `axes` axes, for symbols of unit energy."""
    return np.arange(1 - count, count, 2) * math.sqrt(3 / axes / (count**2 - 1))


def modulation_name(bits_per_symbol: int) -> str:
    """What a constellation of this size is called."""
    return {1: "bpsk", 2: "qpsk"}.get(bits_per_symbol, f"{1 << bits_per_symbol}qam")


def label_bits(labels: np.ndarray, width: int) -> np.ndarray:
    """The bits of each label, most significant first, on a new last axis."""
    return (labels[..., None] >> np.arange(width - 1, -1, -1) & 1).astype(np.uint8)


def _gray_points(width: int) -> np.ndarray:
    """The points of 3GPP TS 38.211, section 5.1: even bits choose I, odd bits choose Q."""
    if width == 1:  # its one bit chooses both
        return np.array([1 + 1j, -1 - 1j]) / math.sqrt(2)
    signs = 1.0 - 2.0 * label_bits(np.arange(1 << width), width)
    axes = np.zeros((1 << width, 2))
    for depth, first in enumerate(range(width - 2, -1, -2)):
        axes = signs[:, first : first + 2] * (2**depth - axes)
    points = axes[:, 0] + 1j * axes[:, 1]
    return points / np.sqrt(np.mean(np.abs(points) ** 2))


class Constellation:
    """BPSK or a square QAM, with any labelling, scale and rotation.

    Attributes:
        name: a key of MODULATIONS; None for the user's own points.
        points: complex64, in label order and in the user's scale.
        energy: the mean of |points|².
        axes: 1 for BPSK, and else 2.
        levels: the amplitudes on each axis, ascending, scaled to unit symbol energy.
        scale: the complex factor from the levels to the points. The receiver divides the pilots by
            it, and so works on a constellation that lies along the axes.
        labels: `labels[i, q]` is the label of the point `scale * (levels[i] + 1j * levels[q])`.
            BPSK has one column, for a Q of zero.
    """

    def __init__(self, modulation: Any) -> None:
        self.name: str | None = None
        if isinstance(modulation, str):
            self.name = _checks.choice("modulation", modulation, MODULATIONS)
            points = _gray_points(MODULATIONS[self.name])
        else:
            stock = getattr(modulation, "points", None)  # a GNU Radio constellation object
            points = _checks.finite_array("modulation", stock() if callable(stock) else modulation)
        if points.ndim != 1 or points.size not in [
            2,
            *(1 << b for b in range(2, _MAX_BITS + 1, 2)),
        ]:
            raise ValueError(
                f"modulation must list 2, 4, 16, 64, ... or {1 << _MAX_BITS} points, not an array "
                f"of shape {points.shape}: {_WHY_SQUARE}"
            )
        self.bits_per_symbol = points.size.bit_length() - 1
        self.axes = min(self.bits_per_symbol, 2)
        self.energy = 1.0 if self.name else float(np.mean(np.abs(points) ** 2))
        self.levels = unit_levels(1 << self.bits_per_symbol // self.axes, self.axes)
        self.scale, self.labels = self._align(points)
        self.points = points.astype(np.complex64)
        self.points.flags.writeable = False
        _warn_of_symbol_map(modulation)

    def _align(self, points: np.ndarray) -> tuple[complex, np.ndarray]:
        """The scale and the labels. The points' squares, or fourth powers, show their rotation."""
        amplitude = math.sqrt(self.energy)
        unit = points / (amplitude or 1.0)
        moment = np.sum(unit**2) if self.axes == 1 else -np.sum(unit**4)
        i_levels, q_levels = self.levels, self.levels if self.axes == 2 else np.zeros(1)
        for turn in (1, cmath.exp(1j * cmath.phase(moment) / (2 * self.axes))):
            still = unit / turn
            i = np.abs(still.real[:, None] - i_levels).argmin(1)
            q = np.abs(still.imag[:, None] - q_levels).argmin(1)
            labels = np.full((i_levels.size, q_levels.size), -1, np.int32)
            labels[i, q] = np.arange(points.size)
            if labels.min() >= 0 and np.abs(i_levels[i] + 1j * q_levels[q] - still).max() <= 2e-3:
                return complex(amplitude * turn), labels
        raise ValueError(
            f"modulation must be two opposite points or a centred square QAM: {_WHY_SQUARE}"
        )

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """Map bits (..., n × bits_per_symbol), most significant first, to points (..., n)."""
        width = self.bits_per_symbol
        groups = bits.reshape(*bits.shape[:-1], bits.shape[-1] // width, width)
        labels = np.zeros(groups.shape[:-1], np.uint16)
        for position in range(width):
            labels = labels << 1 | groups[..., position]
        return self.points[labels]


def _warn_of_symbol_map(modulation: Any) -> None:
    """GNU Radio's modulator sends `points[symbol_map[value]]`; we send `points[value]`."""
    applied = getattr(modulation, "apply_pre_diff_code", None)
    if not callable(applied) or not applied():
        return
    symbol_map = list(modulation.pre_diff_code())
    if symbol_map != list(range(len(symbol_map))):
        warnings.warn(
            f"the constellation's symbol map {symbol_map!s:.60} is not applied: bits label the "
            "points in the order of c.points(). To label them as GNU Radio's Constellation "
            "Modulator does, give modulation=[c.points()[i] for i in c.pre_diff_code()]; to keep "
            "these labels without this warning, give modulation=c.points()",
            stacklevel=4,
        )
