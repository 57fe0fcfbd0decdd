"""Each user's packet, for the algorithms that decode once."""

from collections.abc import Sequence

import numpy as np

from jedadmm import _kernel
from jedadmm._coding.decoder import ITERATIONS, Decoded, PacketDecoder
from jedadmm._kernel.coding import NativeDecoder
from jedadmm._receiver.detection import Detection
from jedadmm._signal.formats import Format


class FrameDecoder:
    """The decoder of a coded format: the kernel's, unless the backend is NumPy or it is not built.

    `senders` are the numbers of the format's users. It holds no state between calls, so threads
    may share it.
    """

    def __init__(self, fmt: Format, senders: Sequence[int], backend: str, threads: int) -> None:
        assert fmt._code is not None
        self._code, self._senders, self._carriers = fmt._code, senders, fmt.subcarriers or 1
        native = backend != "numpy" and _kernel.instruction_sets()
        self._native = NativeDecoder(self._code, senders, threads) if native else None

    def reference(self) -> PacketDecoder:
        """A decoder in NumPy, for one thread."""
        return PacketDecoder(self._code, self._senders)

    def decode_llr(self, llr: np.ndarray, iterations: int = ITERATIONS) -> Decoded:
        """Decode LLRs (..., K, E), with the posterior."""
        return (self._native or self.reference()).decode(llr, iterations)

    def decode(self, out: Detection, prior: np.ndarray | None, frames: np.ndarray | slice) -> None:
        """Fill in those frames' `payload` and `crc_ok`. With a `prior`, the LLRs are extrinsic."""
        assert out.payload is not None
        assert out.crc_ok is not None
        llr = out.llr.reshape(-1, self._carriers, *out.llr.shape[-2:])
        llr = (llr if prior is None else llr + prior)[frames].swapaxes(1, 2)
        llr = llr.reshape(len(llr), out.crc_ok.shape[-1], self._code.coded_bits)
        decoded = (
            self._native.decode(llr, soft=False) if self._native else self.reference().decode(llr)
        )
        _, out.payload[frames], out.crc_ok[frames] = decoded
