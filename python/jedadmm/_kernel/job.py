"""The structure of lib/job.h, and the one place where everything that crosses into C is checked."""

import math
from ctypes import Structure, addressof, c_double, c_int32, c_int64, c_void_p
from typing import Any

import numpy as np

from jedadmm import _checks

JED_U_ADMM, AUTO = 3, 4  # as in lib/job.h
_NETWORK_HEAD, _LAYER_SIZE = 3, 11  # as in lib/algorithms/jed_u_admm.h
_LEAST_SMOOTHED = 8  # subcarriers, as in lib/few_users/lanes.h
MAX_PATHS, _MAX_RUNS = 256, 64
GEOMETRIES = {1: (2, 1), **{2 * n: (1 << n, 1 << n) for n in range(1, 7)}}  # levels of I and Q


def takes_few_users(antennas: int, users: int, bits_per_symbol: int) -> bool:
    """Whether a link is within the limits of lib/few_users/frame.h."""
    return users <= 4 and users <= antennas <= 16 and bits_per_symbol in (2, 4, 6)


def fields(kind: type, names: str) -> list[tuple[str, type]]:
    """Entries of a structure's `_fields_`, all of one type."""
    return [(name, kind) for name in names.split()]


class Job(Structure):
    """Sizes, settings, and the addresses of the input and output arrays. See `Template`."""

    _fields_ = (
        *fields(c_int64, "frames"),
        *fields(c_int32, "subcarriers antennas users pilot_len data_len"),
        *fields(c_int32, "level_count bits_per_symbol algorithm iterations track_phase"),
        *fields(c_int32, "em_ep_iterations em_ep_length em_ep_nulling em_ep_lends_noise"),
        *fields(c_int32, "rounds paths searched propagated runs checked_step feedback_rounds"),
        *fields(c_int32, "few_passes window"),
        *fields(c_double, "penalty given_noise min_noise scale_real scale_imag"),
        *fields(c_void_p, "y"),
        *fields(c_int64, "frame_stride subcarrier_stride antenna_stride"),
        *fields(c_void_p, "pilots levels labels points parameters constants code"),
        *fields(c_void_p, "times start_frequency window_start prior"),
        *fields(c_void_p, "symbols equalized bits llr channel noise_var inr_db snr_db valid"),
        *fields(c_void_p, "frequency_offset phase user_errors pilot_errors settled payload crc_ok"),
    )


class Template:
    """All of a job but its frames. Its jobs run without leaving their arrays, and keep them alive.

    The dictionaries are by the names of `Job`'s fields; an array that is not needed may be None.
    """

    def __init__(
        self, numbers: dict[str, Any], arrays: dict[str, Any], constant_count: int
    ) -> None:
        _check_numbers(numbers)
        self._job, self._arrays = Job(**numbers), arrays
        self._layout = _frame_layout(self._job)
        for name, (dtype, shape, needed) in _fixed_layout(self._job, constant_count).items():
            if needed or arrays.get(name) is not None:
                setattr(self._job, name, address(name, arrays.get(name), dtype, shape, 1))
        if arrays.get("code") is not None:
            self._use_code(arrays["code"])
        width = self._job.bits_per_symbol
        if arrays["labels"].min() < 0 or arrays["labels"].max() >> width:
            raise ValueError(f"the kernel needs labels of {width} bits")

    def _use_code(self, code: Any) -> None:
        job = self._job
        bits = job.subcarriers * job.data_len * job.bits_per_symbol
        if job.algorithm != AUTO or (code.users, code.coded_bits) != (job.users, bits):
            raise ValueError(
                f"the kernel needs a code for 'auto', {job.users} users and {bits} bits"
            )
        job.code = addressof(code)
        self._layout["payload"] = np.uint8, (job.users, code.payload_len), 1, True
        self._layout["crc_ok"] = np.bool_, (job.users,), 1, True

    def job(self, y: np.ndarray, arrays: dict[str, Any], window: int = 0) -> Job:
        """The job for y (frames, S, N, T), which may be any view that keeps time dense.

        In the other arrays, any leading axes may stand for the frames and the subcarriers. A
        `window` to smooth over needs the array "window_start".
        """
        job = Job.from_buffer_copy(self._job)
        frame = job.subcarriers, job.antennas, job.pilot_len + job.data_len
        if y.dtype != np.complex64 or y.shape[1:] != frame:
            raise _misfit("y", y, np.complex64, (len(y), *frame))
        if y.strides[3] != y.itemsize or not y.flags.aligned:
            raise ValueError("the kernel needs y aligned, and contiguous in time")
        frames = job.frames = len(y)
        job.y = y.ctypes.data
        job.frame_stride, job.subcarrier_stride, job.antenna_stride = (
            step // 4 for step in y.strides[:3]
        )

        for name, (dtype, shape, each_frame, is_output) in self._layout.items():
            array = arrays.get(name)
            if is_output or array is not None:
                count = frames * each_frame if each_frame else 1
                setattr(job, name, address(name, array, dtype, shape, count, is_output))
        if job.prior and job.algorithm != AUTO:
            raise ValueError("the kernel takes a prior only for 'auto'")
        if window:
            job.window = _checked_window(window, arrays.get("window_start"))
        job.alive = self._arrays, y, arrays
        return job


def address(
    name: str, array: Any, dtype: type, shape: tuple[int, ...], count: int, is_output: bool = False
) -> int:
    """The address of an array that holds `count` blocks of this type and shape, without gaps."""
    if (
        not isinstance(array, np.ndarray)
        or array.dtype != dtype
        or array.shape[array.ndim - len(shape) :] != shape
        or array.size != count * math.prod(shape)
    ):
        raise _misfit(name, array, dtype, (count, *shape))
    flags = array.flags
    if not (flags.c_contiguous and flags.aligned) or (is_output and not flags.writeable):
        raise ValueError(
            f"the kernel needs {name} contiguous, aligned and, if it writes it, writeable"
        )
    return array.__array_interface__["data"][0]


def _checked_window(length: int, starts: Any) -> int:
    carriers = np.arange(0 if starts is None else len(starts))
    if len(carriers) < _LEAST_SMOOTHED or not 2 <= length <= min(len(carriers), _checks.MAX_USERS):
        raise ValueError(f"the kernel cannot smooth {len(carriers)} subcarriers over {length}")
    inside = (starts <= np.minimum(carriers, len(carriers) - length)) & (starts > carriers - length)
    if not (inside | (starts < 0)).all() or starts.max() < 0:
        raise ValueError(
            "the kernel needs each subcarrier inside its window, and that in the frame"
        )
    return length


def _misfit(name: str, array: Any, dtype: type, shape: tuple[int, ...]) -> ValueError:
    found = (
        f"{array.dtype} {array.shape}" if isinstance(array, np.ndarray) else type(array).__name__
    )
    return ValueError(f"the kernel needs {name} as {np.dtype(dtype)} {shape}, not {found}")


def _check_numbers(n: dict[str, Any]) -> None:
    looping = n["algorithm"] == AUTO or n["track_phase"]  # on the whole frame
    length = n["data_len"]
    may_null = n["em_ep_iterations"] and n["users"] < n["antennas"] <= _checks.MAX_USERS
    few = n["algorithm"] == AUTO and takes_few_users(
        n["antennas"], n["users"], n["bits_per_symbol"]
    )
    for name, low, high in (
        ("subcarriers", 1, _checks.MAX_SUBCARRIERS),
        ("antennas", 1, _checks.MAX_ANTENNAS),
        ("users", 1, _checks.MAX_USERS),
        ("pilot_len", n["users"], _checks.MAX_FRAME_LEN),
        ("data_len", 1, _checks.MAX_FRAME_LEN),
        ("algorithm", 0, AUTO),
        ("iterations", 1, _checks.MAX_ITERATIONS),
        ("em_ep_iterations", 1 if looping else 0, _checks.MAX_ITERATIONS),
        ("em_ep_length", length if looping else min(n["em_ep_iterations"], 1), length),
        ("em_ep_nulling", 0, _checks.MAX_ITERATIONS if may_null else 0),
        ("rounds", 0, _checks.MAX_ITERATIONS if n["algorithm"] == AUTO else 0),
        ("runs", 1, min(length, _MAX_RUNS)),
        ("checked_step", 1, n["subcarriers"]),
        ("feedback_rounds", 0, _checks.MAX_ITERATIONS),
        ("few_passes", 0, _checks.MAX_ITERATIONS if few else 0),
        ("paths", 0, MAX_PATHS),
    ):
        if not low <= n[name] <= high:
            raise ValueError(f"the kernel needs {name} between {low} and {high}, not {n[name]}")
    if n["em_ep_length"] != length and n["em_ep_length"] % 16:
        raise ValueError("the kernel needs em_ep_length to be data_len or a multiple of 16")
    if n["paths"] & (n["paths"] - 1):
        raise ValueError(f"the kernel needs paths to be a power of two, not {n['paths']}")
    if GEOMETRIES.get(n["bits_per_symbol"], [None])[0] != n["level_count"]:
        raise ValueError("the kernel needs level_count and bits_per_symbol of BPSK or a square QAM")


def _fixed_layout(job: Job, constant_count: int) -> dict[str, tuple[type, tuple[int, ...], bool]]:
    """Each array's type and shape, and whether the job needs it."""
    table = (_NETWORK_HEAD + _LAYER_SIZE * job.iterations,)
    return {
        "pilots": (np.complex64, (job.users, job.pilot_len), True),
        "levels": (np.float32, (job.level_count,), True),
        "labels": (np.int32, GEOMETRIES[job.bits_per_symbol], True),
        "points": (np.complex64, (1 << job.bits_per_symbol,), True),
        "parameters": (np.float32, table, job.algorithm == JED_U_ADMM),
        "constants": (np.float32, (constant_count,), True),
    }


def _frame_layout(job: Job) -> dict[str, tuple[type, tuple[int, ...], int, bool]]:
    """Each array's type, its blocks' shape, the blocks of a frame, and whether it is an output.

    Outputs are needed, and inputs are not. With no blocks for a frame, one serves all frames.
    """
    users, carriers, length = job.users, job.subcarriers, job.pilot_len + job.data_len
    symbols, bits = (users, job.data_len), (users, job.data_len * job.bits_per_symbol)
    checked = -(-carriers // job.checked_step)
    return {
        "times": (np.float64, (length,), 0, False),
        "start_frequency": (np.float64, (users,), 1, False),
        "window_start": (np.int32, (carriers,), 0, False),
        "prior": (np.float32, bits, carriers, False),
        "symbols": (np.complex64, symbols, carriers, True),
        "equalized": (np.complex64, symbols, carriers, True),
        "bits": (np.uint8, bits, carriers, True),
        "llr": (np.float32, bits, carriers, True),
        "channel": (np.complex64, (job.antennas, users), carriers, True),
        "noise_var": (np.float64, (), carriers, True),
        "inr_db": (np.float32, (), carriers, True),
        "snr_db": (np.float32, (), carriers, True),
        "valid": (np.bool_, (), carriers, True),
        "user_errors": (np.float32, (users, job.runs + 2), carriers, True),
        "pilot_errors": (np.float32, (users, job.pilot_len + 1), checked, True),
        "settled": (np.bool_, (), 1, True),
        "frequency_offset": (np.float32, (users,), 1, bool(job.track_phase)),
        "phase": (np.float32, (users, length), 1, bool(job.track_phase)),
    }
