"""Joint estimation: the EM-EP loop, and nulling if the noise turns out not to be white."""

from dataclasses import replace

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.loop import Pass, iterate
from jedadmm._stages.noise import capped
from jedadmm._stages.nulling import can_acquit, null
from jedadmm._stages.posterior import doubt
from jedadmm._stages.problem import Problem, Settings
from jedadmm._stages.silence import heard
from jedadmm._stages.sphericity import beside_users, concentration, in_residual
from jedadmm._stages.values import Belief
from jedadmm._stages.whiten import whiten_samples


def estimate_jointly(p: Problem, settings: Settings) -> Problem:
    """The problem with its belief, noise and phase known, and its noise white."""
    bounds = settings.em_ep
    short = replace(p, yd=p.yd[..., : bounds.length])
    plain = Pass(bounds.iterations, settings.track_phase, searching=settings.budget.paths > 0)
    # A small frame is soon done, and its test is too weak to give up on.
    watching = bounds.nulling and len(p.yd) * p.yd.shape[-1] >= const.WATCHED_VECTORS
    start, b = iterate(short, plain._replace(watched=p) if watching else plain)
    p, nulled = replace(start, yd=p.yd), None

    if bounds.nulling:
        suspects = np.ones(len(p.yd), bool) if b is None else _suspects(p, start, b)
        whole = bounds.length == p.yd.shape[-1]  # or else there is no belief on the rest
        if suspects.any():
            suspects |= not whole
            rival = (p, b if whole else None)
            if not whole and b is not None and can_acquit(p):
                rival = iterate(p, Pass(const.CHECKING_ITERATIONS, settings.track_phase))
            nulled = null(*rival, suspects, bounds.nulling, settings.track_phase)
    if nulled:
        p, b = nulled
    elif b is None:
        start, b = iterate(short, plain)
        p = replace(start, yd=p.yd)
    assert b is not None
    return whiten_samples(p, b) if bounds.lends_noise else p


def resume(p: Problem, settings: Settings, iterations: int) -> Problem:
    """Go on from the problem's belief, once it has a new prior."""
    p = replace(p, noise=None) if settings.noise_var is None else p
    p, b = iterate(p, Pass(iterations, settings.track_phase, resumed=p.belief))
    assert b is not None
    return whiten_samples(p, b)


def _suspects(p: Problem, start: Problem, b: Belief) -> np.ndarray:
    """The subcarriers that may hold an interferer. `b` is the belief on `start`."""
    worst = (doubt(start, b.soft) * heard(p, b.channel, b.noise)).max(1)
    spare = p.yd.shape[1] - len(p.xt)
    found = beside_users(p, b.channel, b.noise, True, const.FAINT_COLOUR)

    # Where decisions fail, the weights or H itself may have explained it away.
    unweighted = beside_users(p, b.channel, b.noise, False, const.DOUBTFUL_COLOUR)
    crowded = concentration(b.channel) > const.CONCENTRATION
    found |= (worst.mean() > const.RETRY_DOUBT) & (unweighted | crowded)
    # In a silent user's place, it passes for a sure user with all the distortion that is allowed.
    found |= (capped(b.noise) > 0) & (b.noise.variance[:, 0, 0] < const.QUIET_NOISE)
    if spare <= const.FEW_SPARE:
        unsure = (worst > const.SURE_VARIANCE) | (spare == 1)
        found |= unsure & in_residual(start, b.channel, b.soft, b.noise)
        # With fewer samples than antennas, every residual seems to hold interferers.
        measurable = len(p.yd) * (p.xt.shape[1] + p.yd.shape[-1] - len(p.xt)) > p.yd.shape[1]
        found |= measurable and worst.mean() > const.HOPELESS_DOUBT

    # In a short frame, a strong interferer can pass for a user. Its power gives it away.
    log_power = 2 * np.log(p.gain[:, 0, 0])
    chance = const.CHANCE_SIGMAS / np.sqrt(p.yd.shape[1] * len(p.xt))
    found |= log_power > log_power.mean() + const.LOUD_CARRIER + chance
    return found | (found.mean() > const.WIDE_BAND)
