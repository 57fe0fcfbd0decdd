"""The ordinary receiver: an LMMSE channel from the pilots alone, then an LMMSE filter."""

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.linear import (
    adjoint,
    channel_prior,
    diagonal,
    fit_channel,
    symbol_filter,
    trace,
)
from jedadmm._stages.problem import Estimate, Problem, Settings


def lmmse(p: Problem, settings: Settings) -> Estimate:
    """Unbiased symbols. The channel's error counts as noise."""
    gamma = channel_prior(p)
    h = fit_channel(p, gamma)
    channel_error = trace(np.linalg.inv(p.xt @ adjoint(p.xt) + gamma * np.eye(len(p.xt))))
    w = symbol_filter(h, p.noise * (1 + channel_error))
    gain = diagonal(w @ h).clip(const.NOISE_FLOOR, 1)
    x, variance = w @ p.yd / gain, np.maximum(1 - gain, const.NOISE_FLOOR**2) / gain
    if p.belief is not None and p.belief.noise.distortion is not None:
        variance += p.belief.noise.distortion
    return Estimate(x, h, costs=axis.costs(p.levels, p.split(x), 1 / variance))
