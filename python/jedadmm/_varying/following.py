"""Gives interferers channels of their own, where nulling them takes too many dimensions.

The tile starts again from the symbols that nulling has found, with one interferer more at a time,
for as long as that leaves those symbols in no more doubt. Sure symbols are no reason to stop, since
wide nulls also hide wrong ones. `interferers` has the model.
"""

import numpy as np

from jedadmm._varying import constants as const
from jedadmm._varying import windows
from jedadmm._varying.frames import Frames, Group
from jedadmm._varying.interferers import principal_components
from jedadmm._varying.loop import Loop, Passes
from jedadmm._varying.tiles import Spectra


def follow_interferers(frames: Frames, nulled: Group, passes: Passes) -> list[Group]:
    """The groups that take the place of `nulled`."""
    chosen = place = nulled.kept[_worth_following(nulled.loop)[nulled.kept]]
    groups = [nulled]
    residual = nulled.loop.residual(chosen) if chosen.size else np.zeros(0)
    while chosen.size:
        loop, last = _start(frames, nulled, chosen, residual, len(groups)), groups[-1]
        every = np.arange(len(chosen))
        loop.iterate(
            every, Passes(*const.FOLLOWING_PASSES, passes.worthwhile, white=const.WHITE_PASSES)
        )
        better = loop.doubt < last.loop.doubt[place] + const.TIED_DOUBT
        groups[-1] = last._replace(kept=np.setdiff1d(last.kept, place[better]))
        groups.append(Group(loop, nulled.tiles[chosen], every[better]))
        going = better & _worth_following(loop)
        chosen, place, residual = chosen[going], every[going], residual[going]
    return [group for group in groups if group.kept.size]


def _worth_following(loop: Loop) -> np.ndarray:
    """Which tiles (M,) have an antenna to spare, and a wide interferer that fills over one."""
    noise, live = loop.noise, loop.noise.alive.sum(1)
    spread = (live > loop.t.mean.shape[1]) & (live - noise.antennas > const.FOLLOWED_RANK)
    if not spread.any():
        return spread
    wide = np.median(noise.interference, 1) * live > const.FOLLOWED_INTERFERER
    return spread & wide


def _start(
    frames: Frames, nulled: Group, chosen: np.ndarray, residual: np.ndarray, count: int
) -> Loop:
    """A loop on the chosen tiles with `count` interferers, once it has its first fit."""
    old, users = nulled.loop, nulled.loop.users
    window = windows.interferers_window(old.h.columns)
    columns = windows.delay_basis(frames.layout.positions[0], window)
    signals, shares = principal_components(residual, count)
    power = np.mean(np.abs(residual) ** 2, (1, 2, 3))[:, None]

    profile, points = windows.interferers_profile(columns), old.spectra.rows.shape[-1]
    of_users = windows.carried_over(old.spectra.columns[chosen], old.h.columns, columns)
    spectra = Spectra(
        np.hstack([old.spectra.rows[chosen], np.full((len(chosen), count, points), 1 / points)]),
        np.hstack([of_users, (shares * power)[..., None] * profile]),
    )
    loop = frames.new_loop(nulled.tiles[chosen], old.h.rows, columns, spectra)
    loop.t.mean[:, :users], loop.t.mean[:, users:] = old.t.mean[chosen], signals
    loop.t.variance[:, :users] = old.t.variance[chosen]
    loop.noise.variance[:] = np.maximum(const.FIRST_LEAK * power[:, 0], old.noise.variance[chosen])
    loop.start_from_symbols(np.arange(len(chosen)))
    return loop
