"""The kernel's packet decoder. The structures mirror lib/coding/code.h."""

import ctypes
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks, _kernel
from jedadmm._coding.decoder import ITERATIONS, Decoded, checked_llr
from jedadmm._coding.packet_code import PacketCode, user_numbers
from jedadmm._kernel.job import fields

_SIZES = "users coded_bits payload_len blocks block_len lifting info_columns layers"
_TABLES = "layer_starts edges source scrambler user_numbers"


class CodeTables(ctypes.Structure):
    """`PacketCode` in C++. It owns the arrays that it points to; keep it while they are used."""

    _fields_ = (
        *fields(ctypes.c_int32, _SIZES),
        *fields(ctypes.c_void_p, _TABLES),
    )


class DecodeJob(ctypes.Structure):
    """Some packets' LLRs, and where their results go."""

    _fields_ = (
        ("code", ctypes.POINTER(CodeTables)),
        ("packets", ctypes.c_int64),
        *fields(ctypes.c_int32, "rounds iterations keep_messages"),
        *fields(ctypes.c_void_p, "llr posterior payload crc_ok"),
    )


def code_tables(code: PacketCode, users: int | Sequence[int]) -> CodeTables:
    """Describe a code to the kernel, for K users or for those whose numbers are listed."""
    numbers, ldpc = user_numbers(users), code.ldpc
    arrays = (
        np.cumsum([0, *map(len, ldpc.layers)], dtype=np.int32),
        np.concatenate(ldpc.layers).astype(np.int32),
        np.ascontiguousarray(code.source, np.int32),
        np.ascontiguousarray(code.scrambler(numbers), np.uint8),
        np.array(numbers, np.uint32),
    )
    tables = CodeTables(
        *(len(numbers), code.coded_bits, code.payload_len, code.blocks, code.block_len),
        *(ldpc.lifting, ldpc.parity_start // ldpc.lifting, len(ldpc.layers)),
        *(array.ctypes.data for array in arrays),
    )
    tables.arrays = arrays
    return tables


class NativeDecoder:
    """Decodes batches of packets in the kernel, as `_coding.decoder.PacketDecoder` does.

    It holds no state between calls, so threads may share it.
    """

    def __init__(
        self,
        code: PacketCode,
        users: int | Sequence[int],
        threads: int = 1,
        instruction_set: str | None = None,
    ) -> None:
        self.code, self.users = code, user_numbers(users)
        self._threads = _checks.integer("threads", threads, 1, _checks.MAX_THREADS)
        name, usable = (
            instruction_set or _kernel.chosen_instruction_set(),
            _kernel.instruction_sets(),
        )
        self._variant = usable.index(_checks.choice("instruction_set", name, usable))
        self._tables = code_tables(code, self.users)

    def decode(self, llr: ArrayLike, iterations: int = ITERATIONS, soft: bool = True) -> Decoded:
        """Decode LLRs (..., K, E) once. Without `soft`, the posterior is empty: (..., K, 0)."""
        return self.decode_rounds(self._checked(llr)[None], iterations, soft=soft)

    def decode_rounds(
        self, llr: ArrayLike, iterations: int, keep_messages: bool = False, soft: bool = True
    ) -> Decoded:
        """Give each packet its LLRs (rounds, ..., K, E), round by round, until it passes."""
        given = self._checked(llr)
        if given.ndim < 3 or not len(given):
            raise ValueError(
                f"llr must have a first axis of rounds, but its shape is {given.shape}"
            )
        packets = given.shape[1:-1]
        out = Decoded(
            np.empty((*packets, self._tables.coded_bits if soft else 0), np.float32),
            np.empty((*packets, self._tables.payload_len), np.uint8),
            np.empty(packets, bool),
        )
        job = DecodeJob(
            ctypes.pointer(self._tables),
            out.crc_ok.size,
            _checks.integer("rounds", len(given), 1, _checks.MAX_ITERATIONS),
            _checks.integer("iterations", iterations, 1, _checks.MAX_ITERATIONS),
            _checks.flag("keep_messages", keep_messages),
            given.ctypes.data,
            out.posterior.ctypes.data if soft else None,
            out.payload.ctypes.data,
            out.crc_ok.ctypes.data,
        )
        library = _kernel._loaded()
        if not hasattr(library, "jedadmm_decode"):
            raise ImportError("the native kernel was built for another version")
        if library.jedadmm_decode(ctypes.byref(job), self._variant, self._threads):
            raise MemoryError("the kernel could not allocate the decoder's workspace")
        return out

    def _checked(self, llr: ArrayLike) -> np.ndarray:
        return checked_llr(llr, self._tables.users, self._tables.coded_bits)
