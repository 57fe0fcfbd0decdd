"""The channel fit: the M step of EM for one H on each subcarrier, under a Gaussian prior.

With X = [pilots | posterior means], and E for the covariance of the means' errors,

    H = Y Xᴴ A⁻¹,    A = X Xᴴ + E + γI.

A data vector is part of the fit, so its residual is smaller than it would be against a channel
fitted to the others, and a wrong decision supports itself. The leave-one-out correction undoes
that, with the mean leverage κ = tr(A⁻¹ Xd Xdᴴ) / Td:

    ỹ = y + λ (y − H x̂),    λ = κ / (1 − κ).

H's error then adds λ times the noise; from Tt orthogonal pilots alone, K / Tt times.

Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM algorithm", 1977.
For the mean leverage: Golub, Heath and Wahba, "Generalized cross-validation as a method for
choosing a good ridge parameter", 1979.
"""

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import (
    adjoint,
    channel_prior,
    energy,
    fit_channel,
    normal_equations,
    trace,
)
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Channel, Noise, Soft


def first_channel(p: Problem, noise: Noise) -> Channel:
    """H from the pilots alone. Its residual is not measured."""
    h, zero = fit_channel(p, channel_prior(p, noise.variance)), np.zeros_like(noise.variance)
    users, pilot_len = p.xt.shape
    return Channel(h, zero + users / pilot_len, zero, np.zeros((*h.shape[:2], 1)), zero)


def refit_channel(p: Problem, soft: Soft, noise: Noise) -> Channel:
    """H from the pilots and the soft symbols."""
    cross, gram = normal_equations(p, channel_prior(p, noise.variance), soft.mean, soft.spread)
    inverse, length = np.linalg.inv(gram), soft.mean.shape[-1]
    h = cross @ inverse

    # The degrees of freedom that the fit takes from each antenna's pilots and data.
    by_pilots, by_data = (trace(inverse @ x @ adjoint(x)) for x in (p.xt, soft.mean))
    leverage = (by_data / length).clip(0, const.MAX_LEVERAGE)
    leave_one_out = leverage / (1 - leverage)
    residual = energy(p.yt - h @ p.xt) + energy(p.yd - h @ soft.mean)
    residual = np.maximum(residual, const.NOISE_FLOOR * (energy(p.yt) + energy(p.yd)))
    freedom = np.maximum(p.xt.shape[1] + length - by_pilots - by_data, 1)
    return Channel(h, leave_one_out, leave_one_out, residual, freedom)


def left_out(p: Problem, channel: Channel, soft: Soft) -> np.ndarray:
    """ỹ: each data vector as it would lie against a channel fitted to the others."""
    return p.yd + channel.leave_one_out * (p.yd - channel.h @ soft.mean)
