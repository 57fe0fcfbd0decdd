"""Noticing that a receiver cannot keep up with its source.

A receiver is behind if, for a while, it is at work most of the time and its input waits for it.
That is as it should be with a file. So it also takes a sample rate that the receiver falls short
of, or else signs that samples were dropped.
"""

import time
from collections.abc import Callable

WINDOW_SECONDS = 2.0
_BUSY = 0.6  # of that time; a receiver that is held up from downstream is not
_BACKLOG = 0.25  # of the input buffer, that waits on average
_SHORT = 0.95  # of the sample rate
_LOSSES = 2


class Pace:
    """Logs once, with the `remedy`. The input buffer holds `buffer_items`.

    Attributes:
        busy: the seconds at work so far, which each of the receiver's blocks adds to.
    """

    def __init__(
        self,
        log: Callable[[str], None],
        buffer_items: int,
        remedy: str,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._log, self._buffer_items, self._remedy, self._now = log, buffer_items, remedy, now
        self._said = False
        self.restart()

    def restart(self) -> None:
        """Forget all but whether it has warned."""
        self.busy, self._losses = 0.0, 0
        self._began: float | None = None
        self._taken = self._waiting = self._calls = 0

    def note_losses(self, count: int) -> None:
        """Take signs that the source has dropped samples."""
        self._losses += count

    def note(self, waiting: int, taken: int, rate: float | None) -> None:
        """Of the items `waiting` some were `taken`. `rate` is the source's, if it is known."""
        if self._said or not taken:
            return
        if self._began is None:  # the first piece's stamp, and its wait, mean nothing
            self.restart()
            self._began = self._now()
            return
        self._taken, self._waiting = self._taken + taken, self._waiting + waiting
        self._calls += 1
        if (seconds := self._now() - self._began) >= WINDOW_SECONDS:
            self._judge(seconds, rate)
            self.restart()

    def _judge(self, seconds: float, rate: float | None) -> None:
        backlog = self._waiting / (self._calls * self._buffer_items)
        if self.busy < _BUSY * seconds or backlog < _BACKLOG:
            return
        speed = self._taken / seconds
        if rate and speed < _SHORT * rate:
            problem = f"of the stream's {rate / 1e6:.3g}, so a live source loses samples"
        elif not rate and self._losses >= _LOSSES:
            problem = "and the source is dropping samples"
        else:
            return
        self._said = True
        self._log(
            f"cannot keep up: it takes {speed / 1e6:.3g} MS/s {problem}. Lower the sample rate, "
            f"{self._remedy}, or record to a file and run `jedadmm decode`. "
            "`jedadmm doctor --speed` prints the rate that this machine sustains"
        )
