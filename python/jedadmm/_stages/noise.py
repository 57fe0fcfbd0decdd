"""The noise fit: a variance for each antenna, and each transmitter's distortion.

Antenna n's residual has lost degrees of freedom to H, and a share a_n to the soft symbols:

    σ_n² = ‖y_n − h_n X‖² / (freedom × (1 − a_n)),    a_n ∝ h_n E h_nᴴ.

The model is σ² / weight_n, with one σ² for each subcarrier and the weights common to all. The
logarithms of the weights are shrunk toward zero, so far as chance explains their differences.

Distortion lies along the users' channels. Once it is seen, a nearly zero-forcing filter W splits
the residual R: W R shows the distortion, and R − H W R the antennas' noise.

For the shrinkage: James and Stein, "Estimation with quadratic loss", 1961.
"""

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, diagonal, energy, fit_channel, mean_power, symbol_filter
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Channel, Noise, Soft


def usual_noise(spacing: float) -> float:
    """A start, where nothing is known, for a constellation with this spacing between levels."""
    return const.FIRST_NOISE * (spacing**2 / 2) ** const.FIRST_NOISE_EXPONENT


def first_noise(p: Problem) -> Noise:
    """Where to start: above the truth, so that decisions harden as the estimate falls."""
    hint = _zero_forcing_noise(p) if p.noise is None else p.noise
    variance = _at_least_given(
        p, np.minimum(usual_noise(p.spacing), const.FIRST_NOISE_MARGIN * hint)
    )
    return Noise(variance, np.ones((p.yd.shape[1], 1)), None)


def refit_noise(p: Problem, channel: Channel, soft: Soft, noise: Noise, shared: bool) -> Noise:
    """Measure each subcarrier's variance, and with `shared` the weights and the distortion too."""
    if noise.distortion is None:
        by_antenna, distortion = _antenna_noise(channel, soft, noise), None
    else:
        by_antenna, distortion = _separate_distortion(p, channel, soft, noise)

    freedom = p.xt.shape[1] + p.yd.shape[-1] - len(p.xt)
    alive = energy(p.yt) + energy(p.yd) > const.DEAD_ANTENNA * freedom
    weight = noise.weight
    if shared and p.noise is None:
        weight = _weights(by_antenna / _mean(by_antenna * weight, alive), alive, freedom)
    variance = _at_least_given(p, _mean(by_antenna * weight, alive))
    return Noise(variance, weight, distortion if shared else noise.distortion)


def capped(noise: Noise) -> int:
    """The users whose distortion has met its limit."""
    return 0 if noise.distortion is None else int((noise.distortion >= const.MAX_DISTORTION).sum())


def _at_least_given(p: Problem, variance: np.ndarray) -> np.ndarray:
    return np.maximum(variance, const.NOISE_FLOOR if p.noise is None else p.noise)


def _zero_forcing_noise(p: Problem) -> np.ndarray:
    """The noise that the scatter about the lattice shows, for the user zero-forcing serves best.

    It is right at high SNR, and too low elsewhere.
    """
    carriers, antennas, length = p.yd.shape
    if antennas < len(p.xt) or length < const.MIN_PROBE_LEN:
        return np.ones((carriers, 1, 1))
    h = fit_channel(p, const.NOISE_FLOOR)
    w = symbol_filter(h, 0)
    enhancement = np.where(diagonal(w @ h) > const.MIN_PROBE_GAIN, energy(w), np.inf)
    steps = (p.split(w @ p.yd)[..., : const.PROBE_LEN] - p.levels[0]) / p.spacing
    scatter = ((steps - steps.round()) ** 2).mean((0, -1))[..., None]
    best = enhancement.argmin(1)[..., None]
    noise = np.take_along_axis(scatter * p.spacing**2 / enhancement, best, 1)
    return np.where(np.isinf(enhancement).all(1, keepdims=True), 1, noise)


def _antenna_noise(channel: Channel, soft: Soft, noise: Noise) -> np.ndarray:
    """σ_n². The most is absorbed on the antennas that the symbols' errors reach most."""
    h = channel.h
    reach = np.maximum(np.sum(h @ soft.spread * h.conj(), -1, keepdims=True).real * noise.weight, 0)
    share = soft.absorbed * reach / (reach.mean(-2, keepdims=True) + 1e-20)
    kept = 1 - np.minimum(share, const.MAX_ANTENNA_ABSORBED)
    return channel.residual / (channel.freedom * kept)


def _separate_distortion(
    p: Problem, channel: Channel, soft: Soft, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """σ_n² from what lies beside the users' channels, and the distortion from what lies along."""
    h, unbias = channel.h, 1 + channel.leave_one_out
    matched = adjoint(h * noise.weight)
    ridge = np.maximum(const.DISTORTION_RIDGE * noise.variance, p.min_noise)
    inverse = np.linalg.inv(matched @ h + ridge * np.eye(len(p.xt)))
    w, residual = inverse @ matched, p.yd - h @ soft.mean

    along, from_noise = w @ residual, noise.variance * diagonal(inverse)
    excess = mean_power(along, -1) * unbias + diagonal(soft.spread) / along.shape[-1] - from_noise
    trust = 1 / (const.TYPICAL_DISTORTION + from_noise) ** 2
    distortion = np.average(excess, 0, trust).clip(0, const.MAX_DISTORTION)

    spare = np.maximum(1 - np.einsum("snk,skn->sn", h, w).real[..., None], const.MIN_SPARE_SHARE)
    return np.maximum(mean_power(residual - h @ along, -1) * unbias / spare, 1e-12), distortion


def _mean(by_antenna: np.ndarray, alive: np.ndarray) -> np.ndarray:
    count = np.maximum(alive.sum(-2, keepdims=True), 1)
    return np.maximum((by_antenna * alive).sum(-2, keepdims=True) / count, const.NOISE_FLOOR)


def _weights(relative: np.ndarray, alive: np.ndarray, freedom: int) -> np.ndarray:
    """The log of a variance measured on n complex samples has a variance of 1 / n by chance."""
    weight, live = np.ones(relative.shape[1:]), alive.any(0)
    if live.any():
        logarithm = np.log((relative * alive).sum(0)[live] / alive.sum(0)[live])
        chance = const.ANTENNA_SPREAD + const.ANTENNA_CHANCE / (freedom * len(relative))
        shrinkage = max(0, 1 - chance / max(logarithm.var(), 1e-9))
        weight[live] = np.exp(shrinkage * (logarithm.mean() - logarithm))
    return weight
