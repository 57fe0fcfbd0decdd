"""Arrays in files, read a slice at a time: the common form, and NumPy's .npy and .npz."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from jedadmm._files import read_npy_header
from jedadmm._recordings.archives import Archive
from jedadmm._recordings.containers import DAMAGE, Member, Scratch, log, read_up_to

Take = Callable[[int], np.ndarray]  # gives the next so many entries of an axis; fewer at its end


@dataclass(frozen=True)
class StoredArray:
    """An array, of which nothing need have been read but its description.

    Attributes:
        name: of the variable; empty where a file has only the one.
        along: opens it for reading from start to end of one axis.
        intact: how much of an axis the file holds for every index of the others.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    along: Callable[[int], AbstractContextManager[Take]]
    intact: Callable[[int], int]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def scalar(self) -> float:
        """The value of a real array of one; NaN if it is cut off."""
        with self.along(0) as take:
            values = take(1)
        return float(values.ravel()[0]) if values.size else math.nan


def flat_array(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    fortran_order: bool,
    file: Member,
    offset: int,
    scratch: Scratch,
) -> StoredArray:
    """An array whose values follow each other in `file`, from `offset`."""
    shape = shape or (1,)
    stored = shape[::-1] if fortran_order else shape
    unpacked = cache(partial(scratch.unpack, file))

    def layout(axis: int) -> tuple[int, int, int, Member]:
        """The axis as stored, the rows that run along it, the bytes of a step, and their file."""
        axis = len(shape) - 1 - axis if fortran_order else axis
        rows, step = math.prod(stored[:axis]), math.prod(stored[axis + 1 :]) * dtype.itemsize
        return axis, rows, step, unpacked() if rows > 1 else file

    def intact(axis: int) -> int:
        axis, rows, step, source = layout(axis)
        return min(max((source.size - offset) // step - (rows - 1) * stored[axis], 0), stored[axis])

    @contextmanager
    def along(axis: int) -> Iterator[Take]:
        axis, rows, step, source = layout(axis)
        done = 0
        with source.open() as opened:
            if source.sequential:
                read_up_to(opened, offset)

            def take(wanted: int) -> np.ndarray:
                nonlocal done
                wanted, parts = min(wanted, stored[axis] - done), []
                for row in range(rows):
                    if not source.sequential:
                        opened.seek(offset + (row * stored[axis] + done) * step)
                    parts.append(read_up_to(opened, wanted * step))
                found = min(map(len, parts)) // step
                done += found
                values = np.frombuffer(b"".join(part[: found * step] for part in parts), dtype)
                values = values.reshape(*stored[:axis], found, *stored[axis + 1 :])
                return values.T if fortran_order else values

            yield take

    return StoredArray(name, shape, dtype, along, intact)


def npy_array(file: Member, scratch: Scratch, name: str = "") -> StoredArray:
    """The array of a .npy file."""
    try:
        with file.open() as opened:
            header = read_npy_header(opened)
    except (ValueError, *DAMAGE) as error:
        cause = str(error) or "it is cut off"
        raise ValueError(f"{file.name} is not a readable .npy array: {cause}") from None
    shape, fortran_order, dtype, offset = header
    return flat_array(name, shape, dtype, fortran_order, file, offset, scratch)


def npz_arrays(archive: Archive, scratch: Scratch) -> list[StoredArray]:
    """The arrays of a .npz file, but for one whose very header was cut off."""
    arrays, errors = [], []
    for path in archive.ending_in(".npy"):
        try:
            arrays.append(npy_array(archive.find(path), scratch, path.with_suffix("").as_posix()))
        except ValueError as error:
            errors.append(error)
    if errors and not arrays:
        raise errors[0]
    if errors:
        log.warning(str(errors[0]))
    return arrays
