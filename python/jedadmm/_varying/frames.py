"""Frames on their way through the loop: cut into tiles, and grouped by the basis that suits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jedadmm._stages import constants as stage
from jedadmm._varying import constants as const
from jedadmm._varying.basis import Basis
from jedadmm._varying.layout import Layout
from jedadmm._varying.loop import Loop, Passes, Work
from jedadmm._varying.tiles import Decisions, Spectra, Tiles, no_decisions


class Samples(NamedTuple):
    """F frames."""

    y: np.ndarray  # complex64 (F, S, N, T), near unit power; zeros where not valid
    valid: np.ndarray  # (F, S)
    noise: np.ndarray | None  # (F,), if it is given
    rotation: np.ndarray | None  # complex64, broadcast to (F, S, K, T): a known factor on H


class Group(NamedTuple):
    """The tiles that share a basis."""

    loop: Loop
    tiles: np.ndarray  # the number, among all frames' tiles, of each of the loop's
    kept: np.ndarray  # those of the loop's that have not moved on to another group


class Frames:
    """`across` or `along` fills `groups`, and then there are `decisions`.

    Attributes:
        tiles: all F P of them, before any work.
        gain: (F P,), by which each tile's samples have been divided.
        heard: the tiles in which there is anything. Each ends up kept in one of the `groups`.
        noise: (F P,), as given, or else a first guess.
    """

    def __init__(self, work: Work, layout: Layout, samples: Samples) -> None:
        self.work, self.layout, self.samples = work, layout, samples
        self.tiles, self.gain = pose(layout, samples)
        self.heard = np.flatnonzero(self.gain > 0)
        self.noise = np.full(len(self.gain), const.PILOT_NOISE)
        if samples.noise is not None:
            noise = np.repeat(samples.noise, len(layout.source)) / (self.gain**2 + 1e-300)
            self.noise = noise.clip(stage.NOISE_FLOOR, 1 / stage.NOISE_FLOOR)
        self.groups: list[Group] = []

    def new_loop(self, tiles: np.ndarray, rows: Basis, columns: Basis, spectra: Spectra) -> Loop:
        """On copies of some tiles. Any spectra beyond the users' are for interferers."""
        t, extra = self.tiles, spectra.rows.shape[1] - self.layout.users
        own = Tiles(
            t.y[tiles] * columns.carrier.conj() if columns.frequencies.mean() else t.y[tiles],
            t.data[tiles],
            _with_interferers(t.mean[tiles], extra, 0),
            _with_interferers(t.variance[tiles], extra, 0),
            t.weight[tiles],
            None if t.rotation is None else _with_interferers(t.rotation[tiles], extra, 1),
            interferers=extra,
        )
        given = self.samples.noise is not None
        return Loop(self.work, own, rows, columns, spectra, self.noise[tiles], given)

    def feed_back(self, frames: np.ndarray, prior: np.ndarray, passes: Passes) -> None:
        """Go on with the `frames` (F,) that are marked, given LLRs (F, K, R, bits per symbol)."""
        tiles = self.layout.cut_data(prior)
        for group, chosen in self._of(frames):
            group.loop.t.prior = _with_interferers(tiles[group.tiles], group.loop.t.interferers, 0)
            group.loop.iterate(chosen, passes)

    def decisions(self) -> Decisions:
        """On the data symbols (F, K, R)."""
        whole = [loop for loop, _, kept in self.groups if len(kept) == len(self.gain)]
        if whole and not whole[0].t.interferers:
            return Decisions(*map(self.layout.join_data, whole[0].decisions))
        joined = no_decisions(self.tiles.mean.shape, self.work.constellation.bits_per_symbol)
        for loop, tiles, kept in self.groups:
            for array, part in zip(joined, loop.decisions, strict=True):
                array[tiles[kept]] = part[kept, : loop.users]
        return Decisions(*map(self.layout.join_data, joined))

    def _of(self, frames: np.ndarray) -> Iterator[tuple[Group, np.ndarray]]:
        for group in self.groups:
            chosen = group.kept[frames[group.tiles[group.kept] // len(self.layout.source)]]
            if chosen.size:
                yield group, chosen


def _with_interferers(array: np.ndarray, count: int, value: int) -> np.ndarray:
    """An array over the tiles and the users, with that many more senders."""
    more = np.full((len(array), count, *array.shape[2:]), value, array.dtype)
    return np.concatenate([array, more], 1) if count else array


def pose(layout: Layout, samples: Samples) -> tuple[Tiles, np.ndarray]:
    """The frames' tiles at unit power, and the gain that each had."""
    count, (carriers, symbols) = len(samples.y), layout.shape
    heard, data = (np.tile(mask, (count, 1, 1)) for mask in (layout.used, layout.data))
    if not samples.valid.all():
        valid = np.broadcast_to(samples.valid[..., None, None], (count, carriers, 1, symbols))
        heard *= layout.cut(valid)[:, 0]
        data *= heard
    y, rotation = layout.cut(samples.y), samples.rotation
    if layout.has_empty_elements:
        y *= heard[:, None]
    parts = y.reshape(len(y), 1, -1).view(np.float32)
    energy = (parts @ parts.swapaxes(1, 2))[:, 0, 0].astype(float)
    gain = np.sqrt(energy / np.maximum(y.shape[1] * heard.sum((1, 2)), 1))
    gain *= gain > const.FAINTEST_TILE
    y *= (1 / np.where(gain > 0, gain, 1)).astype(np.float32)[:, None, None, None]
    if rotation is not None:
        rotation = layout.cut(np.broadcast_to(rotation, (count, carriers, layout.users, symbols)))
    mean = np.tile(layout.pilots, (count, 1, 1, 1))
    return Tiles(y, data, mean, np.zeros(mean.shape, np.float32), heard, rotation), gain
