"""The kernel's steps on tiles of a channel that varies. The structure mirrors lib/varying/job.h."""

import ctypes
import enum
from typing import Any

import numpy as np

from jedadmm import _checks, _kernel
from jedadmm._kernel.job import GEOMETRIES, MAX_PATHS, address, fields

Step = enum.IntEnum("Step", "DETECT FIT TRACK", start=0)

# Each array's type and axes. M counts all tiles and m the chosen ones; G is B / group, P is
# prior_users, W the bits of a symbol, and J and H the spectra's points.
# A step needs the arrays of its line below.
_REAL, _COMPLEX = np.float32, np.complex64
_ARRAYS = {
    "constants": (_REAL, "C"),
    "levels": (_REAL, "I"),
    "labels": (np.int32, "IQ"),
    "y": (_COMPLEX, "MNAB"),
    "data": (_REAL, "MAB"),
    "row_basis": (_REAL, "AD"),
    "column_basis": (_REAL, "LB"),
    "positions": (_REAL, "B"),
    "rotation": (_COMPLEX, "MKAB"),
    "precision": (_COMPLEX, "MNNG"),
    "prior": (_REAL, "MKABW"),
    "coefficients": (_COMPLEX, "MKNDL"),
    "mean": (_COMPLEX, "MKAB"),
    "variance": (_REAL, "MKAB"),
    "weight": (_REAL, "MAB"),
    "leave_one_out": (_REAL, "mAB"),
    "misfit": (_REAL, "mAB"),
    "absorbed": (_REAL, "mAB"),
    "residual": (_COMPLEX, "mNAB"),
    "scatter": (_COMPLEX, "mNNG"),
    "llr": (_REAL, "MKABW"),
    "equalized": (_COMPLEX, "MKAB"),
    "error": (_REAL, "MKAB"),
    "row_tones": (_COMPLEX, "DJ"),
    "column_tones": (_COMPLEX, "LH"),
    "live_antennas": (_REAL, "M"),
    "row_powers": (_REAL, "MKJ"),
    "column_powers": (_REAL, "MPH"),
    "gradient": (_COMPLEX, "MKNDL"),
    "freedom": (_REAL, "m"),
    "channel_error": (_REAL, "mAB"),
    "noise": (_REAL, "M"),
    "doppler": (_REAL, "MK"),
}
_ALWAYS = "constants levels labels y data mean variance weight"
_IN_BASIS = f"{_ALWAYS} row_basis column_basis coefficients"
_SPECTRA = "row_tones column_tones row_powers column_powers"
_NEEDED = {
    Step.DETECT: f"{_IN_BASIS} leave_one_out misfit absorbed".split(),
    Step.FIT: f"{_IN_BASIS} {_SPECTRA} live_antennas gradient freedom".split(),
    Step.TRACK: f"{_ALWAYS} positions noise doppler".split(),
}
_READ_ONLY = "constants", "levels", "labels", "row_basis", "column_basis", "positions"
_MAX_RANK = 256
GROUP = 16  # as in lib/varying/tile.h


class VaryingJob(ctypes.Structure):
    """Sizes, settings, and the addresses of the arrays."""

    _fields_ = (
        ("count", ctypes.c_int64),
        ("chosen", ctypes.c_void_p),
        *fields(ctypes.c_int32, "step antennas users rows columns row_rank column_rank"),
        *fields(ctypes.c_int32, "row_points column_points learning interferers"),
        *fields(ctypes.c_int32, "level_count bits_per_symbol iterations paths group"),
        *fields(ctypes.c_int32, "prior_users first_data opening_len"),
        *fields(ctypes.c_float, "confidence min_noise"),
        *fields(ctypes.c_void_p, " ".join(_ARRAYS)),
    )


def run(
    step: Step,
    chosen: np.ndarray,
    numbers: dict[str, Any],
    arrays: dict[str, Any],
    instruction_set: str,
    threads: int,
) -> None:
    """Run a step on the chosen tiles, whose numbers must rise. The names are the job's."""
    job = VaryingJob(count=len(chosen), step=step, **{"group": GROUP, "prior_users": 1, **numbers})
    tiles, job.antennas, job.rows, job.columns = arrays["y"].shape
    job.users, job.level_count = arrays["mean"].shape[1], len(arrays["levels"])
    if step != Step.TRACK:
        job.row_rank, job.column_rank = arrays["coefficients"].shape[-2:]
    if step == Step.FIT:
        job.row_points = arrays["row_powers"].shape[-1]
        job.prior_users, job.column_points = arrays["column_powers"].shape[-2:]
    _check_numbers(job)
    chosen = chosen.astype(np.int64, copy=False)  # NumPy 1 counts in 32 bits on Windows
    job.chosen = address("chosen", chosen, np.int64, (job.count,), 1)
    if job.count and not (chosen[0] >= 0 and chosen[-1] < tiles and (np.diff(chosen) > 0).all()):
        raise ValueError(f"the kernel needs chosen to rise, from 0 to under {tiles}")

    sizes = dict(zip("MNAB", arrays["y"].shape, strict=True))
    sizes |= dict(zip("IQ", GEOMETRIES[job.bits_per_symbol], strict=True))
    sizes |= {"m": job.count, "K": job.users, "D": job.row_rank, "L": job.column_rank}
    sizes |= {"G": job.columns // job.group, "P": job.prior_users, "W": job.bits_per_symbol}
    sizes |= {"J": job.row_points, "H": job.column_points, "C": len(_kernel.constant_names())}
    needed = _NEEDED[step] + ["equalized", "error"] * (arrays.get("llr") is not None)
    for name, (dtype, axes) in _ARRAYS.items():
        if (array := arrays.get(name)) is not None or name in needed:
            shape = tuple([sizes[axis] for axis in axes])
            setattr(job, name, address(name, array, dtype, shape, 1, name not in _READ_ONLY))

    function, variant = (
        _kernel._loaded().jedadmm_varying,
        _kernel.instruction_sets().index(instruction_set),
    )
    _kernel.check(function(ctypes.byref(job), ctypes.sizeof(job), variant, threads))


def _check_numbers(job: VaryingJob) -> None:
    tracking = job.step == Step.TRACK
    for name, low, high in (
        ("antennas", 1, _checks.MAX_ANTENNAS),
        ("users", 1, _checks.MAX_USERS // 2),
        ("rows", 1, 1 if tracking else _checks.MAX_FRAME_LEN),
        ("row_rank", not tracking, min(job.rows, _MAX_RANK)),
        ("column_rank", not tracking, min(job.columns, _MAX_RANK)),
        ("iterations", tracking, _checks.MAX_ITERATIONS),
        ("group", 1, job.columns),
        ("interferers", 0, 0 if tracking else job.users - 1),
        ("paths", 0, MAX_PATHS),
        ("opening_len", GROUP * tracking, job.columns),
        ("first_data", 0, job.columns - 1),
    ):
        if not low <= (value := getattr(job, name)) <= high:
            raise ValueError(f"the kernel needs {name} between {low:d} and {high}, not {value}")
    if (
        job.columns % GROUP
        or job.opening_len % GROUP
        or (job.group > 1 and job.group % GROUP)
        or job.prior_users not in (1, job.users)
    ):
        raise ValueError(f"the kernel needs columns in groups of {GROUP}, and 1 or K priors")
    if job.paths & (job.paths - 1):
        raise ValueError(f"the kernel needs paths to be a power of two, not {job.paths}")
    if GEOMETRIES.get(job.bits_per_symbol, [None])[0] != job.level_count:
        raise ValueError("the kernel needs levels and bits_per_symbol of BPSK or a square QAM")
