"""The channel on each element from its coefficients, and the adjoint of that.

    h[k, n, a, b] = Σ_d Σ_l rows[d, a] coefficients[k, n, d, l] columns[l, b]

Giannakis and Tepedelenlioğlu, "Basis expansion models and diversity techniques for blind
identification and equalization of time-varying channels", Proceedings of the IEEE, 1998.
"""

import numpy as np

from jedadmm._varying.tiles import Expansion


def expand(h: Expansion, coefficients: np.ndarray) -> np.ndarray:
    """(..., D, L) to (..., A, B)."""
    return h.rows.functions.T @ coefficients @ h.columns.functions


def project(h: Expansion, values: np.ndarray) -> np.ndarray:
    """(..., A, B) to (..., D, L)."""
    return h.rows.functions @ values @ h.columns.functions.T


def by_column(precision: np.ndarray, columns: int) -> np.ndarray:
    """One tile's Q (N, N, groups) for each of its columns."""
    return np.repeat(precision, columns // precision.shape[-1], -1)
