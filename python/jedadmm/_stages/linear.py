"""The two regularised least-squares problems that every algorithm solves."""

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.problem import Problem


def adjoint(a: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each matrix."""
    return a.conj().swapaxes(-1, -2)


def diagonal(a: np.ndarray) -> np.ndarray:
    """The real part of each matrix's diagonal, as a column."""
    return np.diagonal(a, 0, -2, -1).real[..., None]


def trace(a: np.ndarray) -> np.ndarray:
    """The real part of each matrix's trace, as a 1 × 1 matrix."""
    return diagonal(a).sum(-2, keepdims=True)


def energy(a: np.ndarray) -> np.ndarray:
    """The sum of |a|² along each row, as a column."""
    return np.sum(a.real**2 + a.imag**2, -1, keepdims=True)


def mean_power(a: np.ndarray, axis: int | tuple[int, ...] = (-2, -1)) -> np.ndarray:
    """The mean of |a|² over `axis`, which is kept."""
    return np.mean(a.real**2 + a.imag**2, axis, keepdims=True)


def symbol_filter(h: np.ndarray, rho: np.ndarray | float) -> np.ndarray:
    """W = (HᴴH + diag ρ)⁻¹ Hᴴ, for ρ of shape (S, K, 1) or less."""
    ridge = np.maximum(rho, const.NOISE_FLOOR) * np.eye(h.shape[-1])
    return np.linalg.solve(adjoint(h) @ h + ridge, adjoint(h))


def fit_symbols(p: Problem, h: np.ndarray, rho: np.ndarray | float, near: np.ndarray) -> np.ndarray:
    """The X that minimises ‖Yd − H X‖² + ρ ‖X − near‖²: (HᴴH + ρI)⁻¹ (HᴴYd + ρ near)."""
    return near + symbol_filter(h, rho) @ (p.yd - h @ near)


def channel_prior(p: Problem, noise: np.ndarray | None = None) -> np.ndarray:
    """The paper's γ = σv² / σh², with σh² read from the received power."""
    noise = p.noise if noise is None else noise
    return len(p.xt) * noise / np.maximum(1 - noise, const.MIN_SIGNAL_SHARE)


def fit_channel(
    p: Problem,
    gamma: np.ndarray | float,
    xd: np.ndarray | None = None,
    spread: np.ndarray | None = None,
) -> np.ndarray:
    """H = (Yt Xtᴴ + Yd Xdᴴ) (Xt Xtᴴ + Xd Xdᴴ + γI)⁻¹; from the pilots alone without Xd.

    For soft symbols, `spread` is the covariance of their errors, summed over time.
    """
    cross, gram = normal_equations(p, gamma, xd, spread)
    return cross @ np.linalg.inv(gram)


def normal_equations(
    p: Problem, gamma: np.ndarray | float, xd: np.ndarray | None, spread: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The two factors of `fit_channel`, before the second is inverted."""
    cross, pilots = p.yt @ adjoint(p.xt), p.xt @ adjoint(p.xt)
    gram = pilots + gamma * np.eye(len(p.xt))
    if xd is None:
        return cross, gram
    data, weight = xd @ adjoint(xd), np.ones(1)
    if spread is not None:
        data = data + spread
        weight = 1 + _pilot_boost(pilots, data, xd.shape[-1])
    return weight * cross + p.yd @ adjoint(xd), weight * gram + data


def _pilot_boost(pilots: np.ndarray, data: np.ndarray, length: int) -> np.ndarray:
    """The further weight that the pilots get where two users send much the same, such as padding.

    Soft symbols presume random data, and a fit to them would merge those users' channels.
    """
    users = len(pilots)
    alike = np.abs(np.tril(data, -1)).max((-2, -1), keepdims=True) * users / (trace(data) + 1e-20)
    chance = const.ALIKE_CORRELATION + const.CHANCE_SIGMAS / np.sqrt(length)
    return (const.ALIKE_GAIN * (alike - chance)).clip(0, 1) * length * users / trace(pilots)
