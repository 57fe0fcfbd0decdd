"""Which frequencies a tile's basis covers, and the prior that it starts from.

The delay window starts short. With x̂ for a user's symbols and r for the residual, the periodogram

    P(τ) = Σ_users Σ_antennas |Σ conj(x̂(s, t)) r(s, t) exp(j 2π τ s)|²

is flat if the basis holds the whole channel. A peak outside the window is a path that it lacks, and
the tile starts again with a window that takes it in.
"""

import math

import numpy as np

from jedadmm._stages.linear import adjoint, trace
from jedadmm._varying import constants as const
from jedadmm._varying.basis import Basis, basis

Window = tuple[int, int]  # the earliest and the latest delay, in DELAY_STEP


def delay_basis(positions: np.ndarray, window: Window) -> Basis:
    """Along the subcarriers."""
    return basis(positions, -window[1] * const.DELAY_STEP, -window[0] * const.DELAY_STEP)


def first_profile(columns: Basis, period: float, floor: float) -> np.ndarray:
    """Exponential to either side, and small where the pilots cannot tell a delay from another."""
    delay = -columns.frequencies
    profile = np.exp(-np.maximum(delay / const.LATE_DECAY, -delay / const.EARLY_DECAY))
    profile = (profile + floor) * np.where(_resolved(delay, period), 1, const.ALIAS_WEIGHT)
    return profile / profile.sum()


def interferers_window(columns: Basis) -> Window:
    """One that holds the users' delays, and their differences, which an interferer's fit has."""
    earliest, latest = np.rint(-columns.frequencies[[-1, 0]] / const.DELAY_STEP).astype(int)
    return min(int(earliest), -const.INTERFERER_WINDOW), max(int(latest), const.INTERFERER_WINDOW)


def interferers_profile(columns: Basis) -> np.ndarray:
    """Exponential, alike to either side."""
    profile = np.exp(-np.abs(columns.frequencies) / const.LATE_DECAY) + const.PROFILE_FLOOR
    return profile / profile.sum()


def carried_over(profiles: np.ndarray, old: Basis, new: Basis) -> np.ndarray:
    """Profiles (..., J) on another basis' tones, spread to their neighbours, and over a floor."""
    distance = np.subtract.outer(old.frequencies, new.frequencies) / const.DELAY_STEP
    spread = np.maximum(1 - np.abs(distance), 0) + const.PROFILE_FLOOR
    return profiles @ (spread / spread.sum(1, keepdims=True))


def _resolved(delay: np.ndarray, period: float) -> np.ndarray:
    return np.abs(delay / period - (0.5 - const.ALIAS_EARLY)) <= 0.5


def needed_windows(
    symbols: np.ndarray, residual: np.ndarray, window: Window, period: float, caution: np.ndarray
) -> np.ndarray:
    """The window (m, 2) for each tile, from weighted symbols (m, K, A, B) and its residual.

    Only delays within the `period` count, and only peaks `caution` (m,) times as high as chance.
    """
    size = 2 * symbols.shape[-1]
    spectrum = np.fft.ifft((symbols.conj()[:, :, None] * residual[:, None]).sum(3), size)
    power = (spectrum.real**2 + spectrum.imag**2).sum(2)
    delay = (np.arange(size) / size + const.ALIAS_EARLY) % 1 - const.ALIAS_EARLY
    steps, margin = delay / const.DELAY_STEP, 2 / (size * const.DELAY_STEP)
    outside = _resolved(delay, period) & ((steps < window[0]) | (steps > window[1]))
    needed = np.tile(window, (len(power), 1))
    if outside.sum() < 2 * const.LEAST_WATCHED:
        return needed

    # Each user by itself, and then all together, which shows fainter paths.
    samples = residual.reshape(*residual.shape[:2], -1)
    covariance = np.abs(samples @ adjoint(samples)).astype(float) + 1e-30
    antennas = trace(covariance)[:, 0] ** 2 / (covariance**2).sum((1, 2))[:, None]  # in effect
    power = power[..., outside]
    power /= np.median(power, -1, keepdims=True) * caution[:, None, None] + 1e-30
    found = (power > _chance(antennas)[..., None]).any(1)
    found |= power.mean(1) > _chance(antennas * symbols.shape[1])
    found &= power.max(1) > const.SIDELOBE * power.max((1, 2))[:, None]
    needed[:, 0] = np.floor(np.where(found, steps[outside] - margin, window[0]).min(1))
    needed[:, 1] = np.ceil(np.where(found, steps[outside] + margin, window[1]).max(1))
    return np.stack([np.minimum(needed[:, 0], window[0]), np.maximum(needed[:, 1], window[1])], 1)


def _chance(count: np.ndarray) -> np.ndarray:
    """What the mean of that many exponential variables hardly ever exceeds, over its median."""
    return 1 + const.WIDENING_SIGMAS / np.sqrt(count) + const.WIDENING_SIGMAS**2 / (3 * count)


def grid_doppler(times: np.ndarray, width: float) -> tuple[Basis, np.ndarray]:
    """The basis along a grid's symbols, and a Gaussian Doppler spectrum.

    `width` is its r.m.s. shift, over the window.
    """
    half = min(const.GRID_DOPPLER, const.GRID_CYCLES / (times[-1] + 1))
    rows = basis(times, -half, half)
    spectrum = np.exp(-((rows.frequencies / (width * half)) ** 2) / 2)
    return rows, spectrum / spectrum.sum()


def doppler_rungs(shift: np.ndarray, duration: float) -> np.ndarray:
    """The number of the narrowest window for each r.m.s. Doppler shift, in cycles a symbol."""
    half = np.minimum(const.DOPPLER_WINDOW * shift, const.MAX_TRACKED_DOPPLER)
    cycles = np.maximum(half * duration / const.MIN_CYCLES, 1)
    return np.ceil(np.log(cycles) / math.log(const.WINDOW_GROWTH)).astype(int)


def doppler_basis(positions: np.ndarray, rung: int, duration: float) -> Basis:
    """Along the symbols of a tracked frame."""
    half = const.MIN_CYCLES * const.WINDOW_GROWTH**rung / duration
    return basis(positions, -half, half)


def tracked_spectrum(columns: Basis, shift: np.ndarray) -> np.ndarray:
    """Gaussian Doppler spectra (..., J), of these r.m.s. shifts (...)."""
    width = np.maximum(shift[..., None], np.diff(columns.frequencies).mean() / 4)
    spectrum = np.exp(-((columns.frequencies / width) ** 2) / 2) + const.DOPPLER_FLOOR
    return spectrum / spectrum.sum(-1, keepdims=True)
