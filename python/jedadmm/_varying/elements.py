"""Expectation propagation on elements that each have a channel of their own.

For an element of weight w, with Q for the noise's relative precision, `_stages/propagation.py` gets

    G = w Hᴴ Q H,    M y = w Hᴴ Q y.

A posterior mean follows the noise with the slope variance × precision of each axis, so the sum of
those slopes is the noise, counted in antennas, that the means take out of the residual.

Where users' channels are nearly alike, their errors are large but cancel at the antennas. A fit
that took them for independent would shrink the channel by far more than the noise. So it gets

    v_k = variance × precision / G_kk,

which has the same effect along user k's channel as the errors' whole covariance would.

Stein, "Estimation of the mean of a multivariate normal distribution", 1981.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._signal.constellation import Constellation
from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint
from jedadmm._stages.prior import level_costs
from jedadmm._stages.propagation import propagate
from jedadmm._stages.vectors import Vectors
from jedadmm._varying.element_ldl import ElementLdl


class Elements(NamedTuple):
    """V elements, once they are detected."""

    gram: np.ndarray  # (V, K, K)
    vectors: Vectors
    cavity: np.ndarray  # (axes, K, V)
    precision: np.ndarray  # (axes, K, V), of the cavities
    mean: np.ndarray  # (K, V), of the posteriors
    variance: np.ndarray  # (K, V): v
    absorbed: np.ndarray  # (V,)


def received_variance(variance: np.ndarray, precision: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """v (K, V), from the posteriors' variances and the cavities' precisions (axes, K, V)."""
    kept = precision / (gram.diagonal(0, 1, 2).real.T + 1e-20)
    return (variance * np.minimum(kept, 1)).sum(0)


def detect_elements(
    constellation: Constellation,
    h: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    q: np.ndarray | None,
    llr: np.ndarray | None,
    steps: int,
) -> Elements:
    """For h (V, N, K), y (V, N), weights (V,), any Q (V, N, N), and any prior LLRs (K, V, bits)."""
    levels, (count, antennas, users) = constellation.levels, h.shape
    matched = adjoint(h if q is None else q @ h) * weight[:, None, None]
    prior = None if llr is None else level_costs(constellation, llr.reshape(users, -1))
    gram, target = matched @ h, (matched @ y[..., None])[..., 0].T
    v = Vectors(target, np.ones((users, count)), levels, constellation.axes, prior)
    sure = const.SURE_ELEMENT * (levels[1] - levels[0]) ** 2
    cavity, precision = propagate(ElementLdl(gram), v, steps, sure)
    mean, variance = axis.posterior(levels, cavity, precision, prior)
    absorbed = np.minimum((variance * precision).sum((0, 1)), const.MAX_ELEMENT_ABSORBED * antennas)
    return Elements(
        gram,
        v,
        cavity,
        precision,
        axis.join(mean),
        received_variance(variance, precision, gram),
        absorbed,
    )
