"""The C++ kernel: a plain shared library, called through ctypes, which releases the GIL."""

import ctypes
import functools
import itertools
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from jedadmm._kernel.job import AUTO, Job

_FILE = "libjedadmm_kernel.dll" if os.name == "nt" else "libjedadmm_kernel.so"
COST_WITHOUT = "the NumPy backend takes 10 to 350 times as long, too slow for a live radio"


@functools.cache
def _library() -> ctypes.CDLL | str:
    """The library, or the reason that there is none."""
    path = os.environ.get("JEDADMM_KERNEL") or Path(__file__).with_name(_FILE)
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        return str(error)
    if library.jedadmm_job_size() != ctypes.sizeof(Job):
        return f"{path} was built for another version"
    library.jedadmm_variant.restype = ctypes.c_char_p
    library.jedadmm_constants.restype = ctypes.c_char_p
    library.jedadmm_spin.restype = ctypes.c_double
    return library


def _loaded() -> ctypes.CDLL:
    library = _library()
    if isinstance(library, str):
        raise ImportError(f"the native kernel is not built: {library}")
    return library


@functools.cache
def instruction_sets() -> tuple[str, ...]:
    """The variants that this processor can run, best first; none if the kernel is not built."""
    if isinstance(_library(), str):
        return ()
    names = map(_loaded().jedadmm_variant, itertools.count())
    return tuple(name.decode() for name in itertools.takewhile(bool, names))


@functools.cache
def default_backend() -> str:
    """The name "native" if the kernel is built; otherwise "numpy", with one warning."""
    if instruction_sets():
        return "native"
    logging.getLogger("jedadmm").warning(
        f"the native kernel is not built, and {COST_WITHOUT}; `jedadmm doctor` gives the remedy"
    )
    return "numpy"


def chosen_instruction_set() -> str:
    """The best variant, unless the variable JEDADMM_INSTRUCTION_SET names another."""
    _loaded()
    usable = instruction_sets()
    name = os.environ.get("JEDADMM_INSTRUCTION_SET") or usable[0]
    if name not in usable:
        raise ValueError(f"JEDADMM_INSTRUCTION_SET is {name!r}; this processor runs {usable}")
    return name


@functools.cache
def constant_names() -> tuple[str, ...]:
    """The constants that a job must bring, in order."""
    return tuple(_loaded().jedadmm_constants().decode().replace(",", " ").split())


def constants(values: dict[str, Any]) -> np.ndarray:
    """Those constants as a job brings them."""
    return np.array([values[name] for name in constant_names()], np.float32)


def check(status: int) -> None:
    """Raise what the status of one of the kernel's entry points stands for."""
    if status == 1:
        raise MemoryError("the kernel could not allocate its workspace")
    if status:
        raise ImportError("the native kernel was built for another version")


def detect(job: Job, instruction_set: str, threads: int) -> None:
    """Run a job from a `job.Template`."""
    variant = instruction_sets().index(instruction_set)
    check(_loaded().jedadmm_detect(ctypes.byref(job), variant, threads))


def probe(
    job: Job, instruction_set: str, stage: str, first: bool, values: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Run one stage of `auto` on a job of one valid frame; lib/probe.h lists the stages.

    `values` has names such as "cavity.mean". Returns them all as they are afterwards, flat and in
    float32, with complex numbers as pairs.
    """
    if job.algorithm != AUTO or job.frames != 1:
        raise ValueError("a stage runs on one frame of 'auto'")
    results: dict[str, np.ndarray] = {}
    misfits = []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.POINTER(ctypes.c_float), ctypes.c_int64)
    def exchange(key: bytes, address: Any, count: int) -> bool:
        name, numbers = key.decode(), np.ctypeslib.as_array(address, (count,))
        loading = name in values and name not in results
        results[name] = numbers.copy()
        if loading:
            kind = np.complex64 if np.iscomplexobj(values[name]) else np.float32
            given = np.ascontiguousarray(values[name], kind).ravel().view(np.float32)
            if given.size == count:
                numbers[:] = given
            else:
                misfits.append(f"{name} must have {count} numbers, not {given.size}")
        return loading

    variant = instruction_sets().index(instruction_set)
    status = _loaded().jedadmm_probe(ctypes.byref(job), variant, stage.encode(), first, exchange)
    if status == 1:
        raise MemoryError("the kernel could not allocate its workspace")
    if status or misfits:
        raise ValueError(misfits[0] if misfits else f"this job has no stage {stage!r}")
    return results


def spin(instruction_set: str, steps: int) -> float:
    """Run multiply-adds on registers alone and return the FLOP done: timed, the core's peak."""
    variant = instruction_sets().index(instruction_set)
    return float(_loaded().jedadmm_spin(variant, ctypes.c_int64(steps)))
