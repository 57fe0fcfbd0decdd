"""The numeric arrays of HDF5 files, which MAT-files of version 7.3 are. h5py reads them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from jedadmm._install.remedies import install_command
from jedadmm._recordings.containers import MAX_MEMBERS, Member, check_expansion
from jedadmm._recordings.stored_arrays import StoredArray, Take

_MAGIC = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512
_NOT_NUMERIC = (b"char", b"logical")  # MATLAB's classes that are stored as integers
_MAX_CACHE_BYTES = 1 << 30


def is_hdf5(start: bytes) -> bool:
    """Whether a file begins as HDF5 does, or as a MAT-file that holds it."""
    return start.startswith((_MAGIC, b"MATLAB 7.3")) or start[_MATLAB_HEADER_BYTES:][:8] == _MAGIC


@contextmanager
def _opened(file: Member, **options: Any) -> Iterator[Any]:
    try:
        import h5py
    except ImportError as error:
        raise ImportError(
            f"{file.name} is HDF5, as MAT-files of version 7.3 are, and needs the h5py package: "
            f"{install_command('h5py')} ({error})"
        ) from None
    try:
        with file.open() as stream, h5py.File(stream, "r", **options) as root:
            yield root
    except (OSError, RuntimeError, KeyError, TypeError, OverflowError) as error:
        raise ValueError(f"{file.name} is HDF5 that is cut off or damaged: {error}") from None


def hdf5_arrays(file: Member) -> list[StoredArray]:
    """Those in any group, named as in "group/array". Links to other files are not followed."""
    arrays: list[StoredArray] = []
    matlab = file.start(6) == b"MATLAB"

    def note(name: str, node: Any) -> bool | None:
        own = getattr(node, "shape", None) is not None and not (node.external or node.is_virtual)
        if own and not name.startswith("#") and node.attrs.get("MATLAB_class") not in _NOT_NUMERIC:
            shape = (node.shape[::-1] if matlab else node.shape) or (1,)  # as the user knows it
            along, intact = partial(_along, file, name, matlab), partial(_intact, file, name, shape)
            arrays.append(StoredArray(name, shape, node.dtype, along, intact))
        return len(arrays) > MAX_MEMBERS or None

    with _opened(file) as root:
        if root.visititems(note):
            raise ValueError(f"{file.name} holds more than {MAX_MEMBERS:,} variables")
    return arrays


def _intact(file: Member, name: str, shape: tuple[int, ...], axis: int) -> int:
    """All of it, or the file would not have opened; but it may be vast and hold nothing."""
    with _opened(file) as root:
        check_expansion(file.name, file.size, math.prod(shape) * root[name].dtype.itemsize)
    return shape[axis]


@contextmanager
def _along(file: Member, name: str, matlab: bool, axis: int) -> Iterator[Take]:
    with _opened(file) as root:
        shape, chunk, dtype = root[name].shape, root[name].chunks, root[name].dtype
        filtered = root[name].id.get_create_plist().get_nfilters()
    axis = len(shape) - 1 - axis if matlab else axis
    # The chunks that one slice touches are kept, or each slice would decompress them again.
    cache = {}
    if filtered:
        across = math.prod(-(-n // c) for n, c in zip(shape, chunk, strict=True))
        across //= -(-shape[axis] // chunk[axis])
        size = across * math.prod(chunk) * dtype.itemsize
        if size > _MAX_CACHE_BYTES:
            raise ValueError(
                f"{file.name}: one instant of {name} lies in {size:,} bytes of compressed chunks, "
                f"and the limit is {_MAX_CACHE_BYTES:,} bytes; save it without compression"
            )
        cache = {"rdcc_nbytes": 2 * size, "rdcc_nslots": 100 * across + 1}
    done = 0
    with _opened(file, **cache) as root:
        node = root[name]

        def take(wanted: int) -> np.ndarray:
            nonlocal done
            if not shape:
                return np.reshape(node[()], 1)
            values = node[(slice(None),) * axis + (slice(done, done + wanted),)]
            done += values.shape[axis]
            return values.T if matlab else values

        yield take
