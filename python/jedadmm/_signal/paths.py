"""A channel as a sum of paths, each with a matrix, a delay and a Doppler shift."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._signal.channels import ChannelModel

CYCLES = "cycles per sample (hertz over the sample rate)"
MAX_TAPS = 1024
_SHIFTS = 16  # for each tap: enough to follow J0 over four turns of the largest shift
_ALL_DIRECT = 1e30  # a Rician factor that leaves only the plane wave


class Paths:
    """y(t) = Σp Hp exp(j 2π shift_p t) x(t − lag_p), with every Hp drawn from one model.

    Taps fade independently. Under Doppler each tap is a sum of paths that arrive from evenly
    spaced directions, so its autocorrelation is Clarke's J0(2π doppler τ). A Rician plane wave is
    one more path, on the first tap and with no shift.

    Measured matrices of exactly the link's size are replayed in order and unscaled, unless
    `replay` is false.

    Attributes:
        antennas, users: N and K.
        lags: each path's delay in samples.
        shifts: each path's Doppler shift in cycles per sample.
        gain: the mean power at an antenna, for unit symbols and before `user_power_db`.
        taps: the length of the impulse response.
        latency: the samples that interpolation adds to every delay.
        shifts_per_lag: 1 where each path has its own entry in `lags` and in `shifts`. Otherwise
            there is a path for each pair of them, and `draw` has an axis for each.
    """

    latency = 0
    shifts_per_lag = 1

    def __init__(
        self, model: ChannelModel, taps: ArrayLike, doppler: float, replay: bool = True
    ) -> None:
        profile = _tap_profile(taps)
        doppler = _checks.real("doppler", doppler, 0, 0.5, unit=CYCLES)
        if doppler and model._measured is not None:
            raise ValueError("doppler does not apply to measured matrices")
        angles = np.pi * (np.arange(_SHIFTS) + 0.5) / _SHIFTS
        shifts = doppler * np.cos(angles) if doppler else np.zeros(1)
        self.antennas, self.users, self.taps = model.antennas, model.users, len(profile)
        self.lags = np.repeat(np.flatnonzero(profile), len(shifts))
        self.shifts = np.resize(shifts, len(self.lags))
        self._weights = profile[self.lags] / math.sqrt(len(shifts))
        self._model = model
        self._direct: ChannelModel | None = None
        if model._rician_k and model._measured is None and len(self.lags) > 1:
            self._split_off_plane_wave()
        self._replay = _replayable(model) if replay else None
        self._replayed = 0
        self.gain = 1.0
        if self._replay is not None:
            self.gain = float(np.mean(np.abs(self._replay) ** 2)) * model.users

    def _split_off_plane_wave(self) -> None:
        share = self._model._rician_k / (self._model._rician_k + 1)
        self._direct, self._model = copy.copy(self._model), copy.copy(self._model)
        self._direct._rician_k, self._model._rician_k = _ALL_DIRECT, 0.0
        self.lags = np.append(self.lags, self.lags[0])
        self.shifts = np.append(self.shifts, 0.0)
        self._weights = np.append(self._weights * math.sqrt(1 - share), math.sqrt(share))

    @property
    def has_direct(self) -> bool:
        """Whether the last path is a plane wave."""
        return self._direct is not None

    def draw(self, rng: np.random.Generator, blocks: int, carriers: int) -> np.ndarray:
        """A new channel for each block and subcarrier: complex64 (blocks, S, paths, N, K)."""
        count, scattered = blocks * carriers, len(self.lags) - self.has_direct
        matrices = self._next_matrices(rng, count * scattered)
        matrices = matrices.reshape(count, scattered, *matrices.shape[1:])
        if self._direct is not None:
            matrices = np.concatenate([matrices, self._direct.draw(rng, count)[:, None]], axis=1)
        matrices = (matrices * self._weights[:, None, None]).astype(np.complex64)
        return matrices.reshape(blocks, carriers, *matrices.shape[1:])

    def _next_matrices(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if self._replay is None:
            return self._model.draw(rng, count)
        order = (self._replayed + np.arange(count)) % len(self._replay)
        self._replayed += count
        return self._replay[order] * self._model._gains

    def arrivals(self, x: np.ndarray) -> list[np.ndarray]:
        """The last n of the samples (K, taps − 1 + n), as each path delays them."""
        return [x[:, self.taps - 1 - lag : x.shape[1] - lag] for lag in self.lags]

    def impulse_response(self, matrices: np.ndarray) -> np.ndarray:
        """Sum the paths (..., paths, N, K) into taps (..., taps, N, K), at t = 0."""
        taps = [matrices[..., self.lags == lag, :, :].sum(-3) for lag in range(self.taps)]
        return np.stack(taps, axis=-3)


def phasor(turns: np.ndarray) -> np.ndarray:
    """exp(j 2π turns) as complex64, accurate also after many turns."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angle) + np.complex64(1j) * np.sin(angle)


def _replayable(model: ChannelModel) -> np.ndarray | None:
    measured = model._measured
    exact = measured is not None and measured.shape[1:] == (model.antennas, model.users)
    return measured if exact else None


def _tap_profile(taps: ArrayLike) -> np.ndarray:
    amplitudes = np.atleast_1d(np.abs(_checks.finite_array("taps", taps)))
    if amplitudes.ndim != 1 or len(amplitudes) > MAX_TAPS or not amplitudes.any():
        raise ValueError(f"taps must list 1 to {MAX_TAPS} amplitudes, not all of them zero")
    amplitudes /= amplitudes.max()
    return amplitudes / np.linalg.norm(amplitudes)
