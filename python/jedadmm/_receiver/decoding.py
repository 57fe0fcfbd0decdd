"""Decodes each user's packet once, from a detection's LLRs."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _kernel
from jedadmm._coding.decoder import PacketDecoder
from jedadmm._kernel.coding import NativeDecoder
from jedadmm._receiver.detection import Detection
from jedadmm._signal.frame import FrameFormat


class FrameDecoder:
    """The decoder of a coded format: the kernel's, unless the backend is NumPy or it is not built.

    It holds no state between calls, so threads may share it.
    """

    def __init__(self, fmt: FrameFormat, backend: str, threads: int) -> None:
        assert fmt._code is not None
        self._code, self._users, self._has_subcarriers = fmt._code, fmt.users, bool(fmt.subcarriers)
        native = backend != "numpy" and _kernel.instruction_sets()
        self._native = NativeDecoder(self._code, fmt.users, threads) if native else None

    def decoded(self, out: Detection, prior: ArrayLike | None = None) -> Detection:
        """`out` with `payload` and `crc_ok`. With a `prior`, its LLRs are extrinsic."""
        llr = out.llr if prior is None else out.llr + np.asarray(prior)
        if self._has_subcarriers:
            llr = llr.swapaxes(-2, -3).reshape(*llr.shape[:-3], self._users, self._code.coded_bits)
        if self._native:
            _, payload, crc_ok = self._native.decode(llr, soft=False)
        else:
            _, payload, crc_ok = PacketDecoder(self._code, self._users).decode(llr)
        payload[~crc_ok] = 0
        return dataclasses.replace(out, payload=payload, crc_ok=crc_ok)
