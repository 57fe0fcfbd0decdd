"""Frames on their way through the loop: cut into tiles, and grouped by the basis that suits."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jedadmm._kernel.varying import GROUP
from jedadmm._stages import constants as stage
from jedadmm._varying import constants as const
from jedadmm._varying import windows
from jedadmm._varying.acquisition import acquire
from jedadmm._varying.basis import Basis, basis
from jedadmm._varying.layout import Layout
from jedadmm._varying.loop import Loop, Passes, Work
from jedadmm._varying.tiles import Decisions, Spectra, Tiles, no_decisions


class Samples(NamedTuple):
    """F frames."""

    y: np.ndarray  # complex64 (F, S, N, T), near unit power; zeros where not valid
    valid: np.ndarray  # (F, S)
    noise: np.ndarray | None  # (F,), if it is given
    rotation: np.ndarray | None  # complex64 (F, K, T): each user's phase, as far as it is known


class Group(NamedTuple):
    """The tiles that share a basis."""

    loop: Loop
    tiles: np.ndarray  # the number, among all frames' tiles, of each of the loop's
    kept: np.ndarray  # those of the loop's that have not moved on to a wider window


class Frames:
    """Call `across_carriers` or `along_time` once, and then take the `decisions`.

    Attributes:
        gain: (F P,), by which each tile's samples have been divided.
        groups: every tile in which something was heard is kept in one.
        too_fast: (F, S), after `along_time`; the channel is past the range that is trusted.
    """

    def __init__(self, work: Work, layout: Layout, samples: Samples) -> None:
        self.layout, self._work, self._samples = layout, work, samples
        self._tiles, self.gain = _pose(layout, samples)
        self.antennas, self._heard = samples.y.shape[2], np.flatnonzero(self.gain > 0)
        self._noise = np.full(len(self.gain), const.PILOT_NOISE)
        if samples.noise is not None:
            noise = np.repeat(samples.noise, len(layout.source)) / (self.gain**2 + 1e-300)
            self._noise = noise.clip(stage.NOISE_FLOOR, 1 / stage.NOISE_FLOOR)
        self.groups: list[Group] = []
        self.too_fast: np.ndarray | None = None

    def across_carriers(self, times: np.ndarray, period: float, passes: Passes | None) -> None:
        """Estimate on a grid whose symbols lie at `times`, and whose pilots have that period.

        Without `passes`, the channel is from the pilots alone.
        """
        rows, doppler = windows.grid_doppler(times)
        needed = np.tile(const.FIRST_WINDOW, (len(self.gain), 1))
        waiting, users = self._heard, self.layout.users
        for attempt in range(const.MAX_WIDENINGS + 1):
            tried, moved = needed[waiting], [waiting[:0]]
            for window in np.unique(tried, axis=0):
                tiles = waiting[(tried == window).all(1)]
                columns = windows.delay_basis(self.layout.positions[0], tuple(window))
                profile = windows.first_profile(columns, period) / users
                spectra = Spectra(*(np.tile(p, (len(tiles), users, 1)) for p in (doppler, profile)))
                loop = self._loop(tiles, rows, columns, spectra, group=1)
                wider = needed[tiles]
                watch = partial(_watch, loop, wider, attempt < const.MAX_WIDENINGS)
                kept = loop.start_from_pilots(np.arange(len(tiles)), partial(watch, period))
                if passes:
                    kept = loop.iterate(kept, passes, partial(watch, 1.0))
                else:
                    loop.equalize(kept)
                if kept.size:
                    self.groups.append(Group(loop, tiles, kept))
                needed[tiles] = wider
                moved.append(np.delete(tiles, kept))
            if not (waiting := np.sort(np.concatenate(moved))).size:
                break

    def along_time(self, whole: Layout, first_data: int, own_spectra: bool, passes: Passes) -> None:
        """Estimate on each subcarrier by itself. `whole` has each in one tile.

        With `own_spectra`, as for users with frequency offsets, each gets a Doppler spectrum.
        """
        layout, t = self.layout, self._tiles
        pieces = len(layout.source) // len(whole.source)
        lines = t if pieces == 1 else _pose(whole, self._samples)[0]
        noise, doppler, too_fast = acquire(
            self._work, lines, np.fmax.accumulate(whole.positions[0]), first_data
        )
        self.too_fast = too_fast.reshape(-1, len(whole.source))
        if pieces > 1:
            t.mean += layout.cut_data(whole.join_data(lines.mean))
            t.variance = layout.cut_data(whole.join_data(lines.variance))
        if self._samples.noise is None:
            self._noise = np.repeat(noise, pieces).astype(float)

        shifts = np.sqrt(np.repeat(doppler, pieces, 0), dtype=float) / (2 * np.pi)
        duration = float(np.nanmax(layout.positions)) + 1
        rungs = windows.doppler_rungs(shifts.max(1), duration)
        if not own_spectra:
            shifts = np.sqrt((shifts**2).mean(1, keepdims=True))
        kinds = np.unique(np.nan_to_num(layout.positions), axis=0, return_inverse=True)[1].ravel()
        keys = np.stack([rungs, np.resize(kinds, len(rungs))], 1)[self._heard]
        for key in np.unique(keys, axis=0):
            tiles = self._heard[(keys == key).all(1)]
            positions = layout.positions[tiles[0] % len(layout.positions)]
            columns = windows.doppler_basis(positions, int(key[0]), duration)
            powers = np.full((len(tiles), layout.users, 1), 1 / layout.users)
            spectra = Spectra(powers, windows.tracked_spectrum(columns, shifts[tiles]))
            loop = self._loop(tiles, basis(np.zeros(1), 0, 0), columns, spectra, GROUP)
            every = np.arange(len(tiles))
            loop.start_from_symbols(every)
            self.groups.append(Group(loop, tiles, loop.iterate(every, passes)))

    def feed_back(self, frames: np.ndarray, prior: np.ndarray, passes: Passes) -> None:
        """Go on with the `frames` (F,) that are marked, given LLRs (F, K, R, bits per symbol)."""
        tiles = self.layout.cut_data(prior)
        for group, chosen in self._of(frames):
            group.loop.t.prior = tiles[group.tiles]
            group.loop.iterate(chosen, passes)

    def decisions(self) -> Decisions:
        """On the data symbols (F, K, R)."""
        if len(self.groups) == 1 and len(self.groups[0].kept) == len(self.gain):
            return Decisions(*map(self.layout.join_data, self.groups[0].loop.decisions))
        whole = no_decisions(self._tiles.mean.shape, self._work.constellation.bits_per_symbol)
        for loop, tiles, kept in self.groups:
            for array, part in zip(whole, loop.decisions, strict=True):
                array[tiles[kept]] = part[kept]
        return Decisions(*map(self.layout.join_data, whole))

    def _of(self, frames: np.ndarray) -> Iterator[tuple[Group, np.ndarray]]:
        for group in self.groups:
            chosen = group.kept[frames[group.tiles[group.kept] // len(self.layout.source)]]
            if chosen.size:
                yield group, chosen

    def _loop(
        self, tiles: np.ndarray, rows: Basis, columns: Basis, spectra: Spectra, group: int
    ) -> Loop:
        given_arrays = {name: a for name, a in vars(self._tiles).items() if a is not None}
        t = Tiles(**{name: array[tiles] for name, array in given_arrays.items()})
        if columns.frequencies.mean():
            t = replace(t, y=t.y * columns.carrier.conj())
        given = self._samples.noise is not None
        return Loop(self._work, t, rows, columns, spectra, self._noise[tiles], given, group)


def _pose(layout: Layout, samples: Samples) -> tuple[Tiles, np.ndarray]:
    """The frames' tiles at unit power, and the gain that each had."""
    count, (carriers, symbols) = len(samples.y), layout.shape
    heard, data = (np.tile(mask, (count, 1, 1)) for mask in (layout.used, layout.data))
    if not samples.valid.all():
        valid = np.broadcast_to(samples.valid[..., None, None], (count, carriers, 1, symbols))
        heard *= layout.cut(valid)[:, 0]
        data *= heard
    y, rotation = layout.cut(samples.y), samples.rotation
    if not heard[layout.source[np.arange(len(heard)) % len(layout.source)] >= 0].all():
        y *= heard[:, None]
    parts = y.reshape(len(y), 1, -1).view(np.float32)
    energy = (parts @ parts.swapaxes(1, 2))[:, 0, 0].astype(float)
    gain = np.sqrt(energy / np.maximum(y.shape[1] * heard.sum((1, 2)), 1))
    gain *= gain > const.FAINTEST_TILE
    y *= (1 / np.where(gain > 0, gain, 1)).astype(np.float32)[:, None, None, None]
    if rotation is not None:
        rotation = layout.cut(
            np.broadcast_to(rotation[:, None], (count, carriers, *rotation.shape[1:]))
        )
    mean = np.tile(layout.pilots, (count, 1, 1, 1))
    return Tiles(y, data, mean, np.zeros(mean.shape, np.float32), heard, rotation), gain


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
    needed[chosen] = windows.needed_windows(symbols, residual, tuple(window), period)
    return chosen[(needed[chosen] != window).any(1)]
