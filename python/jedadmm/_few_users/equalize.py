"""LMMSE, from which the detectors start.

With C the noise's covariance, raised by the channel's error,

    G = Hᴴ C⁻¹ H,    P = (G + I)⁻¹,    x̂ = P Hᴴ C⁻¹ y.

In a short frame each vector has pulled H toward its own soft symbols x. The leave-one-out
correction of `_stages/channel.py` takes y + λ (y − H x) in the place of y.
"""

import numpy as np

from jedadmm._few_users.values import Fit, Linear, Noise, error_variance
from jedadmm._stages.linear import adjoint, diagonal
from jedadmm._stages.problem import Problem


def equalize(p: Problem, fit: Fit, noise: Noise, fitted: np.ndarray | None = None) -> Linear:
    """`fitted` are the soft symbols x, for the leave-one-out correction."""
    variance = np.maximum(noise.variance, p.min_noise) * (1 + fit.error)
    matched = adjoint(fit.h * noise.weight) / variance
    gram = matched @ fit.h
    covariance = np.linalg.inv(gram + np.eye(len(p.xt)))
    y = p.yd if fitted is None else p.yd + fit.error * (p.yd - fit.h @ fitted)
    return Linear(covariance @ matched @ y, gram, covariance)


def unbiased(linear: Linear) -> tuple[np.ndarray, np.ndarray]:
    """Each user's estimate at unit gain, and the variance (S, K, 1) of its error."""
    error = error_variance(diagonal(linear.covariance))
    return linear.estimate / (1 - error), error / (1 - error)


def cancelled(linear: Linear, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's matched filter with the others' symbols x cancelled, and its variance."""
    variance = 1 / np.maximum(diagonal(linear.gram), 1e-12)
    return x + (linear.gram @ (linear.estimate - x) + linear.estimate) * variance, variance
