"""Users of which a frame shows no sign. Their symbols stay in doubt, and no work can help that.

A user's pilots x collect the energy ‖Yt xᴴ‖² / ‖x‖², which is N σ² on each subcarrier if it is
silent. Its channel is then fitted to noise, so that ‖h‖² / σ² stays small too. The loop, the
search, nulling and the decoder's rounds do not go on for such a user's sake. This only saves work:
`_receiver/activity.py` decides what is reported.
"""

import math

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, energy
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Channel, Noise


def heard(p: Problem, channel: Channel, noise: Noise) -> np.ndarray:
    """False (K,) for a user that is near the noise by both measures, and far under the others."""
    carriers, antennas, _ = p.yt.shape
    variance = noise.variance.sum()
    collected = (energy(p.xt @ adjoint(p.yt)).sum(0) / energy(p.xt))[:, 0]
    chance = const.UNHEARD_NOISE * (1 + const.CHANCE_SIGMAS / math.sqrt(carriers * antennas))
    least = min(chance * antennas * variance, const.UNHEARD_SHARE * collected.mean())
    fitted = energy(adjoint(channel.h)).sum(0)[:, 0]
    return (collected >= least) | (fitted >= const.UNHEARD_SNR * variance)
