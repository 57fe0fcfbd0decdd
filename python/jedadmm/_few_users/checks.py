"""Whether a frame is what this loop presumes: random data from every user, in white noise.

Interferers, distortion, a moving channel and a wrong lock all colour the residual. With R its
expected covariance and r the mean eigenvalue of that,

    colour = ‖R / r − I‖² / 2,

which for white noise with m degrees of freedom is about χ² with N² − 1 degrees, over 2 m.

John, "Some optimal multivariate tests", 1971. The bound on chance is from Laurent and Massart,
"Adaptive estimation of a quadratic functional by model selection", 2000.
"""

import math

import numpy as np

from jedadmm._few_users.channel import correlate, unexplained
from jedadmm._few_users.frame import samples
from jedadmm._few_users.noise import measured_noise
from jedadmm._few_users.values import Fit, Noise, Soft, Sums
from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, trace
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Phase


def in_doubt(soft: Soft, tracking: bool) -> bool:
    """Whether a user's posterior variance is more than a short list of candidates can describe."""
    tracked = const.MOST_TRACKED_DOUBT * math.sqrt(len(soft.doubt))
    most = min(tracked, const.MOST_DOUBT) if tracking else const.MOST_DOUBT
    return not (soft.doubt.mean(0) < most).all()


def passed(p: Problem, soft: Soft, sums: Sums, fit: Fit, noise: Noise, phase: Phase | None) -> bool:
    """After a fit to the whole frame."""
    if in_doubt(soft, phase is not None) or _alike(p, sums):
        return False
    if phase and (np.abs(phase.wander) > const.MOST_WANDER * p.spacing).any():  # it may slip
        return False
    return _pilots_fit(p, fit, noise) and _even_noise(p, fit, noise) and _white(p, sums, fit, noise)


def _mean_bound(count: float, tests: int = 1, nats: float = 0) -> float:
    """On the mean of `count` exponential variables of unit mean, in each of so many `tests`."""
    nats += const.MISFIT_NATS + math.log(tests)
    return 1 + math.sqrt(2 * nats / count) + nats / count


def _alike(p: Problem, sums: Sums) -> bool:
    """Whether two users send much the same."""
    carriers, _, length = p.yd.shape
    found = (np.abs(np.tril(sums.gram - p.xt @ adjoint(p.xt), -1) / length) ** 2).mean(0)
    return found.max() > const.ALIKE_CORRELATION**2 + _mean_bound(carriers, 1, len(p.xt)) / length


def _pilots_fit(p: Problem, fit: Fit, noise: Noise) -> bool:
    carriers, count = len(p.yt), p.yt[0].size
    left = (unexplained(fit.h, correlate(p)) * noise.weight).sum(1, keepdims=True)
    left /= count * np.maximum(noise.variance, p.min_noise)
    together = _mean_bound(count * carriers) + const.FAINT_COLOUR
    return left.max() <= _mean_bound(count, carriers) and left.mean() < together


def _even_noise(p: Problem, fit: Fit, noise: Noise) -> bool:
    """Whether no subcarrier has far more noise than the others."""
    carriers, antennas, _ = p.yd.shape
    logarithm = np.log(measured_noise(fit, noise.weight) + p.min_noise)
    chance = math.log(_mean_bound(antennas * (len(p.times) - len(p.xt)), carriers))
    return logarithm.max() < logarithm.mean() + chance + const.UNEVEN_NOISE


def _white(p: Problem, sums: Sums, fit: Fit, noise: Noise) -> bool:
    (carriers, antennas, _), freedom = p.yd.shape, len(p.times) - len(p.xt)
    if not (degrees := antennas**2 - 1):
        return True
    y, h, eye = samples(p), fit.h, np.eye(antennas)
    residual = y @ adjoint(y) + (h @ sums.gram - sums.cross) @ adjoint(h) - h @ adjoint(sums.cross)
    residual = residual * np.sqrt(noise.weight * noise.weight.T) * (1 - eye)
    residual += (fit.residual * noise.weight + p.min_noise * freedom) * eye
    colour = (np.abs(residual * antennas / trace(residual) - eye) ** 2).sum((1, 2)) / 2
    usual = degrees * antennas / (2 * (antennas * freedom + 1))  # the mean for white noise
    each = usual * _mean_bound(degrees / 2, carriers) + const.FAINT_COLOUR
    together = usual * _mean_bound(carriers * degrees / 2) + const.FAINT_COLOUR
    return colour.max() < each and colour.mean() < together
