"""One frame as these stages take it: all subcarriers at one scale, and no dead antennas."""

from dataclasses import replace

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import energy
from jedadmm._stages.problem import Problem


def samples(p: Problem) -> np.ndarray:
    """The pilots and the data (S, N, Tt + Td)."""
    return np.concatenate([p.yt, p.yd], -1)


def at_one_scale(p: Problem, noise_var: float | None) -> Problem:
    """The frame at unit power. Its `noise` is the least that is to be presumed."""
    gain = np.sqrt(np.mean(p.gain**2))
    noise = np.clip((noise_var or 0) / gain**2, const.NOISE_FLOOR, 1 / const.NOISE_FLOOR)
    scale = p.gain / gain
    return replace(p, yt=p.yt * scale, yd=p.yd * scale, gain=np.full_like(scale, gain), noise=noise)


def live_antennas(p: Problem) -> np.ndarray | None:
    """Their numbers; None if they are fewer than the users, or a subcarrier is all but empty."""
    power = energy(samples(p))[..., 0] / len(p.times)
    live = np.flatnonzero(power.mean(0) > const.DEAD_ANTENNA)
    if len(live) < len(p.xt) or (power[:, live].mean(1) < const.FAINT_CARRIER).any():
        return None
    return live
