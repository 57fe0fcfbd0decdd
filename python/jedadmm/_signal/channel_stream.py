"""A fading channel with noise, for streams that arrive in pieces."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._signal.channels import ChannelModel, complex_normal, per_user
from jedadmm._signal.delays import UserDelays
from jedadmm._signal.frame import FrameFormat, check_antennas, check_format
from jedadmm._signal.link import noise_variance
from jedadmm._signal.paths import CYCLES, Paths

_TILE_SAMPLES = 4096  # on each stream
_TILE_VALUES = 1 << 22  # in any one array

ChannelListener = Callable[[int, np.ndarray, float], None]


@dataclass
class _Tile:
    """B blocks × L steps × S subcarriers: several short fading blocks, or a piece of a long one.

    Tiles lie on a fixed grid and are always computed whole, with zeros for samples yet to come.
    Each sample therefore goes through the same operations however the stream is cut, and even
    its rounding is the same.
    """

    x: np.ndarray  # (K, history + B L S)
    noise: np.ndarray  # (N, B L S)
    noise_var: float
    drift: np.ndarray | None  # (B, 1, 1, K, L)
    doppler: np.ndarray | None  # (paths, 1, L)
    blocks: int
    steps: int
    filled: int = 0


class ChannelStream:
    """K streams in, N out, sample for sample. One seed gives one output for any cutting.

    A step is one sample; on the subcarriers of a frame, one OFDM symbol (S samples).

    Args:
        fmt: gives K, the symbol energy and, unless `coherence_len` is given, the frames.
        channel: where the matrices come from; see also `Paths`.
        snr_db: the mean symbol energy at an antenna over the noise variance of a sample.
        seed: of the channels and the noise.
        frequency_offset: in cycles per step, one value or K.
        delay: in samples, one value or K; see `UserDelays`.
        doppler: the largest Doppler shift, in cycles per step.
        taps: the r.m.s. amplitude of the fading path at each sample of delay, to any scale.
        coherence_len: None draws a channel for each frame and subcarrier of `fmt`. A number
            treats the streams as waveforms, with a new channel every that many samples; 0 never.

    Attributes:
        latency: the samples that interpolation adds to every delay.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        channel: ChannelModel,
        snr_db: float = 20,
        seed: int = 0,
        *,
        frequency_offset: ArrayLike = 0,
        delay: ArrayLike = 0,
        doppler: float = 0,
        taps: ArrayLike = (1,),
        coherence_len: int | None = None,
    ) -> None:
        self._antennas = check_antennas(check_format(fmt), channel.antennas)
        if channel.users != fmt.users:
            raise ValueError(f"channel has {channel.users} users, but fmt has {fmt.users}")
        self._fmt = fmt
        self._paths = Paths(channel, taps, doppler)
        self._delays = UserDelays(delay, fmt.users)
        self.latency = self._delays.latency
        self._history = self._delays.memory + self._paths.taps - 1
        self._choose_grid(coherence_len)
        self.set_snr_db(snr_db)
        self.set_frequency_offset(frequency_offset)
        seeds = np.random.SeedSequence(_checks.integer("seed", seed, 0)).spawn(2)
        self._channel_rng, self._noise_rng = map(np.random.default_rng, seeds)
        self.restart()

    def _choose_grid(self, coherence_len: int | None) -> None:
        fmt = self._fmt
        self._by_subcarrier = coherence_len is None and fmt.subcarriers is not None
        self._carriers = (fmt.subcarriers or 1) if self._by_subcarrier else 1
        if self._by_subcarrier and self._history:
            raise ValueError("delay and taps need a waveform, not subcarriers: give coherence_len")
        if coherence_len is None:
            coherence_len = fmt.frame_len
        self._block_len = (
            _checks.integer("coherence_len", coherence_len, 0, unit="samples") or 1 << 62
        )
        columns = len(self._paths.lags) * fmt.users
        entries = self._carriers * self._antennas * max(columns, self._paths.taps * fmt.users)
        if entries > _checks.MAX_FRAME_SAMPLES:
            raise ValueError(
                f"antennas × users × subcarriers × the paths of taps and doppler is {entries:,}; "
                f"the limit is {_checks.MAX_FRAME_SAMPLES:,}"
            )
        most = _TILE_VALUES // (self._carriers * max(self._antennas, columns))
        self._tile_steps = max(1, min(max(_TILE_SAMPLES // self._carriers, 64), most))
        self._tile_blocks = max(
            1, min(self._tile_steps // self._block_len, _TILE_VALUES // entries)
        )

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, from the next tile: within a few thousand samples."""
        self._noise_var = noise_variance(self._fmt, snr_db) * self._paths.gain

    def set_frequency_offset(self, frequency_offset: ArrayLike) -> None:
        """Change the offsets, from the next tile and with no jump in phase."""
        self._offsets = per_user(
            "frequency_offset", frequency_offset, self._fmt.users, -0.5, 0.5, CYCLES
        )

    def restart(self) -> None:
        """Begin a new stream. The random sequences go on, so that it is not a repeat."""
        self._tile: _Tile | None = None
        self._past = np.zeros((self._fmt.users, self._history), np.complex64)
        self._turns = np.zeros(self._fmt.users)
        self._block, self._step = 0, 0  # where the tile begins

    def process(self, x: ArrayLike, listener: ChannelListener | None = None) -> np.ndarray:
        """Pass the next samples (K, n) through the channel, giving complex64 (N, n).

        `listener` is called at the first sample of each block with the block's number, its
        channel then, and the noise variance. The channel is (N, K), (S, N, K) or (taps, N, K).
        """
        x = np.asarray(x, np.complex64)
        if x.ndim != 2 or len(x) != self._fmt.users:
            raise ValueError(f"x must have shape ({self._fmt.users}, n), not {x.shape}")
        y = np.empty((self._antennas, x.shape[1]), np.complex64)
        done = 0
        while done < x.shape[1]:
            tile = self._tile = self._tile or self._open_tile()
            first = tile.filled
            count = min(x.shape[1] - done, tile.noise.shape[1] - first)
            new, out = slice(first, first + count), slice(done, done + count)
            tile.x[:, self._history :][:, new] = x[:, out]
            with np.errstate(invalid="ignore", over="ignore"):
                np.add(self._fade(tile)[:, new], tile.noise[:, new], out=y[:, out])
            tile.filled += count
            done += count
            if listener and not self._step:
                self._announce(tile, first, listener)
            if tile.filled == tile.noise.shape[1]:
                self._close_tile(tile)
        return y

    def _open_tile(self) -> _Tile:
        users, carriers, blocks = self._fmt.users, self._carriers, self._tile_blocks
        steps = min(self._tile_steps, self._block_len - self._step)
        if not self._step:
            drawn = self._paths.draw(self._channel_rng, blocks * carriers)
            self._matrices = drawn.reshape(blocks, carriers, *drawn.shape[1:])
            side_by_side = self._matrices.swapaxes(2, 3)
            self._mixer = side_by_side.reshape(blocks, carriers, self._antennas, -1)
        samples = blocks * steps * carriers
        x = np.zeros((users, self._history + samples), np.complex64)
        x[:, : self._history] = self._past
        noise_var, offsets = self._noise_var, self._offsets  # another thread may set them
        noise = complex_normal(self._noise_rng, (self._antennas, samples))
        noise.view(np.float32)[:] *= np.float32(math.sqrt(noise_var))
        drift = doppler = None
        if offsets.any() or self._turns.any():
            time = np.arange(blocks * steps).reshape(blocks, 1, 1, 1, steps)
            drift = _phasor(self._turns[:, None] + offsets[:, None] * time)
            self._turns = (self._turns + offsets * blocks * steps) % 1
        if self._paths.shifts.any():
            doppler = _phasor(self._paths.shifts[:, None, None] * (self._step + np.arange(steps)))
        return _Tile(x, noise, noise_var, drift, doppler, blocks, steps)

    def _fade(self, tile: _Tile) -> np.ndarray:
        """The whole tile's output without noise, (N, B L S)."""
        users, samples = self._fmt.users, tile.noise.shape[1]
        x, latest = self._delays.apply(tile.x), self._paths.taps - 1
        shape = users, tile.blocks, tile.steps, self._carriers
        lagged = [x[:, latest - lag :][:, :samples].reshape(shape) for lag in self._paths.lags]
        paths = np.empty((tile.blocks, self._carriers, len(lagged), users, tile.steps), x.dtype)
        for index, path in enumerate(lagged):
            paths[:, :, index] = path.transpose(1, 3, 0, 2)
        for rotation in (tile.drift, tile.doppler):
            if rotation is not None:
                paths *= rotation
        y = self._mixer @ paths.reshape(tile.blocks, self._carriers, -1, tile.steps)
        return y.transpose(2, 0, 3, 1).reshape(self._antennas, samples)

    def _announce(self, tile: _Tile, first: int, listener: ChannelListener) -> None:
        """Report the blocks that begin between `first` and what is filled."""
        length = tile.steps * self._carriers
        for block in range(-(-first // length), -(-tile.filled // length)):
            h = self._paths.impulse_response(self._matrices[block])
            if tile.drift is not None:
                h = h * tile.drift[block, 0, 0, :, 0]
            h = h[:, 0] if self._by_subcarrier else h[0] if self._paths.taps > 1 else h[0, 0]
            listener(self._block + block, h, tile.noise_var)

    def _close_tile(self, tile: _Tile) -> None:
        self._past = tile.x[:, tile.noise.shape[1] :]
        self._step = (self._step + tile.steps) % self._block_len
        self._block += 0 if self._step else tile.blocks
        self._tile = None


def _phasor(turns: np.ndarray) -> np.ndarray:
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angle) + np.complex64(1j) * np.sin(angle)
