"""From a packet's LLRs to its payload and posterior LLRs; the reference of lib/coding/decoder.h.

1. Descramble, round, and undo the interleaving and the rate matching.
2. Min-sum, which is quick and does not depend on the LLRs' scale.
3. Sum-product on the blocks that are left, which is stronger and gives calibrated posteriors. If
   every block is a codeword but the CRC fails, they are all left.
4. A packet passes if each block meets the checks of the code's core, and the CRC agrees.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._coding.layered import FILLER, STEPS, Layered, min_sum, sum_product
from jedadmm._coding.packet_code import CRC_LEN, PacketCode, user_numbers

ITERATIONS = 20
MAX_INPUT = 15  # well below the largest message, so that the checks can overrule any LLR
MAX_LLR = 30  # of the extrinsic output
CERTAIN = 2 * MAX_LLR  # the posterior of a packet that passed


class Decoded(NamedTuple):
    """The decoder's output.

    Attributes:
        posterior: float32 (..., K, E), in the order sent: the input plus the extrinsic LLRs, or
            ±CERTAIN where the packet passed.
        payload: uint8 (..., K, payload_len); a guess where the packet did not pass.
        crc_ok: bool (..., K).
    """

    posterior: np.ndarray
    payload: np.ndarray
    crc_ok: np.ndarray


def checked_llr(llr: ArrayLike, users: int, coded_bits: int) -> np.ndarray:
    """Return `llr` as dense float32 (..., K, E)."""
    array = np.asarray(llr)
    if array.dtype.kind not in "fi":
        raise TypeError(f"llr must hold real, signed numbers, not {array.dtype}")
    if array.shape[-2:] != (users, coded_bits):
        raise ValueError(f"llr must have shape (..., {users}, {coded_bits}), not {array.shape}")
    with np.errstate(over="ignore"):
        return np.require(array, np.float32, ["C", "A"])


class PacketDecoder:
    """Decodes the packets of K users, in one round or several.

    `users` is K, or lists the users' numbers. With `keep_messages`, sum-product goes on in each
    round from where it stopped in the last.
    """

    def __init__(
        self, code: PacketCode, users: int | Sequence[int], keep_messages: bool = False
    ) -> None:
        self.code, self.users = code, user_numbers(users)
        self._keep_messages = _checks.flag("keep_messages", keep_messages)
        self._layered = Layered(code.ldpc)
        self._messages = np.empty(0, np.int16)

    def decode(
        self, llr: ArrayLike, iterations: int = ITERATIONS, previous: Decoded | None = None
    ) -> Decoded:
        """Decode LLRs (..., K, E) in the order sent. Positive means 1, and NaN is an erasure.

        For a later round on the same packets, give the last one's result as `previous`: packets
        that passed there keep their output, and cost nothing.
        """
        code, users = self.code, len(self.users)
        given = checked_llr(llr, users, code.coded_bits)
        iterations = _checks.integer("iterations", iterations, 1, _checks.MAX_ITERATIONS)
        if previous is not None and previous.posterior.shape != given.shape:
            raise ValueError(f"previous is of shape {previous.posterior.shape}, not {given.shape}")
        packets = given.size // code.coded_bits
        shape = *self._layered.bits.shape, packets, code.blocks
        if previous is None or not self._keep_messages or self._messages.shape != shape:
            self._messages = np.zeros(shape, np.int16)
        if previous is None:
            payload = np.zeros((*given.shape[:-1], code.payload_len), np.uint8)
            previous = Decoded(given, payload, np.zeros(given.shape[:-1], bool))
        result = Decoded(*(array.copy() for array in previous))
        is_open = ~result.crc_ok
        if is_open.any():
            decoded = self._decode(given[is_open], np.flatnonzero(is_open), iterations)
            for array, part in zip(result, decoded, strict=True):
                array[is_open] = part
        return result

    def _decode(self, llr: np.ndarray, packets: np.ndarray, iterations: int) -> Decoded:
        """Decode the packets whose flat indices are `packets`, from LLRs (packets, E)."""
        code, layered = self.code, self._layered
        rows = packets % len(self.users)
        users = tuple(self.users[row] for row in rows)
        llr = np.where(np.isnan(llr), np.float32(0), llr)
        sign = 2 * code.scrambler(self.users)[rows].astype(np.int16) - 1
        halves = (np.clip(llr, -MAX_INPUT, MAX_INPUT) * np.float32(2 * STEPS)).astype(np.int16)
        rounded = sign * ((halves + (halves > 0)) >> 1)
        channel = self._undo_rate_matching(rounded)
        # Fewer LLRs than unknown bits cannot tell a packet, whatever the CRC would say.
        heard = np.count_nonzero(rounded, axis=1) >= 8 * (code.payload_len + CRC_LEN)

        posterior, is_codeword = channel.copy(), np.zeros(channel.shape[1:], bool)
        left = np.repeat(heard[:, None], code.blocks, axis=1)
        fresh = np.zeros((*layered.bits.shape, left.sum()), np.int16)
        posterior[:, left], is_codeword[left] = layered.run(
            min_sum, channel[:, left], fresh, iterations
        )
        misled = is_codeword.all(axis=1) & ~self._read(posterior, users)[1]
        left &= ~is_codeword | misled[:, None]
        packet, block = np.nonzero(left)
        messages = self._messages[:, :, packets[packet], block]
        posterior[:, left], _ = layered.run(sum_product, channel[:, left], messages, iterations)
        self._messages[:, :, packets[packet], block] = messages

        message, crc_ok = self._read(posterior, users)
        crc_ok &= heard & ~layered.failed_checks(posterior, core_only=True).any(axis=1)
        beliefs = posterior.transpose(1, 2, 0).reshape(len(llr), -1)[:, code.source]
        extrinsic = np.clip(beliefs - rounded, -MAX_LLR * STEPS, MAX_LLR * STEPS)
        soft = llr + (sign * extrinsic).astype(np.float32) / STEPS
        exact = code.unscrambled(message[crc_ok])
        soft[crc_ok] = sign[crc_ok] * np.where(exact, -CERTAIN, CERTAIN)
        return Decoded(soft, message[:, : code.payload_len], crc_ok)

    def _undo_rate_matching(self, llr: np.ndarray) -> np.ndarray:
        """LLRs (packets, E) to those of the codewords' bits: (length, packets, blocks)."""
        code, ldpc = self.code, self.code.ldpc
        size = code.blocks * ldpc.length
        sums = np.array([np.bincount(code.source, row, size) for row in llr], np.int16)
        channel = sums.reshape(len(llr), code.blocks, ldpc.length).transpose(2, 0, 1).copy()
        channel[ldpc.info_bits : ldpc.parity_start] = FILLER
        return channel

    def _read(self, posterior: np.ndarray, users: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Each packet's bytes, and whether its CRC agrees."""
        bits = posterior[: self.code.ldpc.info_bits].transpose(1, 2, 0) < 0
        message = np.packbits(bits.reshape(len(users), -1), axis=1)
        crc = self.code.crc(message[None, :, :-CRC_LEN], users)[0]
        return message, (crc == message[:, -CRC_LEN:]).all(axis=1)
