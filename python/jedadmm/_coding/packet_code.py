"""What one user sends in one frame: CRC, code blocks, interleaver and scrambler."""

import functools
import hashlib
import math
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._coding.ldpc import MAX_INFO_BITS, LdpcCode, choose_base_graph

VERSION = 1  # of everything here that goes over the air
CRC_LEN = 4  # bytes
MAX_CODED_BITS = 1 << 28
_MAX_USER = 2**32 - 1
_RATE_SLACK = 1e-3  # so that 0.333 and 0.889 are rates


def _pseudorandom(purpose: str, length: int) -> bytes:
    return hashlib.shake_128(f"jedadmm packet code {VERSION} {purpose}".encode()).digest(length)


def user_numbers(users: int | Sequence[int]) -> tuple[int, ...]:
    """0 to K − 1 for a count K; or the numbers listed."""
    if np.ndim(users) == 0:
        return tuple(range(_checks.integer("users", users, 1, _checks.MAX_USERS)))
    listed = np.asarray(users).tolist()
    if not listed:
        raise ValueError("users must list at least one number")
    return tuple(_checks.integer("a user's number", user, 0, _MAX_USER) for user in listed)


def check_code_rate(code_rate: float) -> float:
    """Return `code_rate` as a float, if the code has that rate."""
    rate = _checks.real("code_rate", code_rate)
    if not 1 / 3 - _RATE_SLACK <= rate <= 8 / 9 + _RATE_SLACK:
        raise ValueError(f"code_rate must be between 1/3 and 8/9, not {code_rate}")
    return rate


class PacketCode:
    """The code of a packet of E = `coded_bits` bits.

    >>> code = PacketCode(1024, 1 / 2, bits_per_symbol=2)
    >>> code.payload_len
    60
    >>> code.encode(np.zeros((16, 60), np.uint8)).shape
    (16, 1024)

    Attributes:
        payload_len: in bytes. With the CRC it is `code_rate` of E, rounded down to whole bytes.
        blocks: the number of code blocks.
        block_len: the bytes in each. In all they hold the payload, zeros to fill, and the CRC.
        ldpc: the code of each block.
    """

    def __init__(self, coded_bits: int, code_rate: float, bits_per_symbol: int = 1) -> None:
        self.coded_bits = _checks.integer("coded_bits", coded_bits, 1, MAX_CODED_BITS)
        self.code_rate = check_code_rate(code_rate)
        self.bits_per_symbol = width = _checks.integer("bits_per_symbol", bits_per_symbol, 1, 12)
        if self.coded_bits % width:
            raise ValueError(f"coded_bits must be whole symbols of {width} bits, not {coded_bits}")
        # The small term keeps a product such as 0.7 × 720 from rounding down a byte.
        total_len = math.floor(self.code_rate * self.coded_bits / 8 + 1e-7)
        self.payload_len = total_len - CRC_LEN
        if self.payload_len < 1:
            symbols = math.ceil(8 * (1 + CRC_LEN - 1e-7) / self.code_rate / width)
            raise ValueError(
                f"{coded_bits} coded bits at code_rate {self.code_rate:.3g} cannot hold a byte and "
                f"its CRC: that takes {symbols * width} bits, or {symbols} symbols"
            )
        base_graph = choose_base_graph(8 * total_len, self.code_rate)
        self.blocks = -(-8 * total_len // MAX_INFO_BITS[base_graph])
        self.block_len = -(-total_len // self.blocks)
        longest = -(-self.coded_bits // width // self.blocks) * width
        self.ldpc = LdpcCode(8 * self.block_len, longest, base_graph)
        self._scrambled: tuple[tuple[int, ...], np.ndarray] = (), np.empty((0, 0), np.uint8)

    @functools.cached_property
    def source(self) -> np.ndarray:
        """For each bit sent, its index in the blocks' codewords laid end to end: int32 (E,)."""
        width = self.bits_per_symbol
        symbols = self.coded_bits // width
        each, longer = divmod(symbols, self.blocks)  # section 5.4.2.1: the longer blocks are last
        starts = np.arange(self.blocks)[:, None] * self.ldpc.length
        parts = [
            (start + self.ldpc.rate_match(count * width, width)).astype(np.int32).ravel()
            for count, start in enumerate(np.split(starts, [self.blocks - longer]), each)
        ]
        keys = np.frombuffer(_pseudorandom("interleaver", 8 * symbols), "<u8")
        source = np.concatenate(parts).reshape(-1, width)[np.argsort(keys, kind="stable")].ravel()
        source.flags.writeable = False
        return source

    def scrambler(self, users: tuple[int, ...]) -> np.ndarray:
        """The bits that are added to each user's packet: uint8 (K, E)."""
        known, bits = self._scrambled
        if known != users:
            length = -(-self.coded_bits // 8)
            streams = b"".join(_pseudorandom(f"scrambler {user}", length) for user in users)
            packed = np.frombuffer(streams, np.uint8).reshape(len(users), length)
            bits = np.unpackbits(packed, axis=1, count=self.coded_bits)
            bits.flags.writeable = False
            self._scrambled = users, bits
        return bits

    def crc(self, message: np.ndarray, users: tuple[int, ...]) -> np.ndarray:
        """The CRC-32 of bytes (frames, K, n), started from each user's number: (frames, K, 4)."""
        rows = np.ascontiguousarray(message).reshape(-1, message.shape[-1])
        sums = np.array(list(map(zlib.crc32, rows, users * len(message))), "<u4")
        return sums.view(np.uint8).reshape(*message.shape[:2], CRC_LEN)

    def encode(self, payload: ArrayLike, users: Sequence[int] | None = None) -> np.ndarray:
        """Bytes (..., K, payload_len) to bits (..., K, E), in uint8.

        `users` lists the K users' numbers, which are otherwise 0 to K − 1.
        """
        data = self._bytes(payload)
        numbers = user_numbers(data.shape[-2] if users is None else users)
        if len(numbers) != data.shape[-2]:
            raise ValueError(f"payload has {data.shape[-2]} users, but users lists {len(numbers)}")
        frames = data.reshape(-1, *data.shape[-2:])
        message = np.zeros((*frames.shape[:2], self.blocks * self.block_len), np.uint8)
        message[..., : self.payload_len] = frames
        message[..., -CRC_LEN:] = self.crc(message[..., :-CRC_LEN], numbers)
        bits = np.empty((*frames.shape[:2], self.coded_bits), np.uint8)
        step = max(1, (1 << 18) // (len(numbers) * self.coded_bits))  # frames that fit the cache
        for start in range(0, len(frames), step):
            part = slice(start, start + step)
            np.bitwise_xor(self.unscrambled(message[part]), self.scrambler(numbers), out=bits[part])
        return bits.reshape(*data.shape[:-1], self.coded_bits)

    def unscrambled(self, message: np.ndarray) -> np.ndarray:
        """Bytes (..., blocks × block_len), CRC included, to bits (..., E) before scrambling."""
        codewords = self.ldpc.encode(np.unpackbits(message.reshape(-1, self.block_len), axis=1).T)
        sent = codewords.T.reshape(-1, self.blocks * self.ldpc.length).take(self.source, axis=1)
        return sent.reshape(*message.shape[:-1], self.coded_bits)

    def _bytes(self, payload: ArrayLike) -> np.ndarray:
        data = np.asarray(payload)
        if data.dtype.kind not in "iu":
            raise TypeError(f"payload must be an array of bytes (uint8), not of {data.dtype}")
        if data.ndim < 2 or data.shape[-1] != self.payload_len:
            raise ValueError(
                f"payload must have shape (..., users, {self.payload_len}), not {data.shape}"
            )
        if data.dtype != np.uint8 and ((data < 0) | (data > 255)).any():
            raise ValueError("payload must hold bytes, from 0 to 255")
        return data.astype(np.uint8, copy=False)
