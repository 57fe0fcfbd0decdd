"""JED-U-ADMM: Algorithm 3 of Bhattacharya, Hari and Eldar, and its adaptive form.

The adaptive form keeps the four steps, but reads their scales from the frame as expectation
propagation does: it tracks the noise and each user's uncertainty, and the learned numbers are
factors on those. One network then serves any SNR, and users of any strength.
"""

from typing import NamedTuple, Protocol

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import (
    adjoint,
    diagonal,
    fit_channel,
    fit_symbols,
    mean_power,
    symbol_filter,
    trace,
)
from jedadmm._stages.problem import Estimate, Problem, Settings


class Layer(NamedTuple):
    """The learned numbers of one layer.

    In the paper's forms the first four are its ρ, θ, α and γ, and the rest are zero. In the
    adaptive form those four multiply values that each frame supplies.
    """

    rho: float
    theta: float
    alpha: float
    gamma: float
    debias: float = 0.0  # how much of the filter's pull toward its prior is undone
    damping: float = 0.0  # the share of the prior's mean that is kept
    memory: float = 0.0  # the same for its variance, in logarithms
    floor: float = 0.0  # the least variance of the prior, over that of the filter's output
    spread: float = 0.0  # the weight of the symbols' uncertainty in the channel fit
    tracking: float = 0.0  # how far the noise moves toward the residual, in logarithms
    trust: float = 0.0  # how far it then moves toward a noise variance that was given


class Network(Protocol):
    """The learned numbers of a whole network."""

    first_gamma: float  # γ of the channel fit to the pilots alone
    first_noise: float  # the adaptive form's first guess at the noise
    layers: tuple[Layer, ...]


def jed_u_admm(p: Problem, settings: Settings) -> Estimate:
    """Run the network whose numbers are `settings.parameters`."""
    network = settings.parameters
    return (_adaptive if network.adaptive else _algorithm_3)(p, network)


def _algorithm_3(p: Problem, network: Network) -> Estimate:
    h = fit_channel(p, network.first_gamma)
    z = dual = np.zeros((len(h), len(p.xt), p.yd.shape[-1]), complex)
    for layer in network.layers:
        x = fit_symbols(p, h, layer.rho, near=z - dual)  # step 1
        z, _ = _activate(p, x + dual, layer.theta)  # step 2
        dual = dual + layer.alpha * (x - z)  # step 3
        h = fit_channel(p, layer.gamma, x)  # step 4
    return Estimate(x, h, noise=_residual(p, h, p.decide(x)) if p.noise is None else p.noise)


def _adaptive(p: Problem, network: Network) -> Estimate:
    users, length = len(p.xt), p.yd.shape[-1]
    gap = p.spacing**2 / 2  # the error variance at which θ is 1

    # To the first layer, the error of a channel fitted to the pilots is so much more noise.
    excess = 1 + trace(np.linalg.inv(p.xt @ adjoint(p.xt) + const.NETWORK_MIN_RHO * np.eye(users)))
    noise = _first_noise(p, network.first_noise) if p.noise is None else excess * p.noise
    ceiling = const.NETWORK_NOISE_CEILING * noise
    h = fit_channel(p, network.first_gamma * users * noise / excess)
    near = np.zeros((len(h), users, length), complex)  # the prior: its mean, Z − Λ,
    variance = np.ones((len(h), users, 1))  # and each user's variance about that

    for layer in network.layers:
        # Step 1. The filter pulls X toward the prior; undoing that leaves the paper's X + Λ.
        rho = np.maximum(layer.rho * noise / variance, const.NETWORK_MIN_RHO)
        w = symbol_filter(h, rho)
        back = np.eye(users) - w @ h
        pull = diagonal(back).clip(const.NETWORK_MIN_PULL, const.NETWORK_MAX_PULL)
        odds = pull / (1 - pull)
        x = near + (1 + layer.debias * odds) * (w @ (p.yd - h @ near))

        # Step 2. X's scatter shows errors that the model lacks, such as a transmitter's distortion.
        scatter = mean_power(x - p.decide(x), -1)
        error = np.maximum(layer.theta * variance * odds, const.NETWORK_SCATTER_WEIGHT * scatter)
        z, slope = _activate(p, x, error / gap)

        # Step 3. The next prior leaves out the part of Z that only repeats X.
        bounded = np.minimum(slope, const.NETWORK_MAX_SLOPE)
        onsager = bounded / (1 - bounded)
        dual = layer.alpha * onsager * (x - z)
        near = layer.damping * near + (1 - layer.damping) * (z - dual)
        fresh = (error * (onsager + layer.floor)).clip(
            const.NOISE_FLOOR, const.NETWORK_MAX_VARIANCE
        )
        variance = variance**layer.memory * fresh ** (1 - layer.memory)

        # Step 4. Z's errors are as large as step 2 says, and correlated as step 1 says.
        size = np.sqrt(layer.spread * length * slope * error * rho / pull)
        spread = size * back * adjoint(size / rho)
        h = fit_channel(p, layer.gamma * users * noise, z, spread)

        residual = _residual(p, h, z)
        noise = noise ** (1 - layer.tracking) * residual**layer.tracking
        if p.noise is None:  # wrong symbols swell the residual, and so would breed more
            noise = np.minimum(noise, ceiling)
        else:
            noise = noise ** (1 - layer.trust) * p.noise**layer.trust
    return Estimate(x, h, noise=residual if p.noise is None else p.noise)


def _first_noise(p: Problem, guess: float) -> np.ndarray:
    """Move a guess toward the likeliest noise, for Gaussian symbols and the pilots' channel.

    Directions that the channel leaves weak or empty show the noise. With none, the guess stays.
    """
    h, y = fit_channel(p, const.NETWORK_MIN_RHO), p.yd[..., : const.NETWORK_PROBE_LEN]
    antennas, length = y.shape[-2:]
    noise = np.full((len(y), 1, 1), guess)
    for _ in range(const.NETWORK_PROBES):
        w = symbol_filter(h, noise)
        live = np.minimum(mean_power(y, -1) / noise, 1).sum(
            1, keepdims=True
        )  # dead antennas show none
        freedom = np.maximum(live - trace(w @ h), 0)
        left = mean_power(y - h @ (w @ y)) * antennas * length
        noise = np.maximum((left + noise) / (freedom * length + 1), const.NETWORK_MIN_RHO)
    return noise


def _activate(
    p: Problem, x: np.ndarray, theta: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """A soft staircase of one tanh between each two levels, and its mean slope for each user.

    For QPSK at ±1 ± j this is the paper's tanh(x / θ).
    """
    half = p.spacing / 2
    parts = p.split(x)
    total, bend = np.zeros_like(parts), np.zeros_like(parts)
    for edge in p.levels[1:] - half:
        step = np.tanh((parts - edge) / (half * theta))
        total += step
        bend += 1 - step**2
    return p.join(half * total), bend.sum(0).mean(-1, keepdims=True) / (2 * theta)


def _residual(p: Problem, h: np.ndarray, xd: np.ndarray) -> np.ndarray:
    """The noise variance that Y − H X shows, allowing for H having been fitted to it."""
    users, pilot_len = p.xt.shape
    left = mean_power(p.yt - h @ p.xt) * pilot_len + mean_power(p.yd - h @ xd) * xd.shape[-1]
    return np.maximum(left / (pilot_len + xd.shape[-1] - users), const.NOISE_FLOOR)
