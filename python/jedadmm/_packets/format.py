"""What a packet's sender and its receiver agree on, and the sender itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jedadmm import _checks
from jedadmm._packets import header as headers
from jedadmm._packets.header import CODE_RATES, MODULATIONS, Header
from jedadmm._packets.layout import layout
from jedadmm._packets.pulse import SPAN, root_raised_cosine

SILENCE = 38  # symbols after the last pulse
_RATE_SLACK = 1e-3  # so that 0.333 and 0.889 are rates


@dataclass(frozen=True)
class PacketFormat:
    """The single-carrier bursts of transmitters that share no time, carrier or clock.

    Each burst names its own sender, length, modulation and rate, so a receiver needs to share only
    `samples_per_symbol` with it. docs/packets.md defines the burst.

    Args:
        modulation: "bpsk", "qpsk", "16qam", "64qam" or "256qam".
        code_rate: from 1/3 to 8/9. It is rounded to the nearest fraction whose denominator is at
            most 12, which the attribute then holds.
        samples_per_symbol: 2 to 32.

    >>> fmt = PacketFormat()
    >>> fmt.modulate(bytes(100), sender=7).shape
    (2200,)
    """

    modulation: str = "qpsk"
    code_rate: float = 1 / 2
    samples_per_symbol: int = 2

    version = headers.VERSION
    max_payload_len = headers.MAX_PAYLOAD_LEN
    max_sender = headers.MAX_SENDER

    def __post_init__(self) -> None:
        _checks.choice("modulation", self.modulation, MODULATIONS)
        rate = _checks.real("code_rate", self.code_rate)
        if not CODE_RATES[0] - _RATE_SLACK <= rate <= CODE_RATES[-1] + _RATE_SLACK:
            raise ValueError(f"code_rate must be between 1/3 and 8/9, not {self.code_rate}")
        nearest = min(map(float, CODE_RATES), key=lambda listed: abs(listed - rate))
        object.__setattr__(self, "code_rate", nearest)
        oversampling = _checks.integer("samples_per_symbol", self.samples_per_symbol, 2, 32)
        object.__setattr__(self, "samples_per_symbol", oversampling)

    def __str__(self) -> str:
        """Short, as GNU Radio Companion shows it on every block."""
        return f"{self.modulation}, rate {self.code_rate:.3g}"

    def burst_len(self, payload_len: int) -> int:
        """The samples in the burst of so many bytes, with its closing silence."""
        symbols = layout(self._header(payload_len, 0)).length
        return (symbols + SPAN + SILENCE) * self.samples_per_symbol

    def modulate(self, payload: Any, sender: int) -> np.ndarray:
        """One burst, as complex64 (samples,), with symbols and pulses of unit energy.

        Args:
            payload: 1 to `max_payload_len` bytes: a bytes-like object, or a sequence of integers.
            sender: a number from 0 to 255, which the receiver reports.
        """
        data = _as_bytes(payload)
        header = self._header(len(data), sender)
        shape, step = layout(header), self.samples_per_symbol
        symbols = shape.known_symbols(header)[: shape.length]
        symbols[shape.data] = shape.modulate(shape.code.encode(data[None], [header.sender]))
        pulse = root_raised_cosine(np.arange(SPAN * step + 1) - SPAN * step // 2, step)
        burst = np.zeros((shape.length + SPAN + SILENCE, step), np.complex64)
        for phase in range(step):
            samples = np.convolve(symbols, pulse[phase::step])
            burst[: len(samples), phase] = samples
        return burst.ravel()

    def _header(self, payload_len: int, sender: int) -> Header:
        return Header(
            _checks.integer("sender", sender, 0, self.max_sender),
            _checks.integer("payload's length", payload_len, 1, self.max_payload_len, unit="bytes"),
            MODULATIONS.index(self.modulation),
            list(map(float, CODE_RATES)).index(self.code_rate),
        )


def check_packet_format(fmt: Any) -> PacketFormat:
    """Return `fmt` if it is a `PacketFormat`."""
    if not isinstance(fmt, PacketFormat):
        raise TypeError(f"fmt must be a PacketFormat, not {fmt!r:.60}")
    return fmt


def _as_bytes(payload: Any) -> np.ndarray:
    if isinstance(payload, bytes | bytearray | memoryview):
        return np.frombuffer(bytes(payload), np.uint8)
    if isinstance(payload, str):
        raise TypeError("payload must be bytes, not text: use payload.encode()")
    data = np.asarray(payload)
    if data.ndim != 1 or (data.size and data.dtype.kind not in "iu"):
        raise TypeError(f"payload must be bytes or a sequence of integers, not {payload!r:.60}")
    if ((data < 0) | (data > 255)).any():
        raise ValueError("payload must hold bytes, from 0 to 255")
    return data.astype(np.uint8)
