"""The EM-EP loop: expectation propagation for the symbols, inside EM for the channel and the noise.

    whiten → equalize → posterior of each symbol → fit the channel → fit the noise → again

`auto` goes on with the same loop, and `search` in the place of `equalize` and `posterior`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.channel import first_channel, refit_channel
from jedadmm._stages.equalize import equalize
from jedadmm._stages.linear import diagonal, mean_power
from jedadmm._stages.noise import first_noise, refit_noise
from jedadmm._stages.phase import acquire, first_phase, refine, turn
from jedadmm._stages.posterior import posterior
from jedadmm._stages.prior import first_site
from jedadmm._stages.problem import Problem, Settings
from jedadmm._stages.values import Belief, Cavity, Noise, Soft
from jedadmm._stages.whiten import whiten, whiten_samples


def estimate_jointly(p: Problem, settings: Settings) -> Problem:
    """The problem with its belief, noise and phase known, on antennas of equal noise."""
    start = replace(p, yd=p.yd[..., : settings.em_ep.length])
    belief = _iterate(start, settings.em_ep.iterations, settings.track_phase)
    return whiten_samples(turn(p, belief.phase) if belief.phase else p, belief)


def _iterate(p: Problem, iterations: int, track_phase: bool) -> Belief:
    """Iterate until the symbols are sure, nothing moves, or `iterations` are spent."""
    phase = first_phase(p) if track_phase else None
    p = turn(p, phase) if phase else p
    noise = first_noise(p)
    channel, site = first_channel(p, noise), first_site(p, noise.variance)
    soft, last = None, _Progress(0, 0, 0)

    for i in range(iterations):
        white = whiten(p, channel, noise)
        cavity = equalize(p, white, channel, site, soft)
        if phase:
            phase = acquire(p, cavity, phase, first=i == 0)
            p = turn(p, phase)
        soft, site = posterior(p, cavity, site, first=i == 0)
        channel = refit_channel(p, soft, noise)
        noise = refit_noise(p, channel, soft, noise, shared=True)

        now = _progress(p, cavity, soft, noise)
        if noise.distortion is None and _distorted(p, now, last):
            noise = noise._replace(distortion=np.zeros((len(p.xt), 1)))
        elif i and _converged(now, last):
            break
        last = now
        if phase and i + 1 < iterations:
            phase = refine(p, cavity, soft, phase)
    assert soft is not None
    return Belief(channel, phase, noise, cavity, soft)


class _Progress(NamedTuple):
    doubt: float  # the mean posterior variance, over the squared level spacing
    scatter: float  # of the cavities about the symbols, over their variance
    noise: float  # summed over the subcarriers


def _progress(p: Problem, cavity: Cavity, soft: Soft, noise: Noise) -> _Progress:
    error = diagonal(soft.spread) / p.yd.shape[-1]
    scatter = (mean_power(cavity.mean - soft.mean, -1) + error) / cavity.variance
    return _Progress(error.mean() / p.spacing**2, scatter.mean(), noise.variance.sum())


def _converged(now: _Progress, last: _Progress) -> bool:
    def steady(a: float, b: float) -> bool:
        return min(a, b) > const.STEADY_RATIO * max(a, b)

    # The cavities are only as good as the noise that they were found with.
    sure = now.doubt < const.SURE_VARIANCE and now.noise > const.SETTLED_NOISE * last.noise
    return sure or (steady(now.doubt, last.doubt) and steady(now.noise, last.noise))


def _distorted(p: Problem, now: _Progress, last: _Progress) -> bool:
    """Whether symbols scatter more than even the new noise explains. It takes spare antennas."""
    (carriers, antennas, length), users = p.yd.shape, len(p.xt)
    chance = const.DISTORTION_SCATTER + const.CHANCE_SIGMAS / math.sqrt(carriers * users * length)
    scatter = now.scatter * min(last.noise / now.noise, 1)
    return antennas >= const.DISTORTION_ANTENNAS * users and scatter > chance
