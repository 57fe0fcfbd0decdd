"""Random frames sent through a channel model, with the truth beside them."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from jedadmm import _checks
from jedadmm._signal.channels import ChannelModel, complex_normal, interferer_model
from jedadmm._signal.formats import Format, bits_shape, check_format_or_grid, frame_items
from jedadmm._signal.frame import check_antennas
from jedadmm._signal.frame_channel import FrameChannel
from jedadmm._signal.interference import InterferenceSource, amplitude, child_seed
from jedadmm._signal.interferer import Interferer, Interferers, check_interferers
from jedadmm._signal.tdl import scaled_profile


@dataclass(frozen=True)
class SimulatedFrames:
    """F frames; with subcarriers, every array has an S axis after the first.

    On a grid, `bits` and `symbols` have none, and Td is its `data_elements`. A channel that moves
    is given at the frame's first symbol.

    Attributes:
        y: (F, N, Tt + Td), what the antennas receive.
        bits: (F, K, Td × bits per symbol).
        symbols: (F, K, Td).
        channel: (F, N, K).
        noise_var: per complex sample of y.
        interferer_channel: G (F, N, J), scaled to each interferer's mean power over the frame;
            zero on the subcarriers that it leaves free. None without interferers.
        interferer_signal: Z (F, J, Tt + Td), of unit mean power. If G is still, the interference
            is G Z.
        payload: uint8 (F, K, payload_len), without the S axis: the bytes that `bits` encode. None
            without a code.
    """

    y: np.ndarray
    bits: np.ndarray
    symbols: np.ndarray
    channel: np.ndarray
    noise_var: float
    interferer_channel: np.ndarray | None = None
    interferer_signal: np.ndarray | None = None
    payload: np.ndarray | None = None

    @property
    def noise_covariance(self) -> np.ndarray:
        """G Gᴴ + noise_var I, complex128 (F, N, N): of interference and noise, over the frame."""
        g = self.channel[..., :0] if self.interferer_channel is None else self.interferer_channel
        g = g.astype(np.complex128)
        return g @ g.conj().swapaxes(-1, -2) + self.noise_var * np.eye(g.shape[-2])


def noise_variance(fmt: Format, snr_db: float) -> float:
    """The noise variance that gives `snr_db` at each antenna, for channels of power 1 / K."""
    snr_db = _checks.real("snr_db", snr_db, -300, 300, unit="dB")
    return fmt._constellation.energy * 10 ** (-snr_db / 10)


def simulate_frames(
    fmt: Format,
    channel: ChannelModel,
    snr_db: float,
    frames: int,
    seed: int | np.random.Generator | np.random.SeedSequence = 0,
    *,
    interferers: Interferers = (),
    doppler: float = 0,
    delay_profile: str | None = None,
    delay_spread: float | None = None,
) -> SimulatedFrames:
    """Draw `Y = H [pilots | data] + G Z + V`, with a new H and G for each frame.

    Without a `delay_profile`, each subcarrier of a `FrameFormat` fades by itself, and those of a
    `ResourceGrid` all alike. A seed gives the same bits, H and V with any `interferers`, and with
    none.

    Args:
        doppler: the largest Doppler shift, in cycles per symbol (OFDM symbol, with subcarriers).
            H and G then move within each frame, with the autocorrelation J0(2π doppler τ).
        delay_profile: "tdl-a", "tdl-b" or "tdl-c" of 3GPP TR 38.901, for a format with
            subcarriers. Each tap is drawn from `channel`.
        delay_spread: its r.m.s. spread in samples, of which an OFDM symbol has S: seconds times
            the bandwidth of all subcarriers.
    """
    check_antennas(check_format_or_grid(fmt), channel.antennas)
    if channel.users != fmt.users:
        raise ValueError(f"channel has {channel.users} users, but fmt has {fmt.users}")
    noise_var = noise_variance(fmt, snr_db)
    interferers = check_interferers(interferers)
    _checks.frame_size("interferers", len(interferers), frame_items(fmt))
    profile = scaled_profile(delay_profile, delay_spread)
    of_users = FrameChannel(fmt, channel, doppler, profile)
    rng = np.random.default_rng(seed)
    lead = (_checks.integer("frames", frames, 0), *filter(None, [fmt.subcarriers]))
    if fmt.payload_len:
        payload = rng.integers(0, 256, (lead[0], fmt.users, fmt.payload_len), np.uint8)
        bits = fmt.encode(payload)
    else:
        payload, bits = None, rng.integers(0, 2, (lead[0], *bits_shape(fmt)), np.uint8)
    symbols = fmt._constellation.modulate(bits)
    h, y = of_users.send(rng, fmt.frame(symbols))
    y += np.float32(math.sqrt(noise_var)) * complex_normal(rng, y.shape)
    if not interferers or not frames:
        return SimulatedFrames(y, bits, symbols, h, noise_var, payload=payload)
    # From a copy, so that a caller's generator goes on as it would without interferers.
    root = np.random.SeedSequence(copy.deepcopy(rng).integers(1 << 63, size=2).tolist())
    of_one = FrameChannel(fmt, interferer_model(channel), doppler, profile)
    g = np.empty((*lead, channel.antennas, len(interferers)), np.complex64)
    z = np.empty((*lead, len(interferers), fmt.frame_len), np.complex64)
    for index, interferer in enumerate(interferers):
        own, column, row = child_seed(root, index), g[..., index, None], z[..., index, None, :]
        rms, signal = _interferer_signal(interferer, fmt, frames, child_seed(own, 1))
        scale = rms.reshape(*lead, 1, 1) * np.float32(amplitude(interferer, fmt, channel))
        row[:] = signal.reshape(row.shape)
        unit, received = of_one.send(np.random.default_rng(child_seed(own, 0)), row)
        column[:] = unit * scale
        if doppler:
            y += received * scale
    if not doppler:
        y += g @ z
    return SimulatedFrames(y, bits, symbols, h, noise_var, g, z, payload)


def _interferer_signal(
    interferer: Interferer, fmt: Format, frames: int, seed: np.random.SeedSequence
) -> tuple[np.ndarray, np.ndarray]:
    """One interferer's r.m.s. amplitude (F, S, 1) over each frame, and its row of Z (F, S, T)."""
    carriers = fmt.subcarriers or 1
    source = InterferenceSource(interferer, fmt, seed, carriers, fmt.frame_len)
    z = source.samples(0, frames * fmt.frame_len * carriers).reshape(frames, -1, carriers)
    rms = np.sqrt(source.duty * source.spectrum(np.arange(frames))).astype(np.float32)[..., None]
    return rms, z.swapaxes(1, 2) / np.where(rms > 0, rms, np.float32(1))
