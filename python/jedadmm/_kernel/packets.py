"""The kernel's steps of the packet receiver. The structure mirrors lib/packets/job.h."""

import ctypes
import enum
from collections.abc import Callable, Sequence

import numpy as np

from jedadmm import _checks, _kernel
from jedadmm._coding.decoder import ITERATIONS
from jedadmm._coding.packet_code import PacketCode
from jedadmm._kernel.coding import DecodeJob, code_tables
from jedadmm._kernel.job import fields

Step = enum.IntEnum(
    "Step", "CONDITION SEARCH ACQUIRE DEMODULATE VITERBI GIVE CANCEL NOISE", start=0
)
_CONSTANTS = 21


class PacketJob(ctypes.Structure):
    """One receiver's samples, and the arguments and results of its next step."""

    _fields_ = (
        ("constants", ctypes.c_double * _CONSTANTS),
        *fields(ctypes.c_void_p, "y pulses preamble"),
        ("samples", ctypes.c_int64),
        *fields(ctypes.c_int32, "antennas oversampling phases step"),
        *fields(ctypes.c_int64, "first end"),
        *fields(ctypes.c_int32, "segments shift reach models"),
        *fields(ctypes.c_double, "start frequency clock"),
        ("candidates", ctypes.c_void_p),
        ("count", ctypes.c_int64),
        *fields(ctypes.c_double, "value information"),
        *fields(ctypes.c_void_p, "rows llr levels labels"),
        *fields(ctypes.c_int32, "symbols seen level_count width"),
    )


def address(array: np.ndarray) -> int:
    """As `array.ctypes.data`, but several times as fast. The array must be dense and writeable."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))


def _variant(instruction_set: str | None) -> int:
    name, usable = instruction_set or _kernel.chosen_instruction_set(), _kernel.instruction_sets()
    return usable.index(_checks.choice("instruction_set", name, usable))


def new_job(
    constants: Sequence[float], instruction_set: str | None = None
) -> tuple[PacketJob, Callable[[Step], None]]:
    """A job, and the function that runs a step of it."""
    function = _kernel._loaded().jedadmm_packets
    variant = _variant(instruction_set)
    job = PacketJob(tuple(constants))
    reference, size = ctypes.byref(job), ctypes.sizeof(job)

    def run(step: Step) -> None:
        job.step = step
        _kernel.check(function(reference, size, variant))

    return job, run


def packet_decoder(
    code: PacketCode, sender: int, instruction_set: str | None = None
) -> Callable[[np.ndarray], tuple[np.ndarray, bytes | None]]:
    """A function from one packet's float32 LLRs to its posterior and, if it passed, its payload.

    `coding.NativeDecoder` takes longer to check a lone packet than to decode it. This checks
    nothing, and returns the same array each time.
    """
    variant, function = _variant(instruction_set), _kernel._loaded().jedadmm_decode
    posterior, payload = np.empty(code.coded_bits, np.float32), np.empty(code.payload_len, np.uint8)
    crc_ok = np.zeros(1, bool)
    job = DecodeJob(ctypes.pointer(code_tables(code, [sender])), 1, 1, ITERATIONS, False)
    job.posterior, job.payload, job.crc_ok = address(posterior), address(payload), address(crc_ok)

    def decode(llr: np.ndarray) -> tuple[np.ndarray, bytes | None]:
        job.llr = address(llr)
        if function(ctypes.byref(job), variant, 1):
            raise MemoryError("the kernel could not allocate the decoder's workspace")
        return posterior, payload.tobytes() if crc_ok[0] else None

    return decode
