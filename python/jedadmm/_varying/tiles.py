"""The values that the steps hand on, for M tiles of A rows and B columns."""

import enum
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from jedadmm._varying.basis import Basis


@dataclass
class Tiles:
    """Tiles at unit power and unit symbol energy. The steps work on the arrays in place.

    Attributes:
        y: complex64 (M, N, A, B); zero where an element was not heard.
        data: float32 (M, A, B), 1 on the elements of data that were heard, and else 0.
        mean, variance: complex64 and float32 (M, K, A, B), of each symbol's posterior; see
            `elements` for the variance. Elements of pilots hold those.
        weight: float32 (M, A, B), 1 over each element's noise; 0 where it is not to count.
        rotation: complex64 (M, K, A, B) or None; a factor on each user's channel that is known.
        prior: float32 (M, K, A, B, bits per symbol) or None; LLRs on the bits.
        interferers: the last of the K that are no users; see the module of that name.
    """

    y: np.ndarray
    data: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    weight: np.ndarray
    rotation: np.ndarray | None = None
    prior: np.ndarray | None = None
    interferers: int = 0


class Expansion(NamedTuple):
    """The channel: h[k, n, a, b] = Σ rows[d, a] coefficients[k, n, d, l] columns[l, b]."""

    rows: Basis
    columns: Basis
    coefficients: np.ndarray  # complex64 (M, K, N, D, L)
    gradient: np.ndarray  # the same: of the log-likelihood, at the end of the last fit


class Spectra(NamedTuple):
    """The prior: the powers of each side's tones. The columns' may be common to all users."""

    rows: np.ndarray  # float32 (M, K, J)
    columns: np.ndarray  # float32 (M, K or 1, J)


class Learning(enum.IntEnum):
    """What a fit learns of the prior. Pilots alone say too little for a Doppler spectrum, or for a
    delay profile of each user's own.
    """

    NOTHING = 0
    FROM_PILOTS = 1
    FROM_ALL = 2


class Fit(NamedTuple):
    """One fit."""

    spectra: Spectra
    antennas: np.ndarray  # float32 (M,): how many are left beside any interferers
    steps: int  # of conjugate gradients, at most
    learning: Learning


class Fitted(NamedTuple):
    """What a fit of m chosen tiles leaves in doubt."""

    freedom: np.ndarray  # float32 (m,): the degrees of freedom that it takes from each antenna
    channel_error: np.ndarray  # float32 (m, A, B): the variance that it adds to each element


class Decisions(NamedTuple):
    """What the last pass gives for each data element."""

    llr: np.ndarray  # float32 (M, K, A, B, bits per symbol); extrinsic
    equalized: np.ndarray  # complex64 (M, K, A, B)
    error: np.ndarray  # float32 (M, K, A, B): the variance of `equalized`


def no_decisions(shape: tuple[int, ...], width: int) -> Decisions:
    """For symbols of this shape and `width` bits, of which nothing is known."""
    llr, error = np.zeros((*shape, width), np.float32), np.ones(shape, np.float32)
    return Decisions(llr, np.zeros(shape, np.complex64), error)


class Pass(NamedTuple):
    """One pass of the detector over m chosen tiles."""

    steps: int  # of expectation propagation; with 0 the symbols stay, and are only measured
    leave_one_out: np.ndarray  # float32 (m, A, B): λ, see `detect`
    paths: int = 0  # of the tree search; 0 for none
    confidence: float = 1.0  # on the cavities' precisions, in the LLRs
    decisions: Decisions | None = None  # to fill
    group: int = 0  # the columns that `Measured.scatter` sums; 0 for no scatter
    with_residual: bool = False


class Measured(NamedTuple):
    """What a pass finds in the residual r = ỹ − H x̂ of m chosen tiles."""

    misfit: np.ndarray  # float32 (m, A, B): weight × rᴴ Q r
    absorbed: np.ndarray  # float32 (m, A, B): the antennas' worth of noise that x̂ has taken up
    residual: np.ndarray | None  # complex64 (m, N, A, B)
    scatter: np.ndarray | None  # complex64 (m, N, N, B / group): Σ weight × the noise's r rᴴ


class Opening(NamedTuple):
    """How the Kalman filter takes a frame, from its first block of data."""

    first_data: int  # the column at which the data begins
    opening_len: int  # a multiple of 16, from the last such multiple before that
    iterations: int  # of expectation propagation, there and in all other blocks


class Steps(Protocol):
    """The loops that run in the kernel, or else in NumPy: see the modules of these names.

    `chosen` lists some tiles, in rising order. `precision` is None for white noise, or
    complex64 (M, N, N, B or B / 16): Q, the inverse of the noise's covariance over its floor.
    """

    def detect(
        self, t: Tiles, chosen: np.ndarray, h: Expansion, precision: np.ndarray | None, run: Pass
    ) -> Measured:
        """Find the data's posteriors."""

    def fit(
        self,
        t: Tiles,
        chosen: np.ndarray,
        h: Expansion,
        precision: np.ndarray | None,
        run: Fit,
    ) -> Fitted:
        """Fit the coefficients, and step the spectra."""

    def kalman(
        self,
        t: Tiles,
        chosen: np.ndarray,
        times: np.ndarray,
        opening: Opening,
        noise: np.ndarray,
        doppler: np.ndarray,
    ) -> None:
        """Find first posteriors along one row, and better `noise` (M,) and `doppler` (M, K)."""
