"""Estimation on tiles of one row: first symbols from the Kalman filter, then the fit in a basis."""

import numpy as np

from jedadmm._varying import windows
from jedadmm._varying.acquisition import acquire
from jedadmm._varying.basis import basis
from jedadmm._varying.frames import Frames, Group, pose
from jedadmm._varying.layout import Layout
from jedadmm._varying.loop import Passes
from jedadmm._varying.tiles import Spectra


def estimate_along(
    frames: Frames, whole: Layout, first_data: int, own_spectra: bool, passes: Passes
) -> np.ndarray:
    """Returns which subcarriers (F, S) move too fast to be trusted.

    Args:
        whole: has each subcarrier in one tile.
        own_spectra: each user gets a Doppler spectrum, as users with frequency offsets need.
    """
    layout, t = frames.layout, frames.tiles
    pieces = len(layout.source) // len(whole.source)
    lines = t if pieces == 1 else pose(whole, frames.samples)[0]
    found = acquire(frames.work, lines, np.fmax.accumulate(whole.positions[0]), first_data)
    if pieces > 1:
        t.mean += layout.cut_data(whole.join_data(lines.mean))
        t.variance = layout.cut_data(whole.join_data(lines.variance))
    if frames.samples.noise is None:
        frames.noise = np.repeat(found.noise, pieces).astype(float)

    shifts = np.sqrt(np.repeat(found.doppler, pieces, 0), dtype=float) / (2 * np.pi)
    duration = float(np.nanmax(layout.positions)) + 1
    rungs = windows.doppler_rungs(shifts.max(1), duration)
    if not own_spectra:
        shifts = np.sqrt((shifts**2).mean(1, keepdims=True))
    keys = np.stack([rungs, np.resize(layout.alike, len(rungs))], 1)[frames.heard]
    for rung, alike in np.unique(keys, axis=0):
        tiles = frames.heard[(keys == (rung, alike)).all(1)]
        columns = windows.doppler_basis(layout.positions[alike], int(rung), duration)
        powers = np.full((len(tiles), layout.users, 1), 1 / layout.users)
        spectra = Spectra(powers, windows.tracked_spectrum(columns, shifts[tiles]))
        loop = frames.new_loop(tiles, basis(np.zeros(1), 0, 0), columns, spectra)
        every = np.arange(len(tiles))
        loop.start_from_symbols(every)
        frames.groups.append(Group(loop, tiles, loop.iterate(every, passes)))
    return found.too_fast.reshape(-1, len(whole.source))
