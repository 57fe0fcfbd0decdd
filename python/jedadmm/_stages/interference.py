"""The noise model's low-rank part: interferers, which need not be known or even be Gaussian.

With X = [pilots | posterior means], E for the means' errors, and s = SPREAD_SHARE, the residual has

    C = ((Y − H X) (Y − H X)ᴴ + s H E Hᴴ) / freedom = U diag(l) Uᴴ.

The eigenvalues that stand out from the rest are the interferers', at most N − K of them. The rest
are replaced by their mean, the floor σ². The samples are then whitened,

    Y ← U diag(l / σ²)^(−1/2) Uᴴ Y,

which lowers each interferer to the floor, and leaves all other directions as they were. Every other
stage sees white noise. A fit's cost is its −log likelihood for each vector, plus a charge for
each interferer, and for the noise that soft symbols have taken up.

Tipping and Bishop, "Probabilistic principal component analysis", 1999. For the largest eigenvalue
of noise: Johnstone, "On the distribution of the largest eigenvalue in principal components
analysis", 2001. For nulling: Winters, "Optimum combining in digital mobile radio with cochannel
interference", 1984.
"""

import math
from dataclasses import replace

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, diagonal, energy, mean_power
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Channel, Interference, Noise, Originals, Soft


def begin(p: Problem) -> Problem:
    """The problem with its samples kept as they are, and a model of no interferer."""
    y = np.concatenate([p.yt, p.yd], -1)
    alive = energy(y)[..., 0] > const.DEAD_ANTENNA * y.shape[-1]
    carriers, antennas = y.shape[:2]
    basis, zero = np.tile(np.eye(antennas, dtype=complex), (carriers, 1, 1)), np.zeros(carriers)
    none = Interference(basis, np.ones((carriers, antennas)), zero, zero, zero)
    return replace(p, originals=Originals(y, p.gain[:, :1], p.noise, alive), interference=none)


def eigenvalues(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Largest first, and none under what single precision resolves; and their vectors."""
    values, vectors = np.linalg.eigh(covariance)
    least = const.NOISE_FLOOR * np.maximum(values[..., -1:], 1)
    return np.maximum(values, least)[..., ::-1], vectors[..., ::-1]


def spikes(values: np.ndarray, freedom: float) -> int:
    """How many of these eigenvalues, largest first, stand out from all that follow them."""
    for rank in range(len(values) - 1):
        width = const.SPIKE_WIDTH * np.sqrt((len(values) - rank) / freedom)
        if values[rank] <= values[rank + 1 :].mean() * (1 + width) ** 2 * const.SPIKE_MARGIN:
            return rank
    return len(values) - 1


def fit(covariance: np.ndarray, freedom: float, live: np.ndarray, users: int) -> Interference:
    """The model for covariances (S, N, N), measured on `freedom` samples of `live` antennas."""
    values, basis = eigenvalues(covariance)
    ratio, floor, cost = np.ones_like(values), np.empty(len(values)), np.empty(len(values))
    for s, count in enumerate(live):
        rank = min(spikes(values[s, :count], freedom), max(count - users, 0))
        floor[s] = values[s, rank:count].mean()
        ratio[s, :rank] = values[s, :rank] / floor[s]
        cost[s] = count * (np.log(floor[s]) + const.RANK_COST * rank / freedom)
    return Interference(basis, ratio, floor, cost + np.log(ratio).sum(1), 0 * cost)


def measure(p: Problem, channel: Channel, soft: Soft) -> Interference:
    """The model for the residual."""
    h, (users, originals) = original_channel(p, channel.h), (len(p.xt), p.originals)
    left = residual(p, h, soft.mean)
    sums = left @ adjoint(left) + const.SPREAD_SHARE * h @ soft.spread @ adjoint(h)
    covariance = sums / channel.freedom
    model = fit(covariance, left.shape[-1] - users, originals.live, users)
    independent = np.log(np.maximum(diagonal(covariance)[..., 0], const.NOISE_FLOOR))
    colour = (independent * originals.alive).sum(1) - model.cost
    absorbed = -const.ABSORBED_COST * len(h[0]) * np.log(1 - soft.absorbed[:, 0, 0])
    return model._replace(cost=model.cost + absorbed, colour=colour)


def share_beside(p: Problem, channel: Channel) -> np.ndarray:
    """The share (S,) of the interferers' power that lies beside the users' channels."""
    users, excess = np.linalg.qr(original_channel(p, channel.h))[0], p.interference.ratio - 1
    along = energy(adjoint(p.interference.basis) @ users)[..., 0]
    return 1 - (excess * along).sum(1) / (excess.sum(1) + 1e-20)


def coherence(p: Problem, channel: Channel, soft: Soft) -> np.ndarray:
    """The share (S,) of the residual, beyond chance, that a channel for each run explains."""
    users, length = soft.mean.shape[1:]
    run = 16 * math.ceil(length / (16 * const.COHERENCE_RUNS))
    if min(run, length) < const.COHERENCE_LEN * users:
        return np.zeros(len(p.yd))
    left = residual(p, original_channel(p, channel.h), soft.mean)[..., -length:]
    explained = np.zeros(len(left))
    decided = soft.mean * (mean_power(soft.mean, -1) >= const.COHERENT_POWER)
    for t in range(0, length, run):
        x = decided[..., t : t + run]
        explained += (energy(x @ adjoint(left[..., t : t + run])) / (energy(x) + 1e-20)).sum((1, 2))
    return (explained / (energy(left).sum((1, 2)) + 1e-30) - users / run) / (1 - users / run)


def refit_interference(p: Problem, channel: Channel, soft: Soft) -> tuple[Problem, Channel]:
    """Measure the model anew, and take the samples and the channel to it."""
    h = original_channel(p, channel.h)
    p = _whitened(replace(p, interference=measure(p, channel, soft)))
    return p, channel._replace(h=_whitening(p) @ h)


def start(p: Problem, model: Interference) -> Problem:
    """The problem whitened by `model`, at unit power."""
    originals = p.originals
    p = _whitened(replace(p, interference=model, gain=originals.gain + 0 * p.gain))
    power = np.maximum(mean_power(np.concatenate([p.yt, p.yd], -1)), 1e-12)
    noise = None if originals.noise is None else originals.noise / power
    root = np.sqrt(power)
    return replace(p, yt=p.yt / root, yd=p.yd / root, gain=p.gain * root, noise=noise)


def raised_to_floor(p: Problem, noise: Noise) -> Noise:
    """The loop starts above the noise that the model leaves."""
    floor = p.interference.floor[:, None, None] * (p.originals.gain / p.gain[:, :1]) ** 2
    least = np.minimum(const.FLOOR_MARGIN * floor, const.MAX_FIRST_NOISE)
    return noise._replace(variance=np.maximum(noise.variance, least))


def original_channel(p: Problem, h: np.ndarray) -> np.ndarray:
    """H as the antennas see it, at the scale of the original samples."""
    return _power_of(p.interference, 1 / 2) @ (h * p.gain / p.originals.gain)


def residual(p: Problem, h: np.ndarray, xd: np.ndarray) -> np.ndarray:
    """The original samples less H [pilots | data]."""
    return p.originals.y - np.concatenate([h @ p.xt, h @ xd], -1)


def interference_power(p: Problem) -> np.ndarray:
    """At an antenna (S,), at the scale of the input."""
    model = p.interference
    return (model.ratio - 1).mean(1) * model.floor * p.originals.gain[:, 0, 0] ** 2


def users_power(p: Problem, noise: np.ndarray) -> np.ndarray:
    """The same for the users, which have lost about a share 1 / N of it to each null."""
    left = mean_power(np.concatenate([p.yt, p.yd], -1) * p.gain)[:, 0, 0] - noise
    return left / (1 / p.interference.ratio).mean(1)


def _power_of(model: Interference, exponent: float) -> np.ndarray:
    return model.basis * model.ratio[:, None] ** exponent @ adjoint(model.basis)


def _whitening(p: Problem) -> np.ndarray:
    return _power_of(p.interference, -1 / 2) * p.originals.gain / p.gain


def _whitened(p: Problem) -> Problem:
    yt, yd = np.split(_whitening(p) @ p.originals.y, [p.xt.shape[1]], axis=-1)
    return replace(p, yt=yt, yd=yd)
