"""Block-fading channel models."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks

CHANNEL_MODELS = ("rayleigh", "kronecker", "rician")
_LARGEST_ENTRY = 1e20  # of a given matrix, so that samples stay within complex64


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """CN(0, 1) samples as complex64. Two draws in a row equal one draw of both."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(math.sqrt(0.5))
    return pairs.view(np.complex64)[..., 0]


class ChannelModel:
    """A distribution of N × K channel matrices whose entries have mean power 1 / K.

    The scattered part is `Rr^½ W Rt^½` with independent Gaussian W. With unit-energy symbols
    each antenna receives unit power, so the SNR is 1 / noise variance.

    Args:
        antennas: N.
        users: K.
        model: "rayleigh", "kronecker" (the same; both obey the correlations), "rician" (adds a
            plane wave from a random direction on a half-wavelength line array, for each user);
            or measured matrices (N', K') or (count, N', K'). Each draw takes one matrix, N of
            its rows and K of its columns at random, scaled to the mean power above.
        rx_correlation: a coefficient r, for Rr[i, j] = r^(j − i), or the N × N matrix Rr.
        tx_correlation: the same for the K × K matrix Rt.
        rician_k: the power of the plane wave over that of the scattered part (linear).
        user_power_db: each user's gain, one value or K, applied last.
    """

    def __init__(
        self,
        antennas: int,
        users: int,
        model: str | ArrayLike = "rayleigh",
        rx_correlation: ArrayLike = 0,
        tx_correlation: ArrayLike = 0,
        rician_k: float = 4.0,
        user_power_db: ArrayLike = 0,
    ) -> None:
        self.antennas = _checks.integer("antennas", antennas, 1, _checks.MAX_ANTENNAS)
        self.users = _checks.integer("users", users, 1, _checks.MAX_USERS)
        self._rx_root = _correlation_root("rx_correlation", rx_correlation, self.antennas)
        self._tx_root = _correlation_root("tx_correlation", tx_correlation, self.users)
        self._rician_k = _checks.real("rician_k", rician_k, 0, unit="(a ratio of powers, not dB)")
        power_db = per_user("user_power_db", user_power_db, self.users, -200, 200, "dB")
        self._gains = 10 ** (power_db / 20)
        self._measured = None
        if isinstance(model, str):
            if _checks.choice("model", model, CHANNEL_MODELS) != "rician":
                self._rician_k = 0.0
        elif self._rx_root is not None or self._tx_root is not None:
            raise ValueError("rx_correlation and tx_correlation do not apply to measured matrices")
        else:
            self._measured = _measured_matrices(model, self.antennas, self.users)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent channels, complex64 (count, N, K). Batching does not change the sequence."""
        if self._measured is None:
            channels = self._fading(rng, count)
        else:
            channels = np.empty((count, self.antennas, self.users), np.complex128)
            for channel in channels:
                channel[:] = self._pick(rng, self._measured)
        return (channels * (self._gains / math.sqrt(self.users))).astype(np.complex64)

    def _fading(self, rng: np.random.Generator, count: int) -> np.ndarray:
        # The phases of two extra rows give each plane wave its direction and its phase.
        white = complex_normal(rng, (count, self.antennas + 2, self.users))
        scattered = white[:, 2:]
        if self._rx_root is not None:
            scattered = self._rx_root @ scattered
        if self._tx_root is not None:
            scattered = scattered @ self._tx_root
        if not self._rician_k:
            return scattered
        direction, phase = np.angle(white[:, :1]), np.angle(white[:, 1:2])
        element = np.arange(self.antennas)[:, None]
        wave = np.exp(1j * (phase + np.pi * element * np.sin(direction)))
        return (math.sqrt(self._rician_k) * wave + scattered) / math.sqrt(self._rician_k + 1)

    def _pick(self, rng: np.random.Generator, measured: np.ndarray) -> np.ndarray:
        matrix = measured[rng.integers(len(measured))]
        rows = np.sort(rng.choice(matrix.shape[0], self.antennas, replace=False))
        columns = np.sort(rng.choice(matrix.shape[1], self.users, replace=False))
        picked = matrix[np.ix_(rows, columns)]
        return picked / (np.sqrt(np.mean(np.abs(picked) ** 2)) or 1.0)


def interferer_model(channel: ChannelModel) -> ChannelModel:
    """The channels (N, 1) of one more transmitter, of unit power, to the antennas of `channel`.

    A measured column could be a user's own, so measured matrices give Rayleigh channels.
    """
    single = ChannelModel(channel.antennas, 1)
    if channel._measured is None:
        single._rx_root, single._rician_k = channel._rx_root, channel._rician_k
    return single


def per_user(name: str, value: Any, users: int, low: float, high: float, unit: str) -> np.ndarray:
    """One real value in [low, high] for each user, from one value or from K."""
    values = _checks.finite_array(name, value)
    if values.shape not in ((), (1,), (users,)) or values.imag.any():
        raise ValueError(f"{name} must be one real number, or one for each of {users} users")
    for extreme in (values.real.min(), values.real.max()):
        _checks.real(name, extreme, low, high, unit=unit)
    return np.broadcast_to(values.real, users).copy()


def _bounded_array(name: str, value: Any) -> np.ndarray:
    array = _checks.finite_array(name, value)
    if array.ndim and np.abs(array).max(initial=0) > _LARGEST_ENTRY:
        raise ValueError(f"{name} must hold entries of at most {_LARGEST_ENTRY:g} in magnitude")
    return array


def _measured_matrices(model: Any, antennas: int, users: int) -> np.ndarray:
    matrices = _bounded_array("model", model)
    shape = matrices.shape
    if len(shape) not in (2, 3) or shape[-2] < antennas or shape[-1] < users or not matrices.any():
        raise ValueError(
            f"model must hold non-zero matrices of at least {antennas} antennas × {users} users, "
            f"not an array of shape {shape}"
        )
    return matrices.reshape(-1, *shape[-2:])


def _correlation_root(name: str, value: Any, size: int) -> np.ndarray | None:
    """The Hermitian square root of a correlation; None where there is no correlation."""
    matrix = _bounded_array(name, value)
    if matrix.ndim == 0:
        if abs(matrix) > 1:
            raise ValueError(f"{name} must be at most 1 in magnitude, not {value}")
        if matrix == 0:
            return None
        lag = np.arange(size) - np.arange(size)[:, None]
        matrix = np.where(lag >= 0, matrix, matrix.conj()) ** np.abs(lag)
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must be a number or a {size} × {size} matrix, not {matrix.shape}")
    values, vectors = np.linalg.eigh(matrix)
    if not np.allclose(matrix, matrix.conj().T, atol=1e-6) or values[0] < -1e-6 * abs(values[-1]):
        raise ValueError(f"{name} must be Hermitian and positive semi-definite")
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T
