"""Each group's own carrier offset, from the turn of its lines between a burst's known periods.

The offset is the slope of the least-squares line through the unwrapped phases (Tretter,
"Estimating the frequency of a noisy sinusoid by linear regression", 1985). Each phase is unwrapped
by the slope so far. The first marker has no such slope. Its whole turns are those that best explain
the group's turn between the preamble's periods and its phase at the second marker, with a prior
that favours none.
"""

import math

import numpy as np

from jedadmm._radio.samples import abs2, angle_in_turns, bounded

_PRIOR = 5.0  # the log-likelihood that whole turns must gain
_SECOND_MARKER = 0.5  # its weight, which is less as the first one's error is magnified there
_FAINT = 6.0  # a group's SNR over all markers, under which it is given the common offset


class LineFit:
    """Least-squares lines through the preamble's zero and each marker's value."""

    def __init__(self) -> None:
        self._weight, self._x, self._xx = 2.0, 0.0, 0.0  # the preamble has two periods
        self._y = self._xy = np.zeros(1)

    def add(self, x: float, y: np.ndarray) -> None:
        self._weight, self._x, self._xx = self._weight + 1, self._x + x, self._xx + x * x
        self._y, self._xy = self._y + y, self._xy + x * y

    @property
    def leverage(self) -> float:
        """The variance of a value over that of the slope."""
        return self._xx - self._x**2 / self._weight

    def slope(self, ridge: np.ndarray | float = 1e-9) -> np.ndarray:
        return (self._xy - self._x * self._y / self._weight) / (self.leverage + ridge)


def group_offsets(
    times: np.ndarray, products: np.ndarray, noise: np.ndarray, largest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The groups' offsets (F, groups) in cycles per sample, and their weights in the common one.

    Args:
        times: (periods,) in samples. The first is from one period of the preamble to the other;
            the rest are from the preamble's middle to each marker's.
        products: (F, periods, groups), the correlations over those times.
        noise: (F,), the variance of a product's angle in radians², times its magnitude.
        largest: the offset up to which whole turns are tried.
    """
    turns = angle_in_turns(products)
    size = np.abs(products)
    most = math.ceil(largest * times[1])
    wholes = np.arange(-most, most + 1)
    slopes = (turns[:, 1, :, None] + wholes) / times[1]
    likelihood = sum(
        weight
        * size[:, n, :, None]
        * np.cos(2 * np.pi * (turns[:, n, :, None] - slopes * times[n]))
        for n, weight in ((0, 1.0), (2, _SECOND_MARKER))
    )
    best = (likelihood + _PRIOR * noise[:, None, None] * (wholes == 0)).argmax(2)
    slope = (turns[:, 1] + wholes[best]) / times[1]
    fit, phase, last = LineFit(), np.zeros(slope.shape), 0.0
    for index, time in enumerate(times.tolist()[1:], 1):
        expected = phase + slope * (time - last)
        phase, last = turns[:, index] + np.rint(expected - turns[:, index]), time
        fit.add(time, phase)
        slope = fit.slope()
    weights = abs2(products[:, 1:]).sum(1).astype(float)
    return slope, weights * (size[:, 1:].sum(1) > _FAINT * noise[:, None])


def about_mean(offsets: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The common offset (F,), and each group's from that; zero for a group with no weight."""
    common = (offsets * weights).sum(1) / (weights.sum(1) + 1e-30)
    return common, np.where(weights > 0, offsets - common[:, None], 0)


def angle_noise(correlation: np.ndarray, lines: int, antennas: np.ndarray) -> np.ndarray:
    """The `noise` of products whose magnitudes add up to about `correlation`."""
    correlation = bounded(correlation, 0.01, 0.9999)
    return (1 - correlation**2) / (2 * correlation * lines * antennas)
