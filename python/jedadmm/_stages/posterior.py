"""The posterior of each symbol, and from it the next site of expectation propagation (EP).

For a cavity of mean r and variance τ, each axis has P(level) ∝ prior × exp(−(r − level)² / τ).
With the posterior's mean x̂, and its variance e averaged over a user's symbols, the site is the
posterior divided by the cavity:

    a = e / τ,    m = (x̂ − a r) / (1 − a),    v = e / (1 − a).

a is the slope of x̂ against r, so x̂ takes up a share Σ_k a_k / N of the noise.

Minka, "Expectation propagation for approximate Bayesian inference", 2001. With one variance for
many symbols: Rangan, Schniter and Fletcher, "Vector approximate message passing", 2019.
"""

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, diagonal
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Cavity, Site, Soft


def posterior(p: Problem, cavity: Cavity, site: Site, first: bool) -> tuple[Soft, Site]:
    """The soft symbols, and the next site: damped toward `site`, unless that is the `first`."""
    parts, variance = axis.posterior(p.levels, p.split(cavity.mean), 1 / cavity.variance, p.prior)
    mean = p.join(parts)
    error = np.maximum(variance.sum(0).mean(-1, keepdims=True), const.MIN_POSTERIOR_VARIANCE)
    slope = error / cavity.variance
    soft = soft_symbols(p, mean, error, cavity.covariance, slope)

    share, damping = np.minimum(slope, const.MAX_SITE_SHARE), 1 if first else const.EP_DAMPING
    new_mean = (mean - share * cavity.mean) / (1 - share)
    least = const.MIN_SITE_VARIANCE * cavity.variance
    new_variance = np.minimum(np.maximum(error / (1 - share), least), 1)
    return soft, Site(
        site.mean + damping * (new_mean - site.mean),
        site.variance + damping * (new_variance - site.variance),
    )


def doubt(p: Problem, soft: Soft) -> np.ndarray:
    """Each user's posterior variance (S, K), over the squared level spacing."""
    return diagonal(soft.spread)[..., 0] / (soft.mean.shape[-1] * p.spacing**2)


def soft_symbols(
    p: Problem, mean: np.ndarray, error: np.ndarray, shape: np.ndarray, slope: np.ndarray
) -> Soft:
    """Symbols whose errors have variance `error` (S, K, 1), and are correlated as `shape` is."""
    scale = np.sqrt(mean.shape[-1] * error / np.maximum(diagonal(shape), 1e-12))
    absorbed = np.minimum(slope.sum(1, keepdims=True) / p.yd.shape[1], const.MAX_ABSORBED)
    return Soft(mean, scale * shape * adjoint(scale), absorbed)
