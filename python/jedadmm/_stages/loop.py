"""The EM-EP loop: expectation propagation for the symbols, inside EM for the channel and the noise.

    whiten → equalize → posterior of each symbol → fit the channel → fit the noise → again

`auto` goes on with the same loop, and `search` in the place of `equalize` and `posterior`.
"""

import math
from typing import NamedTuple

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.channel import first_channel, refit_channel
from jedadmm._stages.equalize import equalize
from jedadmm._stages.interference import raised_to_floor, refit_interference
from jedadmm._stages.linear import diagonal, mean_power
from jedadmm._stages.noise import first_noise, refit_noise
from jedadmm._stages.phase import acquire, refine
from jedadmm._stages.phase_model import first_phase, turn
from jedadmm._stages.posterior import doubt, posterior
from jedadmm._stages.prior import first_site
from jedadmm._stages.problem import Problem
from jedadmm._stages.silence import heard
from jedadmm._stages.sphericity import beside_users
from jedadmm._stages.values import Belief, Cavity, Channel, Noise, Soft
from jedadmm._stages.whiten import whiten


class Pass(NamedTuple):
    """One run of the loop.

    Attributes:
        iterations: at most.
        track_phase: whether each user has a phase.
        kept: a belief whose phase, weights and distortion stay as they are; None estimates them.
        watched: the whole frame, to give up on if it plainly holds an interferer.
        resumed: a belief to go on from, with a new prior.
        searching: whether a tree search follows, which makes up for stopping a little short.
    """

    iterations: int
    track_phase: bool
    kept: Belief | None = None
    watched: Problem | None = None
    resumed: Belief | None = None
    searching: bool = False


def iterate(p: Problem, run: Pass) -> tuple[Problem, Belief | None]:
    """Iterate until the symbols are sure, nothing moves, or the iterations are spent.

    Returns the problem as it is then turned and whitened, and the belief unless it gave up.
    """
    nulling = p.interference is not None
    soft: Soft | None = None
    if run.resumed:
        _, phase, noise, cavity, _ = run.resumed
        soft, site = posterior(p, cavity, first_site(p, noise.variance), first=True)
        channel = refit_channel(p, soft, noise)
        noise = refit_noise(p, channel, soft, noise, shared=False)
    else:
        phase = first_phase(p) if run.track_phase and not run.kept else None
        p = turn(p, phase) if phase else p
        noise = first_noise(p)
        noise = run.kept.noise._replace(variance=noise.variance) if run.kept else noise
        noise = raised_to_floor(p, noise) if nulling else noise
        channel, site = first_channel(p, noise), first_site(p, noise.variance)
    held = min(const.HELD_ITERATIONS, run.iterations - 1) if nulling and not run.resumed else 0
    last = _Progress(0, 0, 0, 0, 0)

    for i in range(run.iterations):
        first = soft is None
        if phase and soft:
            phase = refine(p, cavity.mean, cavity.variance, soft.mean, phase)
        white = whiten(p, channel, noise)
        cavity = equalize(p, white, channel, site, soft)
        if phase:
            phase = acquire(p, cavity.mean, cavity.variance, cavity.pilots, phase, first)
            p = turn(p, phase)
        soft, site = posterior(p, cavity, site, first)
        channel = refit_channel(p, soft, noise)
        # Weights and distortion would explain away an interferer that is not yet nulled.
        nulled = not nulling or (i > held and doubt(p, soft).mean() < const.NULLED_DOUBT)
        shared = nulled and not run.kept
        noise = refit_noise(p, channel, soft, noise, shared)
        if run.watched and i == 1 and _plainly_coloured(run.watched, channel, noise):
            return p, None
        if nulling and i >= held:
            p, channel = refit_interference(p, channel, soft)

        now = _progress(p, cavity, soft, channel, noise)
        if shared and noise.distortion is None and _distorted(p, now, last):
            noise = noise._replace(distortion=np.zeros((len(p.xt), 1)))
        elif i > held and _converged(now, last, run.searching):
            break
        last = now
    assert soft is not None
    return p, Belief(channel, run.kept.phase if run.kept else phase, noise, cavity, soft)


def _plainly_coloured(p: Problem, channel: Channel, noise: Noise) -> bool:
    """Whether most of a few subcarriers are."""
    step = math.ceil(len(p.yd) / const.WATCHED_CARRIERS)
    return beside_users(p, channel, noise, True, const.PLAIN_COLOUR)[::step].mean() > 1 / 2


class _Progress(NamedTuple):
    doubt: float  # the mean posterior variance, over the squared level spacing
    heard_doubt: float  # the same, if the users that are not heard count as sure
    unheard: float  # the energy of those users' channels
    scatter: float  # of the cavities about the symbols, over their variance
    noise: float  # summed over the subcarriers


def _progress(p: Problem, cavity: Cavity, soft: Soft, channel: Channel, noise: Noise) -> _Progress:
    error = diagonal(soft.spread) / p.yd.shape[-1]
    scatter = (mean_power(cavity.mean - soft.mean, -1) + error) / cavity.variance
    doubts, counted = doubt(p, soft), heard(p, channel, noise)
    unheard = np.sum(np.abs(channel.h[..., ~counted]) ** 2)
    return _Progress(
        doubts.mean(), (doubts * counted).mean(), unheard, scatter.mean(), noise.variance.sum()
    )


def _converged(now: _Progress, last: _Progress, searching: bool) -> bool:
    slight = searching and now.doubt < const.SLIGHT_DOUBT
    ratio = const.SLIGHT_STEADY_RATIO if slight else const.STEADY_RATIO

    def steady(a: float, b: float) -> bool:
        return min(a, b) > ratio * max(a, b)

    # The cavities are only as good as the noise that they were found with.
    sure = now.heard_doubt < const.SURE_VARIANCE and now.noise > const.SETTLED_NOISE * last.noise
    # A weak user whose pilots the noise has cancelled emerges within a few iterations.
    sure = sure and now.unheard <= const.UNHEARD_GROWTH * last.unheard
    return sure or (steady(now.doubt, last.doubt) and steady(now.noise, last.noise))


def _distorted(p: Problem, now: _Progress, last: _Progress) -> bool:
    """Whether symbols scatter more than even the new noise explains. It takes spare antennas."""
    (carriers, antennas, length), users = p.yd.shape, len(p.xt)
    chance = const.DISTORTION_SCATTER + const.CHANCE_SIGMAS / math.sqrt(carriers * users * length)
    scatter = now.scatter * min(last.noise / now.noise, 1)
    return antennas >= const.DISTORTION_ANTENNAS * users and scatter > chance
