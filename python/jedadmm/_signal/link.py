"""Random frames sent through a channel model, with the truth beside them."""

import math
from dataclasses import dataclass

import numpy as np

from jedadmm import _checks
from jedadmm._signal.channels import ChannelModel, complex_normal
from jedadmm._signal.frame import FrameFormat, check_antennas, check_format


@dataclass(frozen=True)
class SimulatedFrames:
    """F frames; with subcarriers, every array has an S axis after the first.

    Attributes:
        y: (F, N, Tt + Td), what the antennas receive.
        bits: (F, K, Td × bits per symbol).
        symbols: (F, K, Td).
        channel: (F, N, K).
        noise_var: per complex sample of y.
    """

    y: np.ndarray
    bits: np.ndarray
    symbols: np.ndarray
    channel: np.ndarray
    noise_var: float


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
) -> SimulatedFrames:
    """Draw `Y = H [pilots | data] + V`, with a new H for each frame and subcarrier."""
    check_antennas(check_format(fmt), channel.antennas)
    if channel.users != fmt.users:
        raise ValueError(f"channel has {channel.users} users, but fmt has {fmt.users}")
    noise_var = noise_variance(fmt, snr_db)
    rng = np.random.default_rng(seed)
    lead = (_checks.integer("frames", frames, 0), *filter(None, [fmt.subcarriers]))
    bits = rng.integers(0, 2, (*lead, fmt.users, fmt.data_len * fmt.bits_per_symbol), np.uint8)
    symbols = fmt._constellation.modulate(bits)
    h = channel.draw(rng, math.prod(lead)).reshape(*lead, channel.antennas, fmt.users)
    y = h @ fmt.frame(symbols)
    y += np.float32(math.sqrt(noise_var)) * complex_normal(rng, y.shape)
    return SimulatedFrames(y, bits, symbols, h, noise_var)
