"""A fading channel with noise and interferers, for streams that arrive in pieces."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._signal.channels import ChannelModel, complex_normal, interferer_model, per_user
from jedadmm._signal.delays import UserDelays
from jedadmm._signal.fading import FOREVER, BurstFading, Fading, Tile, check_size
from jedadmm._signal.formats import Format, check_format_or_grid
from jedadmm._signal.frame import check_antennas
from jedadmm._signal.interference import amplitude, child_seed
from jedadmm._signal.interference_stream import InterferenceStream
from jedadmm._signal.interferer import Interferer, Interferers, check_interferers
from jedadmm._signal.link import noise_variance
from jedadmm._signal.multipath import InterpolatedPaths, SmoothPaths, check_profile, smooth_profile
from jedadmm._signal.paths import CYCLES, Paths
from jedadmm._signal.tdl import scaled_profile

NOT_ON_SUBCARRIERS = (
    "delay and taps need a waveform, not subcarriers: use the OFDM one, or give coherence_len"
)

ChannelListener = Callable[[int, np.ndarray, float], None]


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
        interferers: each has the users' taps and Doppler, and a new channel when they do.
        bursts: with no `coherence_len`, obey `begin_burst`. From its first call the streams are
            waveforms, the users get a new channel for each burst, and interferers keep theirs.
        delay_profile, delay_spread: a name in `DELAY_PROFILES`, in the place of `taps`, and its
            r.m.s. spread in samples. On subcarriers they make the channel smooth; a grid's is
            flat without them.

    Attributes:
        antennas: N.
        latency: the samples that interpolation adds to every delay of a waveform.
        needs_waveform: whether `bursts` alone allows the delay or the taps, which subcarriers do
            not take. There is then one channel until the first burst.
    """

    def __init__(
        self,
        fmt: Format,
        channel: ChannelModel,
        snr_db: float = 20,
        seed: int = 0,
        *,
        frequency_offset: ArrayLike = 0,
        delay: ArrayLike = 0,
        doppler: float = 0,
        taps: ArrayLike = (1,),
        coherence_len: int | None = None,
        interferers: Interferers = (),
        bursts: bool = False,
        delay_profile: str | None = None,
        delay_spread: float | None = None,
    ) -> None:
        self.antennas = check_antennas(check_format_or_grid(fmt), channel.antennas)
        if channel.users != fmt.users:
            raise ValueError(f"channel has {channel.users} users, but fmt has {fmt.users}")
        self._fmt, self._channel = fmt, channel
        profile, models = (
            scaled_profile(delay_profile, delay_spread),
            (channel, interferer_model(channel)),
        )
        plain = [Paths(model, taps, doppler) for model in models]
        check_profile(channel, profile, taps)
        self._gain, self._delays = plain[0].gain, UserDelays(delay, fmt.users)
        self._choose_grid(coherence_len, bursts, self._delays.memory > 0 or plain[0].taps > 1)
        # Of the users and of an interferer. Only the first burst shows that streams are waveforms.
        self._on_samples = self._at_first = plain
        if profile:
            self._on_samples = self._at_first = [
                InterpolatedPaths(m, profile, doppler) for m in models
            ]
        if not self._given_waveform and (smooth := smooth_profile(fmt, profile)):
            self._at_first = [SmoothPaths(model, smooth, doppler) for model in models]
        if self._follows_bursts:
            check_size("users", self._on_samples[0], 1, fmt.users)
        self.latency = self._delays.latency + self._on_samples[0].latency
        self.set_snr_db(snr_db)
        self.set_frequency_offset(frequency_offset)
        self.set_interferers(interferers)
        seeds = np.random.SeedSequence(_checks.integer("seed", seed, 0)).spawn(3)
        self._channel_rng, self._noise_rng = map(np.random.default_rng, seeds[:2])
        self._interferer_seed, self._runs = seeds[2], 0
        self.restart()

    def _choose_grid(self, coherence_len: int | None, bursts: bool, delayed: bool) -> None:
        fmt = self._fmt
        self._follows_bursts = bursts and coherence_len is None
        self.needs_waveform = coherence_len is None and fmt.subcarriers is not None and delayed
        if self.needs_waveform:
            if not bursts:
                raise ValueError(NOT_ON_SUBCARRIERS)
            coherence_len = 0
        self._given_waveform = coherence_len is not None
        if coherence_len is None:
            self._grid = fmt.subcarriers or 1, fmt.frame_len
        else:
            length = _checks.integer("coherence_len", coherence_len, 0, unit="samples")
            self._grid = 1, min(length or FOREVER, FOREVER)

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, from the next tile: within a few thousand samples."""
        self._noise_var = noise_variance(self._fmt, snr_db) * self._gain

    def set_frequency_offset(self, frequency_offset: ArrayLike) -> None:
        """Change the offsets, from the next tile and with no jump in phase."""
        users = self._fmt.users
        self._offsets = per_user("frequency_offset", frequency_offset, users, -0.5, 0.5, CYCLES)

    def set_interferers(self, interferers: Interferers) -> None:
        """Change the interferers, from the next tile. A change of power changes nothing else."""
        checked = check_interferers(interferers)
        check_size("interferers", self._at_first[1], self._grid[0], len(checked))
        if self._follows_bursts:
            check_size("interferers", self._on_samples[1], 1, len(checked))
        self._interferers = checked

    def restart(self) -> None:
        """Begin a new stream. The random sequences go on, so that it is not a repeat."""
        self._paths, self._interferer_paths = self._at_first
        fading = Fading(self._paths, self._delays, self._channel_rng, *self._grid)
        self._begin(fading, self._given_waveform)

    def begin_burst(self, users: np.ndarray | bool = True) -> None:
        """Say that a burst of all users, or of those marked (K,), begins with the next sample."""
        if isinstance(self._fading, BurstFading):
            self._fading.begin_burst(users)
        elif self._follows_bursts:
            self._paths, self._interferer_paths = self._on_samples
            self._begin(BurstFading(self._paths, self._delays, self._channel_rng), True)

    def _begin(self, fading: Fading, waveform: bool) -> None:
        self._fading, self._waveform, self._position = fading, waveform, 0
        self._interference: dict[tuple[int, Interferer], tuple[InterferenceStream, float]] = {}
        self._runs += 1

    def process(self, x: ArrayLike, listener: ChannelListener | None = None) -> np.ndarray:
        """Pass the next samples (K, n) through the channel, giving complex64 (N, n).

        `listener` is called at the first sample of each block with the block's number, its
        channel then, and the noise variance. The channel is (N, K), (S, N, K) or (taps, N, K).
        """
        x = np.asarray(x, np.complex64)
        if x.ndim != 2 or len(x) != self._fmt.users:
            raise ValueError(f"x must have shape ({self._fmt.users}, n), not {x.shape}")
        y = np.empty((self.antennas, x.shape[1]), np.complex64)
        fading, done = self._fading, 0
        while done < x.shape[1]:
            tile = fading.tile or self._open_tile()
            first = tile.filled
            count = min(x.shape[1] - done, tile.samples - first)
            new, out = slice(first, first + count), slice(done, done + count)
            with np.errstate(invalid="ignore", over="ignore"):
                np.add(fading.fill(tile, x[:, out]), self._noise[:, new], out=y[:, out])
                for stream, scale in self._interference.values():
                    stream.add_to(y[:, out], scale)
            done += count
            self._position += count
            if listener:
                self._announce(tile, first, listener)
            if tile.filled == tile.samples:
                fading.close_tile(tile)
        return y

    def _open_tile(self) -> Tile:
        """Begin a tile, with the settings as they are now; another thread may change them."""
        tile = self._fading.open_tile(self._offsets)
        self._tile_noise_var = self._noise_var
        self._noise = complex_normal(self._noise_rng, (self.antennas, tile.samples))
        self._noise.view(np.float32)[:] *= np.float32(math.sqrt(self._tile_noise_var))
        running, self._interference = self._interference, {}
        for index, interferer in enumerate(self._interferers):
            key = index, replace(interferer, power_db=0)
            stream = running[key][0] if key in running else self._start_interferer(*key)
            scale = amplitude(interferer, self._fmt, self._channel) * math.sqrt(self._gain)
            self._interference[key] = stream, scale
        return tile

    def _start_interferer(self, index: int, interferer: Interferer) -> InterferenceStream:
        seed = child_seed(self._interferer_seed, self._runs, index)
        paths, fading = self._interferer_paths, self._fading
        return InterferenceStream(
            interferer, self._fmt, self._waveform, paths, seed, fading, self._position
        )

    def _announce(self, tile: Tile, first: int, listener: ChannelListener) -> None:
        by_subcarrier = self._fmt.subcarriers and not self._waveform
        for number, h in self._fading.new_channels(tile, first):
            h = h[:, 0] if by_subcarrier else h[0] if self._paths.taps > 1 else h[0, 0]
            listener(number, h, self._tile_noise_var)
