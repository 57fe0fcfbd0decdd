"""Making a piece of the stream fit to use; the reference of lib/packets/condition.h.

Samples that are not finite become zeros. DC is the mean of short blocks, each weighted by the
inverse of its variance, so that the quiet ones decide it and a strong burst does not.
"""

import numpy as np

from jedadmm._packets import constants as const
from jedadmm._radio.samples import abs2

BLOCK = 256  # samples
LARGEST = 1e30  # of a sample's parts: a sum of many must not overflow


def condition(y: np.ndarray) -> int:
    """Clean `y` (N, whole blocks) in place. Returns how many values were not usable."""
    bad = ~((np.abs(y.real) <= LARGEST) & (np.abs(y.imag) <= LARGEST))
    y[bad] = 0
    blocks = y.astype(complex).reshape(len(y), -1, BLOCK)
    means, power = blocks.mean(-1), abs2(blocks).mean(-1)
    variance = np.maximum(power - abs2(means), const.RIDGE * power)
    weights = np.divide(1, variance, out=np.zeros_like(variance), where=power > 0)
    total = np.maximum(weights.sum(-1), 1e-200)
    dc = (weights * means).sum(-1) / total
    dc[abs2(dc) * total * BLOCK < const.DC_SIGNIFICANCE] = 0
    y -= dc[:, None].astype(np.complex64) * (y != 0)  # zeros stand for lost samples, and stay
    return int(bad.sum())
