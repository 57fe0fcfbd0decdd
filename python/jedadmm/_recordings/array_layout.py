"""Which array of a file holds the samples, and which of its axes are time, antennas and I/Q."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jedadmm import _checks
from jedadmm._recordings.containers import generated, log
from jedadmm._recordings.datatypes import Datatype
from jedadmm._recordings.recording import Dataset, check_rate
from jedadmm._recordings.stored_arrays import StoredArray

_RATE_NAME = re.compile(
    r"(.*/)?(f_?s|sr|(rx_?|samp(le|ling)?_?)?rate|sampling_?freq(uency)?)(_?hz)?"
)
_REAL_NAMES, _IMAGINARY_NAMES = ("real", "re", "r", "i"), ("imag", "im", "i", "q")
_SIDE_SHARE = 1 / 8  # an array below this share of the largest is taken for a channel or the like
_BLOCK_VALUES = 1 << 16
_LEAST_BLOCK = 4096  # samples; each block of an array whose rows are antennas takes N reads


@dataclass(frozen=True)
class ArrayOptions:
    """What the user says of the arrays. Axes count from 0, or from the end if negative.

    Attributes:
        variables: the names of the arrays to read, in the order of their antennas.
        time_axis: by default the longer one, unless only the shorter leaves `antennas`.
        iq_axis: along which I and Q take turns in a real array; by default one of length 2.
        antennas: how many each array is expected to hold.
        interleaved: whether they take turns in a vector, and I and Q in a real one.
    """

    variables: Sequence[str] = ()
    time_axis: int | None = None
    iq_axis: int | None = None
    antennas: int | None = None
    interleaved: bool = False


def array_datasets(file: str, arrays: list[StoredArray], options: ArrayOptions) -> list[Dataset]:
    """The samples among the `arrays` of the file so named."""
    rate = _sample_rate(file, arrays)
    chosen = _choose(file, arrays, options)
    _checks.integer(f"the number of arrays in {file}", len(chosen), 1, _checks.MAX_ANTENNAS)
    if len(chosen) > 1:  # then the count of antennas says nothing of any one array
        options = replace(options, antennas=None)
    return [_dataset(f"{file}: {a.name}" if a.name else file, a, options, rate) for a in chosen]


def _sample_rate(file: str, arrays: list[StoredArray]) -> float | None:
    rates = {}
    for array in arrays:
        if (
            array.size == 1
            and array.dtype.kind in "iuf"
            and _RATE_NAME.fullmatch(array.name.lower())
        ):
            rates[array.name] = array.scalar()
    if len(set(rates.values())) > 1:
        log.warning(f"{file} has several sample rates ({', '.join(rates)}); give --sample-rate")
        return None
    for name, rate in rates.items():
        try:
            return check_rate(name, rate)
        except ValueError as error:
            log.warning(f"{file}: {error}; it is not taken as the sample rate")
    return None


def _fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields that are I and Q, in a structured type of two numbers."""
    names = dtype.names or ()
    if len(names) != 2 or any(dtype[name].kind not in "iuf" for name in names):
        return None
    first, second = names
    swapped = first.lower() in _IMAGINARY_NAMES and second.lower() in _REAL_NAMES
    return (second, first) if swapped else (first, second)


def _is_complex(array: StoredArray) -> bool:
    return array.dtype.kind == "c" or _fields(array.dtype) is not None


def _listed(arrays: list[StoredArray]) -> str:
    names = [f"{array.name} {array.shape}".strip() for array in arrays[:8]]
    return ", ".join(names + ["..."] * (len(arrays) > 8))


def _choose(file: str, arrays: list[StoredArray], options: ArrayOptions) -> list[StoredArray]:
    numeric = [a for a in arrays if a.size > 1 and (_is_complex(a) or a.dtype.kind in "iuf")]
    if not numeric:
        raise ValueError(
            f"{file} holds no array of samples; it may be cut off, or they may be in a cell, a "
            "structure or an object array, which are not read"
        )
    by_name = {array.name: array for array in numeric}
    if options.variables and "" not in by_name:
        for name in options.variables:
            if name not in by_name:
                raise ValueError(f"{file} has no array {name!r}; it has {_listed(numeric)}")
        return [by_name[name] for name in dict.fromkeys(options.variables)]

    largest = max(array.size for array in numeric)
    large = [array for array in numeric if array.size >= _SIDE_SHARE * largest]
    likely = [a for a in large if _is_complex(a)] or [a for a in large if 2 in a.shape] or large
    if len(likely) == 1:
        if others := [a for a in numeric if a is not likely[0] and _is_complex(a)]:
            log.warning(f"{file}: read {_listed(likely)}, not {_listed(others)}; see --variable")
        return likely
    kinds = {(re.sub(r"\d+", "#", array.name), array.shape) for array in likely}
    is_vector = likely[0].size == max(likely[0].shape)
    if len(kinds) == 1 and is_vector and _is_complex(likely[0]):  # such as ant0, ant1, ...
        likely.sort(key=lambda array: [int(digits) for digits in re.findall(r"\d+", array.name)])
        log.warning(f"{file}: read {_listed(likely)} as an antenna each; see --variable")
        return likely
    raise ValueError(
        f"{file} holds several arrays that may be the samples: {_listed(likely)}; choose with "
        "--variable, once for each if they are antennas"
    )


def _axis(flag: str, axis: int, shape: Sequence[int]) -> int:
    return _checks.integer(flag, axis, -len(shape), len(shape) - 1) % len(shape)


def _iq_axis(name: str, shape: tuple[int, ...], options: ArrayOptions) -> int:
    """The axis of a real array along which I and Q take turns."""
    if options.iq_axis is not None:
        axis = _axis("--iq-axis", options.iq_axis, shape)
        if shape[axis] % 2:
            raise ValueError(f"{name} has shape {shape}, so --iq-axis {axis} cannot hold pairs")
        return axis
    pairs = [axis for axis, length in enumerate(shape) if length == 2]
    if len(pairs) > 1:
        log.warning(f"{name} has shape {shape}: took axis {pairs[-1]} for I and Q; see --iq-axis")
    if pairs:
        return pairs[-1]
    if options.interleaved and math.prod(shape) == max(shape) and not max(shape) % 2:
        return shape.index(max(shape))
    if options.interleaved and options.antennas and 2 * options.antennas == min(shape):
        return shape.index(min(shape))
    raise ValueError(
        f"{name} is real-valued, with shape {shape}; complex (I/Q) samples are needed. If I and Q "
        "take turns along an axis, give --iq-axis"
    )


def _time_axis(name: str, shape: list[int], options: ArrayOptions) -> int:
    """`shape` counts complex values."""
    if options.time_axis is not None:
        return _axis("--time-axis", options.time_axis, shape)
    size, longest = math.prod(shape), max(shape)
    axes = [axis for axis, length in enumerate(shape) if length > 1]
    if len(axes) > 2:
        raise ValueError(
            f"{name} has shape {tuple(shape)}; save it as (antennas, time) or (time, antennas)"
        )
    fitting = [axis for axis in axes if len(axes) == 2 and size // shape[axis] == options.antennas]
    likely = fitting or [axis for axis, length in enumerate(shape) if length == longest]
    if len(likely) > 1 and longest > 1:
        raise ValueError(f"{name} has shape {tuple(shape)}; say which is time with --time-axis")
    return likely[0]


def _dataset(name: str, array: StoredArray, options: ArrayOptions, rate: float | None) -> Dataset:
    shape, fields = list(array.shape), _fields(array.dtype)
    iq_axis = None if _is_complex(array) else _iq_axis(name, array.shape, options)
    if iq_axis is not None:
        shape[iq_axis] //= 2
    time_axis = _time_axis(name, shape, options)
    channels = math.prod(shape) // shape[time_axis]
    step = 2 if iq_axis == time_axis else 1  # entries of the time axis for each sample
    if channels == 1 and options.interleaved and options.antennas:
        channels, step = options.antennas, step * options.antennas
    if channels > _checks.MAX_ANTENNAS:
        raise ValueError(
            f"{name} has shape {array.shape}, so {channels:,} antennas; the limit is "
            f"{_checks.MAX_ANTENNAS:,}"
        )
    part = array.dtype[fields[0]] if fields else np.zeros(0, array.dtype).real.dtype
    if part.itemsize not in ((4, 8) if part.kind == "f" else (1, 2, 4)):
        part = np.dtype(np.float32)
    datatype = Datatype.of_parts(part, name)

    def pairs(values: np.ndarray) -> np.ndarray:
        """The same values, with I and Q on a further last axis."""
        if iq_axis is not None:
            split = (*values.shape[:iq_axis], -1, 2, *values.shape[iq_axis + 1 :])
            return np.moveaxis(values.reshape(split), iq_axis + 1, -1)
        parts = [values[field] for field in fields] if fields else [values.real, values.imag]
        return np.stack(parts, -1)

    length = array.intact(time_axis) // step
    if not length and channels > 1:
        raise ValueError(f"{name} is cut off, so that not every antenna has a sample")

    def chunks() -> Iterator[bytes]:
        block = max(_BLOCK_VALUES // channels, _LEAST_BLOCK) if channels > 1 else _LEAST_BLOCK
        with array.along(time_axis) as take:
            while count := (values := take(block * step)).shape[time_axis] // step:
                whole = values[(slice(None),) * time_axis + (slice(count * step),)]
                with np.errstate(over="ignore", invalid="ignore"):
                    ordered = np.moveaxis(pairs(whole), time_axis, 0).astype(part, "C")
                yield ordered.tobytes()

    file = generated(name, length * channels * datatype.size, chunks)
    promised = array.shape[time_axis] // step
    return Dataset(file, datatype, channels, promised=promised, sample_rate=rate)
