"""The fit of the channel's coefficients: the M step of EM, by preconditioned conjugate gradients.

With x̂ and v for the symbols' posterior means and variances, and w and Q for the noise, it minimises

    Σ_elements w [(y − H x̂)ᴴ Q (y − H x̂) + Σ_k v_k h_kᴴ Q h_k] + ‖C‖²

over the coefficients C whose prior is white. Users' data are nearly orthogonal, so the normal
equations are nearly diagonal in C, and with that diagonal as the preconditioner a few steps are
enough. No matrix is formed, and the work grows in proportion to the users.

Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems", 1952.
"""

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint
from jedadmm._varying.expansion import by_column, expand, project
from jedadmm._varying.spectra import Posterior
from jedadmm._varying.tiles import Expansion, Fit, Fitted, Learning, Tiles


def fit(t: Tiles, tile: int, h: Expansion, precision: np.ndarray | None, run: Fit) -> Fitted:
    """Set one tile's coefficients, gradient and spectra. The result is that tile's alone."""
    x = t.mean[tile] if t.rotation is None else t.mean[tile] * t.rotation[tile]
    x, variance = x[:, None].astype(complex), t.variance[tile, :, None]
    energy = np.where(t.data[tile] > 0, 1, np.abs(t.mean[tile]) ** 2)
    energy[len(energy) - t.interferers :] = 1
    posterior = Posterior(h, run.spectra, tile, t.weight[tile] * energy)
    rows, columns = posterior.transforms()
    start = posterior.start(h.coefficients[tile], h.gradient[tile])

    def gradient_at(coefficients: np.ndarray, y: np.ndarray | float) -> np.ndarray:
        channel = expand(h, coefficients)
        values = t.weight[tile] * (x.conj() * (y - (channel * x).sum(0)) - variance * channel)
        if precision is not None:
            q = by_column(precision[tile], values.shape[-1])
            values = np.einsum("nmb,kmab->knab", q, values)
        return project(h, values)

    coefficients = rows @ start @ columns
    gradient = gradient_at(coefficients, t.y[tile])
    residual = adjoint(rows) @ gradient @ adjoint(columns) - start
    direction, last = np.zeros_like(residual), np.inf
    for _ in range(run.steps):
        shrunk = residual * posterior.variance[:, None]
        now = np.vdot(residual, shrunk).real
        if not now > const.SETTLED_FIT * len(residual) * residual.shape[1]:
            break
        direction, last = shrunk + now / last * direction, now
        change = rows @ direction @ columns
        gradient_change = gradient_at(change, 0)
        product = direction - adjoint(rows) @ gradient_change @ adjoint(columns)
        step = now / max(np.vdot(direction, product).real, 1e-30)
        coefficients += step * change
        gradient += step * gradient_change
        residual -= step * product
    h.coefficients[tile], h.gradient[tile] = coefficients, gradient
    if run.learning:
        gradient -= posterior.excess_gradient(residual)
        posterior.learn(
            gradient / np.sqrt(run.antennas[tile]), run.learning == Learning.FROM_PILOTS
        )
    return Fitted(np.sum(1 - posterior.variance), (posterior.error() * energy).sum(0))
