"""What a `FrameFormat` and a `ResourceGrid` share: a constellation, and perhaps a code."""

import abc
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jedadmm._coding.packet_code import PacketCode
from jedadmm._signal.constellation import Constellation, modulation_name


class Modulated(abc.ABC):
    """A format in which each of K users sends the same number of data symbols in a frame."""

    users: int
    code_rate: float | None = None
    _constellation: Constellation
    _last_code: PacketCode | None = None

    @property
    @abc.abstractmethod
    def _data_symbols(self) -> int:
        """Of each user in a frame, over all subcarriers."""

    @abc.abstractmethod
    def _key(self) -> tuple[Any, ...]:
        """All that tells two formats of one class apart."""

    @property
    def modulation(self) -> str | np.ndarray:
        """The modulation's name, or the points if they were given."""
        return self._constellation.name or self.points

    @property
    def points(self) -> np.ndarray:
        """The constellation, complex64, in label order."""
        return self._constellation.points

    @property
    def bits_per_symbol(self) -> int:
        """The bits that one data symbol carries."""
        return self._constellation.bits_per_symbol

    @property
    def _code(self) -> PacketCode | None:
        """The code of each user's bits."""
        if self.code_rate is None:
            return None
        code, width = self._last_code, self.bits_per_symbol
        coded_bits = self._data_symbols * width
        if code is None or (code.coded_bits, code.code_rate) != (coded_bits, self.code_rate):
            code = self._last_code = PacketCode(coded_bits, self.code_rate, width)
        return code

    @property
    def payload_len(self) -> int | None:
        """The bytes that each user sends in a frame, over all subcarriers; None without a code."""
        code = self._code
        return code.payload_len if code else None

    def _encode(self, payload: ArrayLike) -> np.ndarray:
        """Bytes (..., K, payload_len) to each user's coded bits, in one row."""
        code, shape = self._code, np.shape(payload)
        if code is None:
            raise ValueError(
                f"encode needs a code: give the {type(self).__name__} a code_rate, such as 1/2"
            )
        if shape[-2:] != (self.users, code.payload_len):
            raise ValueError(
                f"payload must be an array of bytes of shape (..., {self.users}, "
                f"{code.payload_len}), not {shape}"
            )
        return code.encode(payload)

    def modulate(self, bits: ArrayLike) -> np.ndarray:
        """Map bits (..., n × bits_per_symbol), most significant first, to symbols (..., n)."""
        array = np.asarray(bits)
        if array.ndim == 0 or array.shape[-1] % self.bits_per_symbol:
            raise ValueError(f"bits must come in groups of {self.bits_per_symbol} on the last axis")
        if ((array != 0) & (array != 1)).any():
            raise ValueError("bits must be 0 or 1")
        return self._constellation.modulate(array.astype(np.uint8, copy=False))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Modulated) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __str__(self) -> str:
        code = f", code rate {self.code_rate:.3g}" if self.code_rate else ""
        return f"{self.users} users, {modulation_name(self.bits_per_symbol)}{code}"
