"""The receiver's signal processing behind one interface, which the kernel also has."""

from collections.abc import Callable

import numpy as np

from jedadmm._coding.decoder import PacketDecoder
from jedadmm._coding.packet_code import PacketCode
from jedadmm._packets import cancel, condition, demodulate, header, noise, search
from jedadmm._packets.pulse import Sync
from jedadmm._packets.search import Found
from jedadmm._packets.track import Track, give

# From LLRs to posterior LLRs, and the payload if it passed.
Decode = Callable[[np.ndarray], tuple[np.ndarray, bytes | None]]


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

    def search(self, first: int, segments: int, shift: int) -> Found:
        return search.search(self.y, first, segments, shift, self.oversampling)

    def acquire(self, sync: Sync) -> tuple[float, float]:
        return search.acquire(self.y, sync, self.oversampling)

    def demodulate(self, track: Track, segments: int, reach: int, models: int) -> None:
        demodulate.demodulate(self.y, track, segments, reach, models, self.oversampling)

    def viterbi(self, llr: np.ndarray) -> int:
        return header.viterbi(llr)

    def decoder(self, code: PacketCode, sender: int) -> Decode:
        decoder = PacketDecoder(code, [sender])

        def decode(llr: np.ndarray) -> tuple[np.ndarray, bytes | None]:
            posterior, payload, crc_ok = decoder.decode(llr[None])
            return posterior[0], payload.tobytes() if crc_ok[0] else None

        return decode

    def give(self, track: Track, llr: np.ndarray) -> None:
        give(track, llr)

    def cancel(self, track: Track) -> float:
        return cancel.cancel(self.y, track, self.oversampling)

    def noise_power(self, first: int, end: int) -> float:
        return noise.noise_power(self.y[:, first:end])
