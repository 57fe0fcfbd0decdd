"""The noise fit: a variance for each subcarrier, and a weight for each antenna.

Both are the residual's energy over its degrees of freedom. Their logarithms are shrunk toward
their mean by the share of their scatter that chance explains, so that the few symbols of a short
frame give as good an estimate as a long one where the noise is even.

James and Stein, "Estimation with quadratic loss", 1961.
"""

import numpy as np

from jedadmm._few_users.values import Fit, Noise
from jedadmm._stages import constants as const
from jedadmm._stages.problem import Problem


def measured_noise(fit: Fit, weight: np.ndarray) -> np.ndarray:
    """Each subcarrier's mean (S, 1, 1) over the antennas, with their weights."""
    return (fit.residual * weight).mean(1, keepdims=True) / fit.freedom


def refit_noise(
    p: Problem, fit: Fit, length: int, weight: np.ndarray, weighing: bool
) -> tuple[Noise, float]:
    """From a fit to `length` data symbols. Also returns the subcarriers' geometric mean."""
    (carriers, antennas, pilot_len), users = p.yt.shape, len(p.xt)
    freedom = max(pilot_len + length - users, 1)
    if weighing:
        by_antenna = np.log((fit.residual / (measured_noise(fit, weight) * fit.freedom)).sum(0))
        chance = const.ANTENNA_SPREAD + const.ANTENNA_CHANCE / (freedom * carriers)
        weight = np.exp(_believed(by_antenna, chance) * (by_antenna.mean() - by_antenna))

    logarithm, chance = np.log(measured_noise(fit, weight)), 1 / (antennas * freedom)
    mean, share = logarithm.mean(), _believed(logarithm, const.CARRIER_CHANCE * chance)
    # The mean of the logarithms is too low by half their variance.
    bias = (1 - share) * (1 - 1 / carriers) * chance / 2
    variance = np.maximum(np.exp(mean + bias + share * (logarithm - mean)), p.noise)
    return Noise(variance, weight), max(np.exp(mean), p.noise)


def _believed(measurements: np.ndarray, chance: float) -> float:
    return max(0.0, 1 - chance / max(float(measurements.var()), 1e-9))
