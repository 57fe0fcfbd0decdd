"""The noise that a packet's SNR refers to; the reference of lib/packets/noise.h.

It is measured in the quietest blocks, where no burst is left. An antenna's noise is the part of its
samples that the other antennas cannot predict, 1 / (R⁻¹)_aa, which leaves out an interferer.
"""

import numpy as np

from jedadmm._packets.pulse import SEGMENT
from jedadmm._packets.search import ridge
from jedadmm._radio.samples import abs2

BLOCK = 5 * SEGMENT  # samples
_QUIET_BLOCKS, _QUIET_RATIO = 4, 1.4


def noise_power(y: np.ndarray) -> float:
    """The mean over the antennas, from `y` (N, whole blocks); 0 if all have lost samples."""
    blocks = y.astype(complex).reshape(len(y), -1, BLOCK)
    # Blocks are chosen by their ends and measured in between, so that the choice adds no bias.
    first, last = (abs2(end).sum((0, 2)) for end in (blocks[..., :SEGMENT], blocks[..., -SEGMENT:]))
    levels = np.where((first > 0) & (last > 0), first + last, np.inf)
    order = levels.argsort(kind="stable")[:_QUIET_BLOCKS]
    quiet = blocks[:, order[levels[order] < _QUIET_RATIO * levels.min()], SEGMENT:-SEGMENT]
    quiet = quiet.reshape(len(y), -1)
    if not quiet.size:
        return 0.0
    peaks = np.maximum(np.abs(quiet.copy().view(float)).max(-1, keepdims=True), 1e-37)
    covariance = (quiet / peaks) @ (quiet / peaks).conj().T
    unpredicted = peaks[:, 0] ** 2 / np.linalg.inv(covariance + ridge(covariance)).diagonal().real
    return float(unpredicted.mean()) / (quiet.shape[1] - len(y) + 1)
