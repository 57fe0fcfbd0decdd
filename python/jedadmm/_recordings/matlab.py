"""The numeric arrays of MAT-files of versions 5 to 7; version 7.3 is HDF5.

SciPy reads them only whole, and not at all when they are cut off. The layout is that of
MathWorks' "MAT-File Format".
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from jedadmm._recordings.containers import (
    MAX_MEMBERS,
    Member,
    Scratch,
    check_expansion,
    chunks_of,
    generated,
    log,
)
from jedadmm._recordings.stored_arrays import StoredArray, Take, flat_array

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # the header ends in version and order
_MATRIX, _COMPRESSED = 14, 15  # element types
_STORED_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4"},
    **{7: "f4", 9: "f8", 12: "i8", 13: "u8"},
}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_COMPLEX, _LOGICAL = 0x800, 0x200  # array flags
_DESCRIPTION_BYTES = 4096  # more than flags, dimensions and a name take


def is_version_5(start: bytes) -> bool:
    """Whether a file begins as those of `save -v6` and `save -v7` do."""
    text = start[:4]
    return start[124:_HEADER_BYTES] in _BYTE_ORDERS and text.isalpha()


def version_5_arrays(file: Member, scratch: Scratch) -> list[StoredArray]:
    """Those at the top level; structures and cells are not looked into."""
    order, offset, arrays = _BYTE_ORDERS[file.start(_HEADER_BYTES)[124:]], _HEADER_BYTES, []
    for _ in range(MAX_MEMBERS):
        try:
            kind, size = struct.unpack(f"{order}II", file.part("", offset, 8).start(8))
            present = min(size, file.size - offset - 8)
            if kind == _COMPRESSED:
                element = _inflated(file.part(file.name, offset + 8, present), size, order)
            else:
                element = file.part(file.name, offset, 8 + present)
            arrays += _matrix(element, order, scratch)
        except (struct.error, KeyError):
            if offset < file.size:
                log.warning(f"{file.name} is cut off or damaged at byte {offset:,}")
            return arrays
        offset += 8 + size
    raise ValueError(f"{file.name} holds more than {MAX_MEMBERS:,} variables")


def _inflated(packed: Member, claimed: int, order: str) -> Member:
    def chunks() -> Iterator[bytes]:
        inflater = zlib.decompressobj()
        with packed.open() as file:
            for data in chunks_of(file, packed.size, 1 << 14):
                yield inflater.decompress(data)  # at most about 1,000 times as much

    _, size = struct.unpack(f"{order}II", generated("", 8, chunks).start(8))
    check_expansion(packed.name, claimed, size)
    return generated(packed.name, 8 + size, chunks)


def _tag(data: bytes, order: str) -> tuple[int, int, int, int]:
    """Of the element that begins `data`: its type, its contents' start and size, and its end."""
    kind, size = struct.unpack_from(f"{order}II", data)
    if kind >> 16:  # up to four bytes share the tag's eight
        return kind & 0xFFFF, 4, kind >> 16, 8
    return kind, 8, size, 8 + size + -size % 8


def _matrix(element: Member, order: str, scratch: Scratch) -> list[StoredArray]:
    """The array in one element, if it is numeric."""
    data, at = element.start(_DESCRIPTION_BYTES), 8
    kind, _, size, _ = _tag(data, order)
    if kind != _MATRIX or not size:
        return []

    def field() -> bytes:
        nonlocal at
        _, start, size, end = _tag(data[at:], order)
        start, at = at + start, at + end
        return data[start : start + size]

    (flags,) = struct.unpack_from(f"{order}I", field())
    if flags & 0xFF not in _CLASSES or flags & _LOGICAL:
        return []
    dimensions = field()
    shape = struct.unpack(f"{order}{min(len(dimensions) // 4, 32)}I", dimensions)
    name, part = field().decode("latin-1"), np.dtype(_CLASSES[flags & 0xFF])
    if not name:  # MATLAB's own data on objects
        return []
    _tag(data[at:], order)

    @cache
    def planes() -> list[StoredArray]:
        """The real values, then any imaginary ones; each may be stored in a narrower type."""
        file, offset, found = scratch.unpack(element), at, []
        for _ in range(2 if flags & _COMPLEX else 1):
            tag = file.part("", offset, 8).start(8)
            if len(tag) < 8:
                raise ValueError(
                    f"{file.name} is cut off before the imaginary parts of {name}, which a "
                    "MAT-file stores after all the real ones"
                )
            kind, start, size, end = _tag(tag, order)
            dtype = np.dtype(order + _STORED_TYPES.get(kind, "V1"))
            if kind not in _STORED_TYPES or size != math.prod(shape) * dtype.itemsize:
                raise ValueError(
                    f"{file.name} is damaged: the values of {name} do not fit its shape"
                )
            found.append(flat_array(name, shape, dtype, True, file, offset + start, scratch))
            offset += end
        return found

    dtype = np.dtype([("real", part), ("imag", part)]) if flags & _COMPLEX else part
    along = partial(_joined, planes, dtype)
    return [StoredArray(name, shape, dtype, along, lambda axis: planes()[-1].intact(axis))]


@contextmanager
def _joined(planes: Any, dtype: np.dtype, axis: int) -> Iterator[Take]:
    with ExitStack() as stack:
        takes = [stack.enter_context(plane.along(axis)) for plane in planes()]

        def take(wanted: int) -> np.ndarray:
            last = takes[-1](wanted)
            if not dtype.names:
                return last.astype(dtype)
            values = np.empty(last.shape, dtype)
            values["real"], values["imag"] = takes[0](last.shape[axis]), last
            return values

        yield take
