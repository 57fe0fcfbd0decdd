"""Samples as bytes, in the complex data types of SigMF."""

import re
from types import ModuleType
from typing import Any

import numpy as np

from jedadmm._install.remedies import install_command

DEFAULT_DATATYPE = "cf32_le"  # what a File Sink of complex items writes
# The same types as UHD, SoapySDR and NumPy name them.
_OTHER_NAMES = {
    **{f"{prefix}{bits}": f"ci{bits}" for prefix in ("sc", "cs") for bits in (8, 16, 32)},
    **{f"uc{bits}": f"cu{bits}" for bits in (8, 16, 32)},
    **{"fc32": "cf32", "fc64": "cf64", "complex64": "cf32", "complex128": "cf64"},
}


def sigmf_files() -> ModuleType:
    """The sigmf package's file classes, which only writing a recording needs."""
    try:
        from sigmf import sigmffile
    except ImportError as error:
        raise ImportError(
            f"writing SigMF needs the sigmf package: {install_command('sigmf')} ({error})"
        ) from None
    return sigmffile


class Datatype:
    """A name such as "cf32_le", "cu8" or "sc16". Integers span ±1, as in the sigmf package.

    Attributes:
        name: as SigMF wants it written.
        size: the bytes of one sample.
    """

    def __init__(self, name: Any, source: str) -> None:
        stem, *ending = str(name).strip().lower().partition("_")
        spelled = "".join([_OTHER_NAMES.get(stem, stem), *ending])
        parts = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", spelled)
        if not parts:
            raise ValueError(
                f"{source} must be a data type such as cf32_le, ci16_le, ci8, cu8, fc32, sc16 or "
                f"sc8, not {name!r:.60}"
            )
        if parts[1] == "r":
            raise ValueError(
                f"{source} is {name}, so the samples are real-valued; complex (I/Q) ones are needed"
            )
        kind, bits, order = parts[2][0], int(parts[2][1:]), parts[3] or "_le"
        self.name = f"c{parts[2]}{order if bits > 8 else ''}"
        self._part = np.dtype(f"{'>' if order == '_be' else '<'}{kind}{bits // 8}")
        self.size = 2 * self._part.itemsize
        self.is_integer = kind != "f"
        self._scale = 2.0 ** (bits - 1) if self.is_integer else 1.0
        self._zero = self._scale if kind == "u" else 0.0

    @classmethod
    def of_parts(cls, part: np.dtype, source: str) -> "Datatype":
        """The type whose I and Q are each a `part`."""
        order = "_be" if part.str[0] == ">" else "_le"
        return cls(f"c{part.kind}{8 * part.itemsize}{order}", source)

    def decode(self, data: bytes, channels: int) -> np.ndarray:
        """The whole samples (time, channels) in interleaved `data`, as complex64."""
        count = len(data) // (self.size * channels)
        parts = np.frombuffer(data, self._part, 2 * count * channels)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = parts.astype(np.float32, copy=False)
        if self.is_integer:
            parts = (parts - np.float32(self._zero)) * np.float32(1 / self._scale)
        return parts.view(np.complex64).reshape(count, channels)

    def encode(self, samples: np.ndarray) -> bytes:
        """Samples (time, channels), interleaved; integers clip."""
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self.is_integer:
            levels = np.rint(parts.astype(float) * self._scale)
            parts = np.clip(levels, -self._scale, self._scale - 1) + self._zero
        return parts.astype(self._part).tobytes()


class Packed24(Datatype):
    """Integers of three bytes, which WAV has and SigMF has not."""

    def __init__(self, big_endian: bool) -> None:
        order = "_be" if big_endian else "_le"
        self._wide = Datatype(f"ci32{order}", "")
        self._high_bytes = slice(0, 3) if big_endian else slice(1, 4)
        self.name, self.size, self.is_integer = f"ci24{order}", 6, True

    def decode(self, data: bytes, channels: int) -> np.ndarray:
        packed = np.frombuffer(data, np.uint8, len(data) // 3 * 3).reshape(-1, 3)
        wide = np.zeros((len(packed), 4), np.uint8)
        wide[:, self._high_bytes] = packed
        return self._wide.decode(wide.tobytes(), channels)
