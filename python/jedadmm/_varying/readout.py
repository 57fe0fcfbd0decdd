"""What the tiles of some frames say of each subcarrier and each user, at the samples' scale."""

from typing import NamedTuple

import numpy as np

from jedadmm._varying.frames import Frames
from jedadmm._varying.loop import Loop

_READINGS = 8  # along a subcarrier, at most, of what may differ between its tiles


class Readout(NamedTuple):
    """Of F frames."""

    channel: np.ndarray  # complex64 (F, S, N, K), at the first symbol
    noise: np.ndarray  # (F, S), on an antenna
    interference: np.ndarray  # (F, S), likewise
    powers: np.ndarray  # (F, K): of each user on all antennas together, over the noise
    pilot_misfit: np.ndarray  # (F, K): the residual's power on its pilots, over the expected
    doppler: np.ndarray  # (F, K): on a grid, its r.m.s. shift over the window; else 0
    turns: np.ndarray | None  # (F, K, T − 1): Σ h(t + 1) conj(h(t)), less any known rotation


def read_out(frames: Frames, across_carriers: bool, with_turns: bool) -> Readout:
    """`across_carriers` tells which way the tiles lie."""
    layout, count = frames.layout, len(frames.gain)
    (pieces, rows, columns), (carriers, symbols) = layout.source.shape, layout.shape
    users, antennas = layout.users, frames.tiles.y.shape[1]
    shown = columns if across_carriers else 1
    channel = np.zeros((count, shown, antennas, users), np.complex64)
    noise, interference = np.zeros(count), np.zeros((count, columns))
    powers, misfit, doppler = np.zeros((3, count, users))
    turns = np.zeros((count, users, rows if across_carriers else columns), complex)
    pilots = (np.abs(layout.pilots) ** 2).reshape(pieces, users, -1)

    for loop, tiles, kept in frames.groups:
        h, own = loop.h, tiles[kept]
        scale = (frames.gain[own, None] / loop.noise.boost[kept]).astype(np.float32)
        coefficients, others = np.split(h.coefficients[kept], [users], 1)
        first = (h.rows.functions[:, :1].T @ coefficients).reshape(
            len(kept), -1, coefficients.shape[-1]
        )
        first = first @ (h.columns.functions * h.columns.carrier)[:, :shown]
        first = first.reshape(len(kept), users, antennas, shown) * scale[:, None, :, None]
        channel[own] = first.transpose(0, 3, 2, 1)
        noise[own] = loop.noise.variance[kept] * np.mean(scale.astype(float) ** 2, 1)
        interference[own] = loop.noise.interference[kept] * noise[own, None]
        elements = (layout.source[0] >= 0).sum()
        if others.size:
            signals = np.mean(np.abs(loop.t.mean[kept, users:]) ** 2, 2)
            along = np.abs(others * scale[:, None, :, None, None] @ h.columns.functions) ** 2
            interference[own] += (along.sum((2, 3)) * signals).sum(1) / (rows * antennas)
        energy = (coefficients.real**2 + coefficients.imag**2).sum((2, 3, 4))
        powers[own] = energy / (loop.noise.variance[kept, None] * elements)
        each = loop.misfit[kept].reshape(len(kept), -1, 1)
        misfit[own] = (pilots[own % pieces] @ each)[..., 0]
        if across_carriers:
            spectrum, shifts = loop.spectra.rows[kept, :users], h.rows.frequencies
            doppler[own] = np.sqrt(spectrum @ shifts**2 / spectrum.sum(-1)) / shifts[-1]
        if with_turns:
            turns[own, :, :-1] = (
                _turns(loop, kept, across_carriers) * frames.gain[own, None, None] ** 2
            )

    def by_frame(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, pieces, *values.shape[1:])

    tile, place = np.divmod(layout.home.reshape(carriers, symbols), rows * columns)
    column, some = place % columns, slice(None, None, -(-symbols // _READINGS))
    if with_turns and across_carriers:
        turns = by_frame(turns).sum(1)[..., :-1]
    elif with_turns:
        turns = by_frame(turns).swapaxes(1, 2)[:, :, tile[:, :-1], column[:, :-1]].sum(2)
    return Readout(
        by_frame(channel)[:, tile[:, 0], column[:, 0]],
        by_frame(noise)[:, tile[:, some]].mean(2),
        by_frame(interference)[:, tile[:, some], column[:, some]].mean(2),
        by_frame(powers).mean(1),
        by_frame(misfit).sum(1) / pilots.sum((0, 2)),
        by_frame(doppler).mean(1),
        turns if with_turns else None,
    )


def _turns(loop: Loop, kept: np.ndarray, across_carriers: bool) -> np.ndarray:
    """Between each symbol and the next (m, K, symbols − 1)."""
    coefficients, functions = loop.h.coefficients[kept, : loop.users], loop.h.columns.functions
    if across_carriers:
        coefficients, functions = coefficients.swapaxes(-1, -2), loop.h.rows.functions
    coefficients = coefficients.reshape(*coefficients.shape[:2], -1, len(functions))
    gram = coefficients.conj().swapaxes(-1, -2) @ coefficients
    return ((gram @ functions[:, 1:]) * functions[:, :-1]).sum(-2)
