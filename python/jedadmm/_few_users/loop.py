"""The EM loop for a few users.

    equalize → decision feedback → LORD → posterior → fit the channel → fit the noise → again

Hard decisions on the first symbols give a first noise. EM converges at the rate of the missing
information, here the share of the noise that the soft symbols absorb; so the loop stops once that
share of the last change in H would not matter. Most frames take one sweep, and one for the LLRs.

Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM algorithm", 1977.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jedadmm._few_users import checks
from jedadmm._few_users.channel import correlate, fit_channel, plain_prior
from jedadmm._few_users.equalize import cancelled, equalize, unbiased
from jedadmm._few_users.frame import at_one_scale, live_antennas
from jedadmm._few_users.lord import detect
from jedadmm._few_users.noise import refit_noise
from jedadmm._few_users.posterior import posterior
from jedadmm._few_users.readout import read_out
from jedadmm._few_users.smoothing import smooth_prior
from jedadmm._few_users.values import Fit, Linear, Noise, Soft, Sums
from jedadmm._stages import constants as const
from jedadmm._stages.phase import acquire, refine
from jedadmm._stages.phase_model import first_phase, turn
from jedadmm._stages.problem import Estimate, Problem, Settings, Windows
from jedadmm._stages.values import Phase


class _Swept(NamedTuple):
    linear: Linear
    soft: Soft
    sums: Sums
    fit: Fit
    noise: Noise
    mean_noise: float


def estimate(frame: Problem, settings: Settings, windows: Windows | None) -> Estimate | None:
    """None if the frame is left to the general loop."""
    frame = at_one_scale(frame, settings.noise_var)
    if (live := live_antennas(frame)) is None:
        return None
    p = replace(frame, yt=frame.yt[:, live], yd=frame.yd[:, live])
    short, blind = len(p.xt) >= const.SHORT_FRAME * len(p.times), settings.noise_var is None
    p, phase, last = _start(p, settings.track_phase, short, blind)

    for i in range(1, settings.few_passes + 1):
        now = _sweep(
            p, last.fit, last.noise, blind, last.soft if short and i > 1 else None, windows
        )
        if i > 1 and checks.in_doubt(now.soft, settings.track_phase):
            return None
        if i == settings.few_passes:
            break
        turned = 0.0
        if phase:
            p, phase, turned = _refine(p, phase, now)
        if turned <= const.SETTLED_PHASE and _settled(now, last):
            break
        last = now
    if not checks.passed(p, now.soft, now.sums, now.fit, now.noise, phase):
        return None

    noise = now.noise
    if not blind:
        noise = noise._replace(variance=np.full_like(noise.variance, p.noise))
    equalized, costs = read_out(p, now.fit, noise, now.soft, short)
    # As the general loop leaves a frame: with every antenna, and their noise equal.
    root, h = np.ones_like(frame.gain), np.zeros((*frame.yt.shape[:2], len(p.xt)), complex)
    root[:, live], h[:, live] = np.sqrt(noise.weight), now.fit.h
    white = replace(p, yt=frame.yt * root, yd=frame.yd * root, gain=frame.gain / root)
    return Estimate(equalized, h * root, noise.variance, costs, white, phase)


def _start(
    p: Problem, tracking: bool, short: bool, blind: bool
) -> tuple[Problem, Phase | None, _Swept]:
    """Finds a first noise, phase and channel."""
    phase = first_phase(p) if tracking else None
    p = turn(p, phase) if phase else p
    noise = Noise(np.full((len(p.yd), 1, 1), const.OPENING_NOISE), np.ones((p.yd.shape[1], 1)))
    first = _sweep(p, fit_channel(p, correlate(p), plain_prior(p), noise), noise, blind, hard=True)
    # Hard decisions would hold a short frame's errors in place; and the phase may have drifted.
    if short or phase:
        first = first._replace(fit=fit_channel(p, correlate(p), plain_prior(p), first.noise))
    if phase:  # LMMSE with the pilots' channel returns the pilots as they were sent
        phase = acquire(p, *unbiased(equalize(p, first.fit, first.noise)), p.xt, phase, True)
        p = turn(p, phase)
    return p, phase, first


def _sweep(
    p: Problem,
    fit: Fit,
    noise: Noise,
    blind: bool,
    fitted: Soft | None = None,
    windows: Windows | None = None,
    hard: bool = False,
) -> _Swept:
    """One turn of the loop. A `hard` one searches every vector of the frame's start."""
    read, start = p, slice(const.OPENING_LEN)
    if hard:
        rotation = np.broadcast_to(p.rotation, (len(p.xt), p.yd.shape[-1]))
        read = replace(p, yd=p.yd[..., start], rotation=rotation[:, start])
    linear = equalize(read, fit, noise, fitted.mean if fitted else None)
    found = detect(read, linear, np.inf if hard else const.SURE_FIT_LLR)
    soft = posterior(read, linear, found, hard)
    sums, prior = correlate(p, soft), plain_prior(p)
    fit = fit_channel(p, sums, prior, noise)
    noise, mean_noise = refit_noise(p, fit, sums.length, noise.weight, blind)
    if windows and (smooth := smooth_prior(windows, fit, noise, prior)).mean.any():
        fit = fit_channel(p, sums, smooth, noise)
    return _Swept(linear, soft, sums, fit, noise, mean_noise)


def _refine(p: Problem, phase: Phase, now: _Swept) -> tuple[Problem, Phase, float]:
    """Also returns the nats a vector by which the phase has moved."""
    phase = refine(p, *cancelled(now.linear, now.soft.mean), now.soft.mean, phase)
    turned = turn(p, phase)
    strength = np.abs(now.fit.h) ** 2 * now.noise.weight
    strength = (strength / np.maximum(now.noise.variance, p.min_noise)).sum(1).mean(0)
    return turned, phase, strength @ np.mean(np.abs(turned.rotation - p.rotation) ** 2, 1)


def _settled(now: _Swept, last: _Swept) -> bool:
    low, high = sorted([now.mean_noise, last.mean_noise])
    change = np.abs(now.fit.h - last.fit.h) ** 2 * now.noise.weight / now.noise.variance
    next_change = (change * now.soft.absorbed**2).sum((1, 2)).mean()
    return low > const.SETTLED_NOISE * high and next_change < const.SETTLED_CHANGE
