"""The two factors on −log likelihoods that make `auto`'s LLRs mean what they say.

Both were fitted to simulations; `benchmarks/receiver.py` prints the calibration that they give.
"""

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.values import Channel, Soft


def cavity_confidence(antennas: int, users: int, paths: int) -> float:
    """1 − c min(1, K / N)²: Gaussian cavities are too sure where the users crowd the antennas."""
    crowding = const.CROWDING_WITH_TREE if paths else const.CROWDING
    return 1 - crowding * min(1, users / antennas) ** 2


def channel_confidence(channel: Channel, soft: Soft) -> np.ndarray:
    """1 / (1 + c √λ × absorbed), (S, 1, 1): for the error that wrong symbols leave in H."""
    return 1 / (1 + const.CHANNEL_ERROR_WEIGHT * np.sqrt(channel.leave_one_out) * soft.absorbed)
