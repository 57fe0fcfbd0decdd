"""Random frames sent through a channel model, with the truth beside them."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from jedadmm import _checks
from jedadmm._signal.channels import ChannelModel, complex_normal, interferer_model
from jedadmm._signal.frame import FrameFormat, check_antennas, check_format
from jedadmm._signal.interference import InterferenceSource, amplitude, child_seed
from jedadmm._signal.interferer import Interferer, Interferers, check_interferers


@dataclass(frozen=True)
class SimulatedFrames:
    """F frames; with subcarriers, every array has an S axis after the first.

    Attributes:
        y: (F, N, Tt + Td), what the antennas receive.
        bits: (F, K, Td × bits per symbol).
        symbols: (F, K, Td).
        channel: (F, N, K).
        noise_var: per complex sample of y.
        interferer_channel: G (F, N, J), scaled to each interferer's mean power over the frame;
            zero on the subcarriers that it leaves free. None without interferers.
        interferer_signal: Z (F, J, Tt + Td), of unit mean power. The interference is G Z.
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


def noise_variance(fmt: FrameFormat, snr_db: float) -> float:
    """The noise variance that gives `snr_db` at each antenna, for channels of power 1 / K."""
    snr_db = _checks.real("snr_db", snr_db, -300, 300, unit="dB")
    return fmt._constellation.energy * 10 ** (-snr_db / 10)


def simulate_frames(
    fmt: FrameFormat,
    channel: ChannelModel,
    snr_db: float,
    frames: int,
    seed: int | np.random.Generator | np.random.SeedSequence = 0,
    *,
    interferers: Interferers = (),
) -> SimulatedFrames:
    """Draw `Y = H [pilots | data] + G Z + V`, with a new H and G for each frame and subcarrier.

    A seed gives the same bits, H and V with any `interferers`, and with none.
    """
    check_antennas(check_format(fmt), channel.antennas)
    if channel.users != fmt.users:
        raise ValueError(f"channel has {channel.users} users, but fmt has {fmt.users}")
    noise_var = noise_variance(fmt, snr_db)
    interferers = check_interferers(interferers)
    _checks.frame_size("interferers", len(interferers), (fmt.subcarriers or 1) * fmt.frame_len)
    rng = np.random.default_rng(seed)
    lead = (_checks.integer("frames", frames, 0), *filter(None, [fmt.subcarriers]))
    if fmt.payload_len:
        payload = rng.integers(0, 256, (lead[0], fmt.users, fmt.payload_len), np.uint8)
        bits = fmt.encode(payload)
    else:
        shape = *lead, fmt.users, fmt.data_len * fmt.bits_per_symbol
        payload, bits = None, rng.integers(0, 2, shape, np.uint8)
    symbols = fmt._constellation.modulate(bits)
    h = channel.draw(rng, math.prod(lead)).reshape(*lead, channel.antennas, fmt.users)
    y = h @ fmt.frame(symbols)
    y += np.float32(math.sqrt(noise_var)) * complex_normal(rng, y.shape)
    if not interferers or not frames:
        return SimulatedFrames(y, bits, symbols, h, noise_var, payload=payload)
    # From a copy, so that a caller's generator goes on as it would without interferers.
    root = np.random.SeedSequence(copy.deepcopy(rng).integers(1 << 63, size=2).tolist())
    drawn = [
        _draw_interferer(interferer, fmt, channel, frames, child_seed(root, index))
        for index, interferer in enumerate(interferers)
    ]
    g = np.stack([one[0] for one in drawn], -1).reshape(*lead, channel.antennas, -1)
    z = np.stack([one[1] for one in drawn], -2).reshape(*lead, -1, fmt.frame_len)
    y += g @ z
    return SimulatedFrames(y, bits, symbols, h, noise_var, g, z, payload)


def _draw_interferer(
    interferer: Interferer,
    fmt: FrameFormat,
    channel: ChannelModel,
    frames: int,
    seed: np.random.SeedSequence,
) -> tuple[np.ndarray, np.ndarray]:
    """One interferer's column of G (F, S, N) and row of Z (F, S, Tt + Td)."""
    carriers, rng = fmt.subcarriers or 1, np.random.default_rng(child_seed(seed, 0))
    source = InterferenceSource(interferer, fmt, child_seed(seed, 1), carriers, fmt.frame_len)
    g = interferer_model(channel).draw(rng, frames * carriers).reshape(frames, carriers, -1)
    z = source.samples(0, frames * fmt.frame_len * carriers).reshape(frames, -1, carriers)
    rms = np.sqrt(source.duty * source.spectrum(np.arange(frames))).astype(np.float32)[..., None]
    g *= rms * np.float32(amplitude(interferer, fmt, channel))
    return g, z.swapaxes(1, 2) / np.where(rms > 0, rms, np.float32(1))
