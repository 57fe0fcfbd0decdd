"""Finding the frames in antenna streams that arrive in any pieces.

    buffer → array's corrections → search → acquisition → tracking → ledger
                    ↑                                         │
                    └────────── calibration ← symptoms ───────┘

The top row's stages are in sync/, the array's in array/, and burst_loop.py runs them.
"""

import numpy as np

from jedadmm._radio.burst_loop import BurstLoop
from jedadmm._radio.sync.buffer import Samples
from jedadmm._radio.sync.ledger import FoundFrame
from jedadmm._radio.waveform import Waveform
from jedadmm._signal.formats import frame_items
from jedadmm._warnings import SparseWarnings, Warn

__all__ = ["FoundFrame", "Synchronizer"]


class Synchronizer:
    """`feed` it the antennas' samples, and `take` the frames. Lost frames come out as zeros."""

    def __init__(self, waveform: Waveform, antennas: int, warn: Warn | None = None) -> None:
        self._items, self._antennas = frame_items(waveform.fmt), waveform.check_antennas(antennas)
        self._loop = BurstLoop(waveform, self._antennas, warn or SparseWarnings())
        self._ledger = self._loop.ledger

    @property
    def waiting(self) -> int:
        """The frames that `take` can give."""
        return len(self._ledger.queue)

    @property
    def received(self) -> int:
        """The frames received so far."""
        return self._ledger.received

    @property
    def lost(self) -> int:
        """The frames lost so far."""
        return self._ledger.lost

    @property
    def damaged(self) -> int:
        """The preambles since the last good frame whose markers did not fit."""
        return self._ledger.damaged

    @property
    def partial(self) -> bool:
        """Whether the search has found a burst that is not complete."""
        return self._loop.partial

    @property
    def nearly_complete(self) -> bool:
        """Whether a burst is held back that `flush` may give, should the stream end here."""
        return self._loop.nearly_complete

    @property
    def horizon(self) -> int:
        """No burst that is yet to be found begins before this sample."""
        return self._loop.horizon

    def feed(self, samples: Samples) -> None:
        """Take the stream's next samples, and find the frames that they complete."""
        self._loop.feed(samples)

    def flush(self) -> None:
        """At the end of the stream, try a burst that is `nearly_complete` as it is."""
        if self.nearly_complete:
            self.finish()

    def finish(self) -> None:
        """End the stream, and find out whether it ends in a `partial` burst."""
        self._loop.finish()

    def take(self, most: int) -> tuple[np.ndarray, list[FoundFrame]]:
        """Up to `most` frames (N, F, items)."""
        taken = self.take_each(most)
        cuts = np.empty((self._antennas, len(taken), self._items), np.complex64)
        for index, (_, cut) in enumerate(taken):
            cuts[:, index] = 0 if cut is None else cut
        return cuts, [frame for frame, _ in taken]

    def take_each(self, most: int) -> list[tuple[FoundFrame, np.ndarray | None]]:
        """The same with no copy: each frame with its cut (N, items), or None if it was lost."""
        return [self._ledger.queue.popleft() for _ in range(min(most, self.waiting))]
