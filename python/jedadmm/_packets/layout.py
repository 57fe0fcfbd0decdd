"""The symbols of a burst: preamble, header, and then the payload with a pilot in every 32."""

import functools
import math

import numpy as np

from jedadmm._coding.packet_code import CRC_LEN, PacketCode
from jedadmm._packets import header as headers
from jedadmm._packets.header import Header
from jedadmm._packets.pulse import SEGMENT
from jedadmm._signal.constellation import Constellation

UP_CHIRP = np.exp(1j * np.pi * (np.arange(SEGMENT) - (SEGMENT - 1) / 2) ** 2 / SEGMENT)
PREAMBLE = np.concatenate([UP_CHIRP, UP_CHIRP.conj()]).astype(np.complex64)
HEAD_LEN = len(PREAMBLE) + headers.CODED_BITS // 2
PILOT_SPACING = 32
_MIN_CODED_BITS = 120  # the shortest payloads get a lower rate, which costs little time


@functools.cache
def constellation(modulation: int) -> Constellation:
    """The constellation of this index in `header.MODULATIONS`."""
    return Constellation(headers.MODULATIONS[modulation])


QPSK = constellation(headers.MODULATIONS.index("qpsk"))


class Layout:
    """What all bursts of one length, modulation and rate share.

    Attributes:
        length: in symbols.
        data: the positions of the payload's symbols.
    """

    def __init__(self, payload_len: int, modulation: int, code_rate: int) -> None:
        self.constellation = constellation(modulation)
        width, bits = self.constellation.bits_per_symbol, 8 * (payload_len + CRC_LEN)
        count = -(-max(math.ceil(bits / headers.CODE_RATES[code_rate]), _MIN_CODED_BITS) // width)
        self.code = PacketCode(count * width, bits / (count * width), width)
        index = np.arange(count)
        self.data = HEAD_LEN + index + index // (PILOT_SPACING - 1)
        self.length = int(self.data[-1]) + 1
        self._points = (self.constellation.points / self.constellation.scale).astype(np.complex64)
        self._weights = 1 << np.arange(width, dtype=np.uint8)[::-1]
        self._known = np.zeros(-(-self.length // SEGMENT) * SEGMENT, np.complex64)
        self._known[: len(PREAMBLE)] = PREAMBLE
        pilots = self._known[HEAD_LEN + PILOT_SPACING - 1 : self.length : PILOT_SPACING]
        pilots[:] = QPSK.modulate(headers.pseudorandom_bits("pilots", 2 * len(pilots)))

    def known_symbols(self, header: Header) -> np.ndarray:
        """A burst's symbols, in whole segments, with zeros for the payload and after the end."""
        symbols = self._known.copy()
        symbols[len(PREAMBLE) : HEAD_LEN] = QPSK.modulate(header.encode())
        return symbols

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        """The payload's symbols, from its coded bits. BPSK lies along the real axis."""
        return self._points.take(bits.reshape(-1, len(self._weights)) @ self._weights)


_shared_layout = functools.lru_cache(128)(Layout)


def layout(header: Header) -> Layout:
    """The layout of the bursts with this header."""
    return _shared_layout(*header[1:])
