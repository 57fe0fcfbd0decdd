"""Estimation on tiles of symbols by subcarriers: from the pilots, in a delay window that adapts."""

from functools import partial

import numpy as np

from jedadmm._varying import constants as const
from jedadmm._varying import windows
from jedadmm._varying.following import follow_interferers
from jedadmm._varying.frames import Frames, Group
from jedadmm._varying.loop import Loop, Passes
from jedadmm._varying.tiles import Spectra


def estimate_across(
    frames: Frames, times: np.ndarray, period: float, passes: Passes | None
) -> None:
    """For symbols that lie at `times`, and pilots that have this period in delay.

    Without `passes`, the channel is from the pilots alone.
    """
    width = const.FIRST_DOPPLER
    if not passes:  # nothing is learned of the Doppler, and one place in time shows none
        apart = np.ptp(np.flatnonzero(frames.layout.pilots.any((0, 1, 3)))) > 1
        width = const.BASELINE_DOPPLER if apart else const.BASELINE_STILL
    rows, doppler = windows.grid_doppler(times, width)
    needed = np.tile(const.FIRST_WINDOW, (len(frames.gain), 1))
    waiting, users = frames.heard, frames.layout.users
    for attempt in range(const.MAX_WIDENINGS + 1):
        tried, moved = needed[waiting], [waiting[:0]]
        for window in sorted(set(map(tuple, tried.tolist()))):
            tiles = waiting[(tried == window).all(1)]
            columns = windows.delay_basis(frames.layout.positions[0], window)
            floor = const.WIDENED_FLOOR if attempt else const.PROFILE_FLOOR
            profile = windows.first_profile(columns, period, floor) / users
            spectra = Spectra(*(np.tile(p, (len(tiles), users, 1)) for p in (doppler, profile)))
            loop, wider = frames.new_loop(tiles, rows, columns, spectra), needed[tiles]
            watch = partial(_watch, loop, wider, attempt < const.MAX_WIDENINGS)
            kept = loop.start_from_pilots(np.arange(len(tiles)), partial(watch, period))
            if passes:
                kept = loop.iterate(kept, passes, partial(watch, 1.0))
                frames.groups += follow_interferers(frames, Group(loop, tiles, kept), passes)
            elif kept.size:
                loop.equalize(kept)
                frames.groups.append(Group(loop, tiles, kept))
            needed[tiles] = wider
            moved.append(np.delete(tiles, kept))
        if not (waiting := np.sort(np.concatenate(moved))).size:
            break


def _watch(
    loop: Loop,
    needed: np.ndarray,
    allowed: bool,
    period: float,
    chosen: np.ndarray,
    residual: np.ndarray,
) -> np.ndarray:
    """Widen `needed` (M, 2) for the chosen tiles that lack a path, and return those."""
    if not allowed:
        return chosen[:0]
    t, window = loop.t, needed[chosen[0]].copy()
    symbols = t.mean[chosen] * t.weight[chosen, None]
    symbols = symbols if t.rotation is None else symbols * t.rotation[chosen]
    if loop.noise.precision is not None:
        precision = np.moveaxis(loop.noise.precision[chosen], -1, 1)
        residual = (precision @ np.moveaxis(residual, -1, 1)).transpose(0, 2, 3, 1)
    residual = residual * loop.h.columns.carrier
    caution = np.where(loop.noise.coloured[chosen], const.COLOURED_CAUTION, 1)
    needed[chosen] = windows.needed_windows(symbols, residual, tuple(window), period, caution)
    return chosen[(needed[chosen] != window).any(1)]
