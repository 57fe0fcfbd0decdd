"""Passing streams through a fading channel, so that the way they are cut changes nothing."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jedadmm import _checks
from jedadmm._signal.delays import UserDelays
from jedadmm._signal.paths import Paths, phasor

FOREVER = 1 << 62  # as a block's length
_TILE_SAMPLES = 4096  # on each stream
_TILE_VALUES = 1 << 22  # in any one array


@dataclass
class Tile:
    """B blocks × L steps × S subcarriers: several short fading blocks, or a piece of a long one.

    A tile's place depends only on what came before it, and it is always computed whole, with
    zeros for samples yet to come. Each sample therefore goes through the same operations however
    the stream is cut, and even its rounding is the same.
    """

    x: np.ndarray  # (K, history + B L S)
    offsets: np.ndarray  # (K,), in cycles per step
    drift: np.ndarray | None  # (B, 1, 1, K, L)
    doppler: np.ndarray | None  # (paths, 1, L)
    blocks: int
    steps: int
    samples: int
    fresh: bool  # whether it begins with a new channel
    filled: int = 0


def check_size(name: str, paths: Paths, carriers: int, streams: int) -> int:
    """The entries of one block's matrices, for as many streams as `name` has, within the limit."""
    count = len(paths.lags) * paths.shifts_per_lag
    entries = carriers * paths.antennas * streams * max(count, paths.taps)
    if entries > _checks.MAX_FRAME_SAMPLES:
        raise ValueError(
            f"antennas × {name} × subcarriers × the paths of taps and doppler is {entries:,}; "
            f"the limit is {_checks.MAX_FRAME_SAMPLES:,}"
        )
    return entries


class Fading:
    """K streams in, N out, without noise, one tile at a time.

    Args:
        paths, delays: the channel.
        rng: of its matrices.
        carriers: the samples of a step, each with a channel of its own.
        block_len: the steps from one draw of the channel to the next.
        first_step: where in a block the streams begin.

    Attributes:
        tile: the one being filled; None where the next must be opened.
    """

    def __init__(
        self,
        paths: Paths,
        delays: UserDelays,
        rng: np.random.Generator,
        carriers: int,
        block_len: int,
        first_step: int = 0,
    ) -> None:
        self._paths, self._delays, self._rng = paths, delays, rng
        self.carriers, self.block_len = carriers, block_len
        entries = check_size("users", paths, carriers, paths.users)
        self._rows = paths.shifts_per_lag * paths.antennas  # of the mixer
        most = _TILE_VALUES // (carriers * max(self._rows, len(paths.lags) * paths.users))
        self._tile_steps = max(1, min(max(_TILE_SAMPLES // carriers, 64), most))
        self._tile_blocks = max(1, min(self._tile_steps // block_len, _TILE_VALUES // entries))
        self._history = delays.memory + paths.taps - 1
        self._past = np.zeros((paths.users, self._history), np.complex64)
        self._turns = np.zeros(paths.users)
        self._block, self._step = 0, first_step  # where the tile begins
        self._fresh = True
        self._matrices = np.zeros(0, np.complex64)  # (B, S, paths, N, K), once drawn
        self.tile: Tile | None = None

    def open_tile(self, offsets: np.ndarray) -> Tile:
        """Begin the next tile, with these frequency offsets."""
        blocks, steps = self._tile_shape()
        if self._fresh:
            self._draw(blocks)
        samples = blocks * steps * self.carriers
        x = np.zeros((self._paths.users, self._history + samples), np.complex64)
        x[:, : self._history] = self._past
        drift = doppler = None
        if offsets.any() or self._turns.any():
            time = np.arange(blocks * steps).reshape(blocks, 1, 1, 1, steps)
            drift = phasor(self._turns[:, None] + offsets[:, None] * time)
        if self._paths.shifts.any():
            doppler = phasor(self._paths.shifts[:, None, None] * (self._step + np.arange(steps)))
        self.tile = Tile(x, offsets, drift, doppler, blocks, steps, samples, self._fresh)
        return self.tile

    def fill(self, tile: Tile, x: np.ndarray) -> np.ndarray:
        """Put in the tile's next samples (K, n), which must fit, and return their output (N, n)."""
        new = slice(tile.filled, tile.filled + x.shape[1])
        tile.x[:, self._history :][:, new] = x
        tile.filled = new.stop
        y = self._mix(self._path_signals(tile))
        if self._paths.shifts_per_lag > 1:  # far fewer rows to turn here than before the mixer
            y = y.reshape(*y.shape[:2], -1, self._paths.antennas, tile.steps)
            y *= tile.doppler
            y = y.sum(2)
        return y.transpose(2, 0, 3, 1).reshape(self._paths.antennas, tile.samples)[:, new]

    def close_tile(self, tile: Tile) -> None:
        """End a tile, of which `steps` are filled."""
        self._past = tile.x[:, tile.filled :][:, : self._history]
        self._turns = (self._turns + tile.offsets * tile.blocks * tile.steps) % 1
        self._step = (self._step + tile.steps) % self.block_len
        self._fresh = not self._step
        self._block += tile.blocks if self._fresh else 0
        self.tile = None

    def new_channels(self, tile: Tile, first: int) -> list[tuple[int, np.ndarray]]:
        """Each block that begins from `first` to what is filled: its number and (S, taps, N, K)."""
        length, found = tile.steps * self.carriers, []
        for block in range(-(-first // length), -(-tile.filled // length) if tile.fresh else 0):
            matrices = self._matrices[block]
            if tile.doppler is not None and self._step:
                matrices = matrices * tile.doppler[..., :1]
            h = self._paths.impulse_response(matrices)
            if tile.drift is not None:
                h = h * tile.drift[block, 0, 0, :, 0]
            found.append((self._block + block, h))
        return found

    def _tile_shape(self) -> tuple[int, int]:
        blocks = 1 if self._step else self._tile_blocks
        return blocks, min(self._tile_steps, self.block_len - self._step)

    def _draw(self, blocks: int) -> None:
        self._matrices = self._next_matrices(blocks)
        by_lag = self._matrices.reshape(blocks, self.carriers, -1, self._rows, self._paths.users)
        self._mixer = by_lag.swapaxes(2, 3).reshape(blocks, self.carriers, self._rows, -1)

    def _next_matrices(self, blocks: int) -> np.ndarray:
        return self._paths.draw(self._rng, blocks, self.carriers)

    def _path_signals(self, tile: Tile) -> np.ndarray:
        """Each user's signal as each path delays and turns it, (B, S, paths × K, L)."""
        users, lags = self._paths.users, self._paths.lags
        x = self._delays.apply(tile.x)
        shape = users, tile.blocks, tile.steps, self.carriers
        signals = np.empty((tile.blocks, self.carriers, len(lags), users, tile.steps), x.dtype)
        for index, lagged in enumerate(self._paths.arrivals(x)):
            signals[:, :, index] = lagged.reshape(shape).transpose(1, 3, 0, 2)
        for rotation in (tile.drift, tile.doppler if self._paths.shifts_per_lag == 1 else None):
            if rotation is not None:
                signals *= rotation
        return signals.reshape(tile.blocks, self.carriers, -1, tile.steps)

    def _mix(self, signals: np.ndarray) -> np.ndarray:
        return self._mixer @ signals


class BurstFading(Fading):
    """A new channel for each burst of a waveform.

    A burst keeps its channel until it has arrived. Each user and path therefore changes over as
    much later as it is delayed, and the end of one burst may overlap the start of the next.
    """

    def __init__(self, paths: Paths, delays: UserDelays, rng: np.random.Generator) -> None:
        super().__init__(paths, delays, rng, 1, FOREVER)
        self._lateness = (paths.lags[:, None] + delays.nearest).reshape(-1, 1)
        self._arriving: list[tuple[int, np.ndarray]] = []  # each burst's first step and mixer
        self._expected_len = FOREVER
        self._kept = np.zeros(paths.users, bool)  # the users whose channel outlasts the next draw

    def begin_burst(self, users: np.ndarray | bool = True) -> None:
        """From the next sample, give a new channel to the `users` (K,) that are marked true."""
        if self.tile is not None:
            self.tile.steps = self.tile.filled
            self.close_tile(self.tile)
        if not self._fresh:
            self._expected_len = self._step - self._arriving[-1][0]
            self._block += 1
            self._fresh = self._kept[:] = True
        self._kept &= np.logical_not(users)

    def _tile_shape(self) -> tuple[int, int]:
        # What a new burst cuts off a tile is wasted work, so end where the next is expected.
        left = self._expected_len - (0 if self._fresh else self._step - self._arriving[-1][0])
        return 1, min(self._tile_steps, left) if left > 0 else self._tile_steps

    def _draw(self, blocks: int) -> None:
        super()._draw(blocks)
        self._arriving.append((self._step, self._mixer))

    def _next_matrices(self, blocks: int) -> np.ndarray:
        drawn = super()._next_matrices(blocks)
        return np.where(self._kept, self._matrices, drawn) if self._kept.any() else drawn

    def _mix(self, signals: np.ndarray) -> np.ndarray:
        bursts, longest = self._arriving, int(self._lateness.max())
        while len(bursts) > 1 and bursts[1][0] + longest <= self._step:
            del bursts[0]
        if len(bursts) == 1:
            return super()._mix(signals)
        sent_at = self._step + np.arange(signals.shape[-1]) - self._lateness
        y = self._mixer @ np.where(sent_at >= bursts[-1][0], signals, 0)
        for (start, mixer), (end, _) in pairwise(bursts):
            part = np.s_[..., : end + longest - self._step]
            own = (sent_at[part] >= start) & (sent_at[part] < end)
            if own.any():
                y[part] += mixer @ np.where(own, signals[part], 0)
        return y
