"""The header of a burst: who sent it, and how its payload is coded.

Its 28 bits and a 14-bit check are sent under a terminated convolutional code of rate 1/4 and
constraint length 7. Unlike the packet code, that works at this length well below the SNR at which
the default payload does. `viterbi` is the reference of lib/packets/header.h.

Viterbi, "Error bounds for convolutional codes and an asymptotically optimum decoding algorithm",
1967.
"""

import binascii
import hashlib
from fractions import Fraction
from typing import NamedTuple

import numpy as np

VERSION = 1  # of everything that goes over the air
MAX_SENDER = 255
MAX_PAYLOAD_LEN = 4096
MODULATIONS = ("bpsk", "qpsk", "16qam", "64qam", "256qam")
_FRACTIONS = {Fraction(top, bottom) for bottom in range(2, 13) for top in range(bottom)}
CODE_RATES = tuple(sorted(r for r in _FRACTIONS if Fraction(1, 3) <= r <= Fraction(8, 9)))

_CHECK_BITS = 14
_BITS = 28 + _CHECK_BITS
_MEMORY = 6
_GENERATORS = 0o117, 0o127, 0o155, 0o171  # the newest bit is the least significant
CODED_BITS = len(_GENERATORS) * (_BITS + _MEMORY)
_OUTPUTS = np.array([[(state & g).bit_count() & 1 for g in _GENERATORS] for state in range(128)])


def pseudorandom_bits(purpose: str, count: int) -> np.ndarray:
    """The first bits of the sequence that this version of the burst has for a purpose."""
    stream = hashlib.shake_128(f"jedadmm burst {VERSION} {purpose}".encode())
    return np.unpackbits(np.frombuffer(stream.digest(-(-count // 8)), np.uint8), count=count)


SCRAMBLER = pseudorandom_bits("header", CODED_BITS)


class Header(NamedTuple):
    """`modulation` and `code_rate` are indices in MODULATIONS and CODE_RATES."""

    sender: int
    payload_len: int
    modulation: int
    code_rate: int

    def word(self) -> int:
        """The fields and their check, as one number."""
        fields = ((self.sender << 12 | self.payload_len - 1) << 3 | self.modulation) << 5
        fields |= self.code_rate
        check = binascii.crc_hqx(fields.to_bytes(4, "big"), VERSION)
        return fields << _CHECK_BITS | check % (1 << _CHECK_BITS)

    def encode(self) -> np.ndarray:
        """The bits that are sent: uint8 (CODED_BITS,)."""
        registers = self.word() << _MEMORY >> np.arange(_BITS + _MEMORY, dtype=np.int64)[::-1]
        return _OUTPUTS[registers & 127].ravel().astype(np.uint8) ^ SCRAMBLER


def parse(word: int) -> Header | None:
    """The inverse of `Header.word`, or None if no header gives this word."""
    fields = word >> _CHECK_BITS
    header = Header(fields >> 20, (fields >> 8 & 4095) + 1, fields >> 5 & 7, fields & 31)
    known = header.modulation < len(MODULATIONS) and header.code_rate < len(CODE_RATES)
    return header if known and header.word() == word else None


def viterbi(llr: np.ndarray) -> int:
    """The likeliest word, from the descrambled LLRs of the coded bits; positive means 1."""
    branches = llr.reshape(-1, len(_GENERATORS)) @ _OUTPUTS.T
    metrics = np.where(np.arange(64), -np.inf, 0)
    oldest = []
    for branch in branches:
        by_oldest_bit = (np.repeat(metrics, 2) + branch).reshape(2, 64)
        oldest.append(by_oldest_bit[1] > by_oldest_bit[0])
        metrics = by_oldest_bit.max(0)
    state = word = 0
    for position, bits in enumerate(oldest[: _MEMORY - 1 : -1]):
        word |= int(bits[state]) << position
        state = state >> 1 | int(bits[state]) << _MEMORY - 1
    return word
