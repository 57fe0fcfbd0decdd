"""Error counts, and the confidence interval that they support."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

_TAIL = 0.025  # on each side of a 95% interval


@dataclass(frozen=True)
class Counts:
    """What one receiver did on some frames. Counts of different frames add up.

    Attributes:
        frames, bits: sent.
        errors: wrong bits.
        error_frames: frames with at least one wrong bit.
        squared_errors: the sum over frames of (wrong bits)².
        worst_frame: the most wrong bits in one frame.
        channel_error, channel_power: the sums of |Ĥ − H|² and of |H|².
        packets: for a coded format, the like counts with packets in the place of bits. A packet
            is an error unless it passed its CRC with the payload that was sent.
    """

    frames: int = 0
    bits: int = 0
    errors: int = 0
    error_frames: int = 0
    squared_errors: int = 0
    worst_frame: int = 0
    channel_error: float = 0.0
    channel_power: float = 0.0
    packets: "Counts | None" = None

    @classmethod
    def of_frames(cls, errors: np.ndarray, frame_bits: int) -> "Counts":
        """The counts for frames of `frame_bits` bits, from each one's number of wrong bits."""
        each = [int(count) for count in errors if count]
        squares = sum(count * count for count in each)
        frames = len(errors)
        return cls(frames, frames * frame_bits, sum(each), len(each), squares, max(each, default=0))

    def __add__(self, other: "Counts") -> "Counts":
        total = {name: getattr(self, name) + getattr(other, name) for name in _NUMBERS}
        total["worst_frame"] = max(self.worst_frame, other.worst_frame)
        ours, theirs = self.packets, other.packets
        return Counts(**total, packets=ours + theirs if ours and theirs else ours or theirs)

    def stored(self) -> dict[str, Any]:
        """As JSON values."""
        packets = {"packets": self.packets.stored()} if self.packets else {}
        return {**{name: getattr(self, name) for name in _NUMBERS}, **packets}

    @classmethod
    def from_stored(cls, entry: dict[str, Any], coded: bool = False) -> "Counts":
        """The inverse of `stored`."""
        packets = cls.from_stored(entry["packets"]) if coded else None
        return cls(**{name: entry[name] for name in _NUMBERS}, packets=packets)

    def is_possible(self) -> bool:
        """Whether some frames could have given these counts."""
        return (
            0 <= self.error_frames <= min(self.frames, self.errors)
            and 0 <= self.worst_frame <= self.errors <= self.bits
            and self.worst_frame * self.frames <= self.bits
            and self.errors <= self.squared_errors <= self.errors * self.worst_frame
            and not (float(self.channel_error) < 0 or float(self.channel_power) < 0)
        )

    @property
    def ber(self) -> float:
        """The share of wrong bits."""
        return self.errors / self.bits

    @property
    def channel_nmse_db(self) -> float:
        """The power of the channel estimate's error over that of the channel."""
        if not self.channel_power:
            return math.nan
        ratio = self.channel_error / self.channel_power
        return 10 * math.log10(ratio) if ratio else -math.inf

    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval for the BER, in which frames are independent and bits are not.

        Each end is a quantile of the Bayesian bootstrap of the frames' error rates, with one
        frame added for what the sample may have missed: a clean one for the lower end, and a bad
        one for the upper. Where frames are all right or all wrong, this is the Clopper–Pearson
        interval. With no errors, it bounds the BER by the share of frames that could be in
        error, about 3.7 / frames, which holds however the errors cluster.
        """
        frame_bits = self.bits / self.frames
        total, squares = self.errors / frame_bits, self.squared_errors / frame_bits**2
        # The bad frame is wholly wrong at first, and nears the worst one seen as more are seen.
        trust = self.error_frames / (self.error_frames + 8)
        bad = (self.worst_frame / frame_bits) ** trust
        low = _bootstrap_quantile(_TAIL, self.frames + 1, total, squares)
        high = _bootstrap_quantile(1 - _TAIL, self.frames + 1, total + bad, squares + bad**2)
        return min(low, self.ber), max(high, self.ber)


_NUMBERS = [name for name in vars(Counts()) if name != "packets"]


def _bootstrap_quantile(share: float, count: int, total: float, squares: float) -> float:
    """A quantile of the Dirichlet-weighted mean of values in [0, 1], by the beta of its moments."""
    mean = total / count
    variance = (squares / count - mean**2) / (count + 1)
    if variance <= 1e-15 * mean**2:
        return mean
    size = mean * (1 - mean) / variance - 1
    a, b = mean * size, (1 - mean) * size
    # Over log(x / (1 − x)) the density is one smooth hump, which a plain sum integrates well.
    logit = math.log(a / b) + math.sqrt(1 / a + 1 / b) * np.linspace(-14, 14, 2001)
    log_density = -a * np.logaddexp(0, -logit) - b * np.logaddexp(0, logit)
    density = np.exp(log_density - log_density.max())
    below = (np.cumsum(density) - density / 2) / density.sum()
    return 1 / (1 + math.exp(-np.interp(share, below, logit)))
