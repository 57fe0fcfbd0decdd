"""Reading arrays and JSON within limits, and writing files that are never left half done."""

import io
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jedadmm import _memory

NPY_MAGIC = b"\x93NUMPY"
MAX_ARRAY_VALUES = 1 << 26  # of an array that is held whole: 1 GiB as complex128
MAX_JSON_VALUES = 1 << 23
MAX_JSON_DEPTH = 100
_MAX_NPY_HEADER_BYTES = 10_000  # as in NumPy


class NpyHeader(NamedTuple):
    """What a .npy file says of its array; `size` is the header's own, in bytes."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    size: int


def read_npy_header(file: Any) -> NpyHeader:
    """Read up to the array's first byte. The message of a ValueError gives only the cause."""
    start = file.read(len(NPY_MAGIC) + 2)
    if not start.startswith(NPY_MAGIC):
        raise ValueError("it does not begin as one" if start else "it is empty")
    first_version = start[-2] == 1
    field = file.read(2 if first_version else 4)
    length = int.from_bytes(field, "little")
    if length > _MAX_NPY_HEADER_BYTES:
        raise ValueError(f"its header claims {length:,} bytes")
    text = file.read(length)
    if not text or len(text) < length:
        raise ValueError("it is cut off in its header")
    npy = np.lib.format
    parse = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    try:
        shape, fortran_order, dtype = parse(io.BytesIO(field + text))
    # The header is a Python literal, and the parser reports deep nesting in all these ways.
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError, tokenize.TokenError):
        raise ValueError("its header is damaged") from None
    if min(shape, default=0) < 0 or max(shape, default=0) >= 2**63 or len(shape) > 32:
        raise ValueError("its header gives an impossible shape")
    return NpyHeader(shape, fortran_order, dtype, len(start) + len(field) + length)


def load_array(name: str, path: str | os.PathLike[str]) -> np.ndarray:
    """Read the .npy file of numbers that the argument `name` gives."""
    with open(path, "rb") as file:
        try:
            return _read_array(file, os.fstat(file.fileno()).st_size)
        except ValueError as error:
            raise ValueError(f"{name}: {path} is not a readable .npy array: {error}") from None


def load_arrays(name: str, path: str | os.PathLike[str], keys: Sequence[str]) -> list[np.ndarray]:
    """Read these arrays of numbers from the .npz file that the argument `name` gives."""
    arrays = []
    try:
        with zipfile.ZipFile(path) as archive:
            for key in keys:
                if f"{key}.npy" not in archive.namelist():
                    raise ValueError(f"it has no {key}")
                entry = archive.getinfo(f"{key}.npy")
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("it is not compressed as NumPy does")
                with archive.open(entry) as file:
                    arrays.append(_read_array(file, entry.file_size))
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        wanted = " and ".join(keys)
        raise ValueError(
            f"{name}: {path} is not a readable .npz file of {wanted}: {error}"
        ) from None
    return arrays


def _read_array(file: Any, size: int) -> np.ndarray:
    header = read_npy_header(file)
    if header.dtype.kind not in "biufc":
        raise ValueError(f"it holds {header.dtype!s:.60}, not numbers")
    count = math.prod(header.shape)
    needed, found = count * header.dtype.itemsize, size - header.size
    if found >= needed:
        if count > (most := _memory.scaled(MAX_ARRAY_VALUES)):
            raise ValueError(f"it has {count:,} values, and memory limits them to {most:,}")
        values = np.empty(count, header.dtype)
        found = file.readinto(values.view(np.uint8))
    if found < needed:
        raise ValueError(f"it is cut off, with {found:,} of {needed:,} bytes")
    return values.reshape(header.shape, order="F" if header.fortran_order else "C")


def parse_json(text: str, **hooks: Any) -> Any:
    """`json.loads`, with a ValueError for what is too large or too deep to work with safely.

    An integer past 64 bits becomes a float, perhaps infinite, so that no later check overflows.
    """
    if sum(map(text.count, ",[{")) > (most := _memory.scaled(MAX_JSON_VALUES)):
        raise ValueError(f"it has more than {most:,} values, the limit for this much memory")
    too_deep = ValueError(f"it is nested more than {MAX_JSON_DEPTH} levels deep")
    try:
        document = json.loads(text, parse_int=_integer, **hooks)
    except RecursionError:
        raise too_deep from None
    level = [document]
    for _ in range(MAX_JSON_DEPTH + 1):
        nests = (item for item in level if isinstance(item, dict | list))
        level = [x for nest in nests for x in (nest.values() if isinstance(nest, dict) else nest)]
    if level:
        raise too_deep
    return document


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= 20 else float(digits)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it replaces `path` if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{target.stem}.{os.getpid()}.part{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
