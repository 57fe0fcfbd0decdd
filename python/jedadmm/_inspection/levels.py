"""Each antenna's power, DC and clipping.

A converter's full scale is not known from floating-point samples. So clipping is told by a pile-up:
the extreme value of I, of Q or of the magnitude occurs far more often than the value next to it.
"""

from dataclasses import dataclass

import numpy as np

_HUGE = 1e15  # no radio gives this, and sums of its squares would overflow
_SAME = 1e-6  # the relative difference within which two values are one
_LEAST_PILE = 5  # samples, over twice those of the next value


@dataclass(frozen=True)
class Level:
    """One antenna's. A magnitude of 1 is full scale, and shares are of its samples.

    Attributes:
        power: without the DC.
        broken: the share that was NaN, infinite or huge, which the rest leaves out.
        real: whether only one of I and Q varies.
    """

    power: float = 0.0
    dc: complex = 0j
    clipped: float = 0.0
    broken: float = 0.0
    real: bool = False


def measure_levels(samples: np.ndarray) -> list[Level]:
    """Of samples (time, N), whose broken values are replaced in place by the antenna's DC."""
    levels = []
    for column in samples.T:
        own = column.copy()
        with np.errstate(all="ignore"):
            sound = np.abs(own) < _HUGE
        levels.append(_level(own[sound].astype(complex), 1 - float(sound.mean())))
        if not sound.all():
            column[~sound] = levels[-1].dc
    return levels


def _level(y: np.ndarray, broken: float) -> Level:
    if not len(y):
        return Level(broken=broken)
    varying = sum(bool(np.ptp(part)) for part in (y.real, y.imag))
    if not varying:
        return Level(0.0, complex(y[0]), broken=broken)
    clipped = np.zeros(len(y), bool)
    for part in (y.real, -y.real, y.imag, -y.imag, np.abs(y)):
        clipped |= _piled_up(part)
    return Level(float(y.var()), complex(y.mean()), float(clipped.mean()), broken, varying == 1)


def _piled_up(values: np.ndarray) -> np.ndarray | bool:
    """Which values are at the top, if they pile up there."""
    top = values.max()
    at_top = values >= top * (1 - _SAME)
    if top <= 0 or at_top.sum() < _LEAST_PILE or at_top.all():
        return False
    rest = values[~at_top]
    beside = np.count_nonzero(rest >= rest.max() - _SAME * top)
    return at_top if at_top.sum() >= 2 * beside + _LEAST_PILE else False
