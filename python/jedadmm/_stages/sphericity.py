"""The test for interference: is the noise white?

Take the covariance of the samples in m directions beside the users' channels, with eigenvalues l.
Its colour is the logarithm of Mauchly's sphericity statistic,

    colour = m log(mean of l) − Σ log l,

which is zero for white noise. On n degrees of freedom, 2 (n − m / 3) colour is then about χ² with
m² − 1. An interferer reaches every antenna, so the first K + m antennas are enough to test.

Mauchly, "Significance test for sphericity of a normal n-variate distribution", 1940. For the tail
of χ²: Laurent and Massart, "Adaptive estimation of a quadratic functional by model selection",
2000.
"""

import math

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, energy, trace
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Channel, Noise, Soft


def beside_users(
    p: Problem, channel: Channel, noise: Noise, weighted: bool, margin: float
) -> np.ndarray:
    """The subcarriers (S,) whose colour beside the users' channels exceeds chance by `margin`."""
    (carriers, antennas, length), (users, pilot_len) = p.yd.shape, p.xt.shape
    freedom = pilot_len + length - users
    spare = min(max(users, const.MIN_TESTED), const.MAX_TESTED, freedom // 2, antennas - users)
    if spare < 2:
        return np.zeros(carriers, bool)
    tested = users + spare
    root = np.sqrt(noise.weight[:tested]) if weighted else np.ones((tested, 1))
    y, h = np.concatenate([p.yt, p.yd], -1)[:, :tested], channel.h[:, :tested] * root
    projector = np.eye(tested) - h @ np.linalg.pinv(h)
    beside = projector @ _weighed(p, y @ adjoint(y), root, noise, freedom) @ projector
    colour = _colour(beside / (trace(beside) / spare) + np.eye(tested) - projector)
    return colour > margin + _chance(spare, freedom, carriers)


def in_residual(p: Problem, channel: Channel, soft: Soft, noise: Noise) -> np.ndarray:
    """The subcarriers (S,) whose whole residual is coloured, with the symbols' errors put back."""
    (carriers, antennas, length), (users, pilot_len) = p.yd.shape, p.xt.shape
    freedom, h = pilot_len + length - users, channel.h
    if freedom < 2 * antennas:
        return np.zeros(carriers, bool)
    residual = p.yd - h @ soft.mean
    sums = residual @ adjoint(residual) + h @ soft.spread @ adjoint(h)
    sums = _weighed(p, sums, np.sqrt(noise.weight), noise, freedom)
    colour = _colour(sums / (trace(sums) / antennas))
    return colour > const.RESIDUAL_COLOUR + _chance(antennas, freedom, carriers)


def concentration(channel: Channel) -> np.ndarray:
    """tr(G²) / tr(G)² (S,) for G = Hᴴ H, over its usual value in Rayleigh fading."""
    gram, (antennas, users) = adjoint(channel.h) @ channel.h, channel.h.shape[1:]
    share = energy(gram).sum((1, 2)) / (trace(gram)[:, 0, 0] ** 2 + 1e-30)
    return share * (antennas * users + 1) / (antennas + users)


def _weighed(
    p: Problem, sums: np.ndarray, root: np.ndarray, noise: Noise, freedom: int
) -> np.ndarray:
    """To antennas of equal noise. A dead one is given the others' noise."""
    dead = (energy(p.yt) + energy(p.yd))[:, : len(root)] <= const.DEAD_ANTENNA * freedom
    added = freedom * np.where(dead, noise.variance, p.min_noise)
    return root * sums * root.T + added * np.eye(len(root))


def _colour(unit_mean: np.ndarray) -> np.ndarray:
    return -np.log(np.maximum(np.linalg.eigvalsh(unit_mean), const.NOISE_FLOOR)).sum(-1)


def _chance(dimensions: int, freedom: int, carriers: int) -> float:
    degrees, rarity = dimensions**2 - 1, const.FALSE_ALARM_NATS + math.log(carriers)
    return (degrees / 2 + math.sqrt(degrees * rarity) + rarity) / (freedom - dimensions / 3)
