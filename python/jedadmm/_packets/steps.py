"""The receiver's signal processing behind one interface, which the kernel also has."""

from collections.abc import Callable

import numpy as np

from jedadmm._coding.decoder import Decoded, PacketDecoder
from jedadmm._coding.packet_code import PacketCode
from jedadmm._packets import cancel, condition, demodulate, header, search
from jedadmm._packets.pulse import Sync
from jedadmm._packets.track import Track


class Steps:
    """The steps in NumPy; each function that they call describes its own.

    Attributes:
        y: complex64 (N, samples), the samples that they work on. Positions are indices in it.
    """

    def __init__(self, oversampling: int, y: np.ndarray) -> None:
        self.oversampling = oversampling
        self.use(y)

    def use(self, y: np.ndarray) -> None:
        self.y = y

    def condition(self, first: int, end: int) -> int:
        return condition.condition(self.y[:, first:end])

    def search(self, first: int, segments: int, shift: int) -> list[tuple[float, Sync]]:
        return search.search(self.y, first, segments, shift, self.oversampling)

    def acquire(self, sync: Sync) -> tuple[float, float]:
        return search.acquire(self.y, sync, self.oversampling)

    def demodulate(self, track: Track, segments: int, reach: int, models: int) -> None:
        demodulate.demodulate(self.y, track, segments, reach, models, self.oversampling)

    def viterbi(self, llr: np.ndarray) -> int:
        return header.viterbi(llr)

    def decoder(self, code: PacketCode, sender: int) -> Callable[[np.ndarray], Decoded]:
        """A function that decodes one sender's LLRs (1, E)."""
        return PacketDecoder(code, [sender]).decode

    def cancel(self, track: Track) -> float:
        return cancel.cancel(self.y, track, self.oversampling)
