"""Equalisation: LMMSE with soft interference cancellation, which gives each symbol's cavity.

For sites of mean m and variance v, and M, G and η from `whiten`:

    Σ = (G + diag(η / v))⁻¹,    g = diag(Σ G),
    cavity mean = m + Σ M (y − H m) / g,    cavity variance = η diag(Σ) / g.

Dividing by the gain g makes the mean unbiased, and free of the symbol's own site. One variance for
each user lets one filter serve the whole frame.

Wang and Poor, "Iterative (turbo) soft interference cancellation and decoding for coded CDMA",
IEEE Transactions on Communications, 1999.
"""

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.channel import left_out
from jedadmm._stages.linear import diagonal
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Cavity, Channel, Site, Soft, Whitened


def equalize(
    p: Problem, white: Whitened, channel: Channel, site: Site, soft: Soft | None
) -> Cavity:
    """The cavities. `soft` is what the channel was fitted to; None for the pilots alone."""
    h, y = channel.h, p.yd if soft is None else left_out(p, channel, soft)
    ridge = np.maximum(white.noise / site.variance, const.NOISE_FLOOR)
    covariance = np.linalg.inv(white.gram + ridge * np.eye(len(p.xt)))
    gain = diagonal(covariance @ white.gram).clip(const.NOISE_FLOOR, 1)
    w = covariance @ white.matched / gain
    variance = np.maximum(white.noise * diagonal(covariance) / gain, const.MIN_CAVITY_VARIANCE)
    mean, pilots = site.mean + w @ (y - h @ site.mean), p.xt + w @ (p.yt - h @ p.xt)
    return Cavity(mean, variance, covariance, pilots)
