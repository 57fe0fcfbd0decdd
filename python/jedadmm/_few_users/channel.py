"""The channel fit: EM's step for H, under a Gaussian prior of mean M and variance τ_k.

    H = (Y E[X]ᴴ + M Λ) (E[X Xᴴ] + Λ)⁻¹,    Λ = diag(σ² / τ_k)

The plain prior has M = 0. `smoothing` gives a better one where subcarriers are alike.
"""

import numpy as np

from jedadmm._few_users.frame import samples
from jedadmm._few_users.values import Fit, Noise, Prior, Soft, Sums
from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, energy, mean_power, trace
from jedadmm._stages.problem import Problem


def correlate(p: Problem, soft: Soft | None = None) -> Sums:
    """Over the pilots, and as many data symbols as `soft` has."""
    gram = np.repeat((p.xt @ adjoint(p.xt))[None], len(p.yt), 0)
    pilots = Sums(gram, p.yt @ adjoint(p.xt), energy(p.yt), 0)
    if soft is None:
        return pilots
    x, y = soft.mean, p.yd[..., : soft.mean.shape[-1]]
    gram = gram + x @ adjoint(x) + soft.spread
    return Sums(gram, pilots.cross + y @ adjoint(x), pilots.energy + energy(y), x.shape[-1])


def plain_prior(p: Problem) -> Prior:
    """Zero mean, and an even share of the received power for each user."""
    users = len(p.xt)
    variance = np.repeat(mean_power(samples(p)) / users, users, -1)
    return Prior(np.zeros((*p.yt.shape[:2], users), complex), variance)


def fit_channel(p: Problem, sums: Sums, prior: Prior, noise: Noise) -> Fit:
    """With the residual, and the leverage u of a data vector, which gives λ = u / (1 − u)."""
    (users, pilot_len), ridge = p.xt.shape, noise.variance / prior.variance
    inverse = np.linalg.inv(sums.gram + ridge * np.eye(users))
    h = (sums.cross + prior.mean * ridge) @ inverse
    residual = np.maximum(unexplained(h, sums), const.NOISE_FLOOR * sums.energy)

    by_all, by_pilots = trace(inverse @ sums.gram), trace(inverse @ p.xt @ adjoint(p.xt))
    leverage = np.clip((by_all - by_pilots) / max(sums.length, 1), 0, const.MAX_LEVERAGE)
    error = leverage / (1 - leverage) if sums.length else np.full_like(by_all, users / pilot_len)
    return Fit(h, inverse, error, np.maximum(pilot_len + sums.length - by_all, 1), residual)


def unexplained(h: np.ndarray, sums: Sums) -> np.ndarray:
    """Each antenna's expected energy (S, N, 1) in Y − H X."""
    return sums.energy + ((h @ sums.gram - 2 * sums.cross) * h.conj()).real.sum(-1, keepdims=True)
