"""Whitening: takes the noise model into the matched filter, so that later stages see white noise.

With C = diag(σ² / weight) + H diag(distortion) Hᴴ, and e for the channel's error,

    M = σ² Hᴴ C⁻¹ = (I + Hᴴ diag(weight) H diag(distortion) / σ²)⁻¹ Hᴴ diag(weight),
    G = M H,    η = σ² (1 + e).

M y = G x + noise of covariance η G is a sufficient statistic for x.

Kay, "Fundamentals of Statistical Signal Processing: Estimation Theory", 1993. For distortion:
Studer, Wenk and Burg, "MIMO transmission with residual transmit-RF impairments", 2010.
"""

from dataclasses import replace

import numpy as np

from jedadmm._stages.linear import adjoint, mean_power
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Belief, Channel, Noise, Whitened


def whiten(p: Problem, channel: Channel, noise: Noise) -> Whitened:
    """M, G and η."""
    h, variance = channel.h, np.maximum(noise.variance, p.min_noise)
    matched = adjoint(h * noise.weight)
    if noise.distortion is not None:
        coloured = np.eye(len(p.xt)) + matched @ h * noise.distortion.T / variance
        matched = np.linalg.solve(coloured, matched)
    return Whitened(matched, matched @ h, variance * (1 + channel.error))


def whiten_samples(p: Problem, b: Belief) -> Problem:
    """The problem with its antennas scaled to equal noise, at unit power, with `b` as its belief.

    The paper's algorithms presume such noise. Noise that was given takes the estimate's place.
    """
    boost = np.sqrt(b.noise.weight)
    power = mean_power(np.concatenate([p.yt, p.yd], -1) * boost)
    boost = boost / np.sqrt(power)
    variance = (b.noise.variance if p.noise is None else p.noise) / power
    b = b._replace(
        channel=b.channel._replace(h=b.channel.h * boost, residual=b.channel.residual * boost**2),
        noise=b.noise._replace(variance=variance, weight=np.ones_like(b.noise.weight)),
    )
    return replace(
        p, yt=p.yt * boost, yd=p.yd * boost, gain=p.gain / boost, noise=variance, belief=b
    )
