"""The torch backend: a network in the place of an algorithm of the NumPy backend."""

import numpy as np

from jedadmm._models.runner import TorchRunner
from jedadmm._stages import constants as const
from jedadmm._stages.linear import diagonal, fit_symbols
from jedadmm._stages.phase_model import radians
from jedadmm._stages.problem import Estimate, Problem, Settings


def estimate(runner: TorchRunner, p: Problem, settings: Settings) -> Estimate:
    """Our networks take the tracked phase as it is. A user's own gets a frame without the drift."""
    given = None if p.noise is None else p.noise[:, 0, 0]
    y = np.concatenate([p.yt, p.yd], -1)
    if not settings.track_phase:
        equalized, channel, noise = runner(y, p.pilots, given)
    elif runner.takes_rotation:
        equalized, channel, noise = runner(y, p.xt, given, np.asarray(p.rotation))
    else:
        equalized, channel, noise = runner(_without_drift(p, y), p.pilots, given)
        equalized = equalized * p.rotation
    noise = np.maximum(noise[:, None, None], const.NOISE_FLOOR) if given is None else p.noise
    return Estimate(equalized, channel, noise)


def _without_drift(p: Problem, y: np.ndarray) -> np.ndarray:
    """The frame as it would be had no user's phase turned, as far as that can be known.

    Each user's part, H times the loop's estimate of its symbols, is turned back by its own phase.
    The rest is noise and the errors of that estimate, and is turned back by the users' mean phase.
    """
    b = p.belief
    assert b is not None
    assert b.phase is not None
    angle, h = radians(p, b.phase), b.channel.h
    error = diagonal(b.soft.spread) / p.yd.shape[-1]
    data = fit_symbols(p, h, p.noise / error, near=b.soft.mean)
    x = np.concatenate([np.broadcast_to(p.xt, (len(h), *p.xt.shape)), data], -1)
    return h @ (x * np.exp(-1j * angle)) + (y - h @ x) * np.exp(-1j * angle.mean(0))
