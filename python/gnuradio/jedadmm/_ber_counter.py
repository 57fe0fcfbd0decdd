"""The bit error counter block."""

import math
import threading

import numpy as np

from gnuradio import gr
from gnuradio.jedadmm._block import Block, Ports
from jedadmm import _checks


class ber_counter(Block):
    """Counts the bits that differ between what K users sent and what was detected.

    Inputs 0 to K − 1 take the bits sent, and K to 2K − 1 the bits detected: the lowest bit of each
    byte. They are compared in step, so no frame may be missing from either. The one output is
    optional, and gives the BER of each window as a float.

    Args:
        users: K.
        window: the bits of each user in one output value.
        vector_in: two ports of K-vectors, sent and detected, in place of 2K ports.
    """

    def __init__(self, users: int = 1, window: int = 100_000, *, vector_in: bool = False) -> None:
        users = _checks.integer("users", users, 1, _checks.MAX_USERS)
        window = _checks.integer("window", window, 1, unit="bits")
        side = Ports(users, np.uint8, _checks.flag("vector_in", vector_in))
        output = gr.py_io_signature(0, 1, [np.float32])
        super().__init__("jedadmm ber_counter", 2 * side.signature, output)
        self._side, self._window = side, window
        self._counting = threading.Lock()
        self._window_len = self._window_errors = 0
        self.reset()

    def bits(self) -> int:
        """The bits compared since the last `reset`, of all users together."""
        return self._length * self._side.count

    def errors(self) -> int:
        """The bits that differed, of all users together."""
        return sum(self.user_errors())

    def user_errors(self) -> list[int]:
        """The bits that differed, for each user."""
        with self._counting:
            return self._errors.tolist()

    def ber(self) -> float:
        """`errors() / bits()`; NaN before the first bit."""
        with self._counting:
            return int(self._errors.sum()) / self.bits() if self._length else math.nan

    def reset(self) -> None:
        """Count from zero, also while running."""
        with self._counting:
            self._length, self._errors = 0, np.zeros(self._side.count, np.int64)

    def _restart(self) -> None:
        self._window_len = self._window_errors = 0

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(map(len, inputs))
        if outputs:
            count = min(count, len(outputs[0]) * self._window - self._window_len)
        sent, detected = np.empty((2, self._side.count, count), np.uint8)
        self._side.read(inputs[: len(inputs) // 2], sent)
        self._side.read(inputs[len(inputs) // 2 :], detected)
        wrong = (sent ^ detected) & 1
        errors = [np.count_nonzero(row) for row in wrong]
        with self._counting:
            self._length += count
            self._errors += errors
        self.gateway.consume_each(count)
        return self._write_windows(wrong, outputs[0]) if outputs else 0

    def _write_windows(self, wrong: np.ndarray, output: np.ndarray) -> int:
        running = self._window_errors + np.cumsum(wrong.sum(0, dtype=np.uint16), dtype=np.int64)
        at_ends = np.append(0, running[self._window - self._window_len - 1 :: self._window])
        output[: len(at_ends) - 1] = np.diff(at_ends) / (self._window * self._side.count)
        self._window_errors = int(running[-1] - at_ends[-1])
        self._window_len = (self._window_len + len(running)) % self._window
        return len(at_ends) - 1
