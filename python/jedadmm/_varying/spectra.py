"""The channel's prior: a power spectrum along each side of a tile, learned from the tile itself.

Each user's coefficients are Gaussian and alike on all antennas, with the covariance
R_rows ⊗ R_columns. Each factor is R = Σ_j p_j a_j a_jᴴ, for the basis' tones a_j and a Doppler
spectrum or a delay profile p. The data's precision is taken to be G_rows ⊗ G_columns, from the sums
of the elements' weights along each side. A transform T for each side then makes both diagonal:

    T Tᴴ = R,    Tᴴ G T = diag(α) for the rows and diag(β) for the columns,

and the posterior variances are 1 / (1 + α β). Each p_j moves up the evidence by the fixed point

    p_j ← p_j × seen_j / due_j,

where seen_j is the power along a_j of the log-likelihood's gradient at the fit, and due_j is what
the model expects of it. A tone that the channel lacks thus dies out, and costs no noise.

MacKay, "Bayesian interpolation", 1992. Tipping, "Sparse Bayesian learning and the relevance vector
machine", 2001.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint
from jedadmm._varying.basis import Basis
from jedadmm._varying.tiles import Expansion, Spectra


class _Side(NamedTuple):
    transform: np.ndarray  # (users, L, L): T
    weighted: np.ndarray  # (users, L, L): G T
    values: np.ndarray  # (users, L): α or β


def _side(basis: Basis, powers: np.ndarray, weights: np.ndarray) -> _Side:
    """For powers (users, J) and the elements' weights (users, positions)."""
    functions, tones = basis.functions.astype(float), basis.tones.astype(complex)
    ridge = const.SPECTRUM_FLOOR * np.eye(len(tones))
    precision = (functions * weights[:, None]) @ functions.T
    precision += ridge * (np.trace(precision, 0, 1, 2)[:, None, None] + 1e-20)
    covariance = (tones * powers[:, None]) @ adjoint(tones) + ridge * powers.sum(1)[:, None, None]
    root = np.linalg.cholesky(covariance)
    vectors, values, _ = np.linalg.svd(adjoint(root) @ np.linalg.cholesky(precision))
    return _Side(root @ vectors, precision @ root @ vectors, values**2)


class Posterior:
    """The approximate posterior of one tile's coefficients.

    Args:
        h, spectra: of all tiles.
        weights: (K, A, B), each element's weight times the energy of each user's symbol.

    Attributes:
        variance: (K, D, L), of the coefficients whose prior is white.
    """

    def __init__(self, h: Expansion, spectra: Spectra, tile: int, weights: np.ndarray) -> None:
        self._h, self._powers = h, Spectra(spectra.rows[tile], spectra.columns[tile])
        by_column = weights.sum(1)
        if len(self._powers.columns) == 1:
            by_column = by_column.sum(0, keepdims=True)
        by_column /= by_column.sum(1, keepdims=True) + 1e-30
        self._rows = _side(h.rows, self._powers.rows, weights.sum(2))
        self._columns = _side(h.columns, self._powers.columns, by_column)
        self.variance = 1 / (1 + self._rows.values[:, :, None] * self._columns.values[:, None])

    def transforms(self) -> tuple[np.ndarray, np.ndarray]:
        """The two factors of coefficients = rows C columns, for C (K, N, D, L) of unit variance."""
        return self._rows.transform[:, None], self._columns.transform.swapaxes(1, 2)[:, None]

    def start(self, coefficients: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The C to which the last fit's evidence and this prior lead."""
        rows, columns = self._rows, self._columns
        evidence = adjoint(rows.weighted)[:, None] @ coefficients @ columns.weighted.conj()[:, None]
        evidence += adjoint(rows.transform)[:, None] @ gradient @ columns.transform.conj()[:, None]
        return evidence * self.variance[:, None]

    def excess_gradient(self, residual: np.ndarray) -> np.ndarray:
        """What a fit that leaves this residual of its equations has beyond an exact one's gradient.

        Along a strong tone that is many times the exact gradient, and would make the tone grow.
        """
        step = residual * self.variance[:, None]
        return self._rows.weighted[:, None] @ step @ self._columns.weighted.swapaxes(1, 2)[:, None]

    def error(self) -> np.ndarray:
        """The variance (K, A, B) of each entry of the fitted channel."""
        by_row = np.abs(self._h.rows.functions.T @ self._rows.transform) ** 2
        by_column = np.abs(self._h.columns.functions.T @ self._columns.transform) ** 2
        return by_row @ self.variance @ by_column.swapaxes(1, 2)

    def learn(self, gradient: np.ndarray, from_pilots: bool) -> None:
        """Step the spectra, from the fit's gradient over the root of the number of antennas.

        Each user's power lies in the spectrum along the columns, unless all users share that.
        """
        h, (rows, columns) = self._h, self._powers
        seen, due = _evidence(h.columns, gradient, self._columns, self._rows, self.variance)
        common, own = len(columns) == 1, np.ones(1)
        if common or from_pilots:  # one step for all, and then each user's power by itself
            seen, due = columns * seen, columns * due
            own = _step(seen.sum(1), due.sum(1))[:, None] / _step(seen.sum(), due.sum())
            seen, due = seen.sum(0), due.sum(0)
        stepped, before = columns * _step(seen, due), columns.sum(1, keepdims=True)
        growth = stepped.sum(1, keepdims=True) / before * own
        columns[...] = _bounded(stepped, before if common else before * growth)

        stepped, before = rows, rows.sum(1, keepdims=True)
        if not from_pilots and rows.shape[1] > 1:
            gradient, variance = gradient.swapaxes(2, 3), self.variance.swapaxes(1, 2)
            seen, due = _evidence(h.rows, gradient, self._rows, self._columns, variance)
            stepped = rows * _step(seen, due) ** const.DOPPLER_EXPONENT
        rows[...] = _bounded(stepped, before * growth if common else before)


def _evidence(
    basis: Basis, gradient: np.ndarray, own: _Side, other: _Side, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Seen and due (K, J) for the side that is the last axis of `gradient` and `variance`."""
    along = adjoint(other.transform)[:, None] @ gradient @ basis.tones.conj()
    # G = (G T) diag(1 / β) (G T)ᴴ, which spares a difference of two large terms.
    overlap = np.abs(adjoint(own.weighted) @ basis.tones) ** 2 / (own.values[..., None] + 1e-30)
    return (np.abs(along) ** 2).sum((1, 2)), (other.values[:, None] @ variance @ overlap)[:, 0]


def _step(seen: np.ndarray, due: np.ndarray) -> np.ndarray:
    return ((seen + 1e-30) / (due + 1e-30)).clip(
        1 / const.MAX_SPECTRUM_STEP, const.MAX_SPECTRUM_STEP
    )


def _bounded(powers: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Spectra (users, J) with these sums, within the limits."""
    shares = np.maximum(powers / powers.sum(1, keepdims=True), const.SPECTRUM_FLOOR)
    return shares * total.clip(const.SPECTRUM_FLOOR, const.MAX_USER_POWER)
