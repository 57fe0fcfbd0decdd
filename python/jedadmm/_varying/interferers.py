"""Interferers whose channels are in the basis, as the users' are, and whose symbols are Gaussian.

A covariance must pool many elements. Where an interferer's channel differs between them, it fills
several dimensions, and nulling takes them all from the users. With its channels G known on each
element, it takes one. For an element of weight w, the detector then uses the precision

    Q' = Q − Q G (Gᴴ Q G + I / w)⁻¹ Gᴴ Q,

and the fit gets the interferers' posterior, of mean w Gᴴ Q' (y − H x̂) and variance
1 − w diag(Gᴴ Q' G). They start as the principal components of the residual. Only the direction of
each channel matters, so its phase need not be the true one.

Tipping and Bishop, "Probabilistic principal component analysis", 1999.
"""

import numpy as np

from jedadmm._stages.linear import adjoint


def element_precision(q: np.ndarray | None, g: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Q' (..., N, N), for G (..., N, J) and weights (...)."""
    q = np.eye(g.shape[-2]) if q is None else q
    weighed, w = q @ g, weight[..., None, None]
    inner = np.eye(g.shape[-1]) + w * adjoint(g) @ weighed
    return q - w * weighed @ np.linalg.solve(inner, adjoint(weighed))


def posterior(
    precision: np.ndarray, g: np.ndarray, weight: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Their means and variances (..., J), from Q' and y − H x̂ (..., N)."""
    matched = adjoint(precision @ g) * weight[..., None, None]
    variance = 1 - (matched @ g).diagonal(0, -2, -1).real
    return (matched @ residual[..., None])[..., 0], variance.clip(0, 1)


def principal_components(residual: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of tiles (m, N, A, B): signals (m, count, A, B) of unit power, and their shares of it."""
    samples = residual.reshape(*residual.shape[:2], -1).astype(complex)
    values, vectors = np.linalg.eigh(samples @ adjoint(samples))
    strongest = values[:, : -count - 1 : -1] + 1e-30
    signals = adjoint(vectors[..., : -count - 1 : -1]) @ samples
    signals *= np.sqrt(np.count_nonzero(samples[:, 0], 1)[:, None] / strongest)[..., None]
    shares = strongest / (values.sum(1, keepdims=True) + 1e-30)
    return signals.reshape(len(samples), count, *residual.shape[2:]).astype(np.complex64), shares
