"""The decoder's feedback, as in `_algorithms/turbo.py`, on frames whose channel varies.

A frame leaves once its packets have passed, or a round has failed to make the others any surer.
"""

from collections.abc import Callable

import numpy as np

from jedadmm._coding.decoder import Decoded
from jedadmm._stages import constants as stage
from jedadmm._varying import constants as const
from jedadmm._varying.frames import Frames
from jedadmm._varying.loop import Passes
from jedadmm._varying.tiles import Decisions

# Decodes LLRs (F, K, E) in at most this many iterations.
Decode = Callable[[np.ndarray, int], Decoded]


def decode_frames(
    frames: Frames, decode: Decode, rounds: int, heard: np.ndarray
) -> tuple[Decisions, Decoded]:
    """The last decisions and the packets. Only users that are `heard` (F, K) earn a round."""
    decisions = frames.decisions()
    shape = decisions.llr.shape
    llr = decisions.llr.reshape(*shape[:2], -1)
    decoded = decode(llr, stage.LAST_DECODER_ITERATIONS)
    going, doubt = np.ones(len(llr), bool), np.full(len(llr), np.inf)
    for _ in range(rounds):
        is_open = ~decoded.crc_ok & heard
        last, doubt = doubt, (np.exp(-np.abs(decoded.posterior)).mean(-1) * is_open).sum(1)
        going &= is_open.any(1) & (doubt < stage.STALLED_RATIO * last)
        if not going.any():
            break
        extrinsic = np.float32(stage.FEEDBACK_GAIN) * (decoded.posterior - llr)
        prior = np.where(decoded.crc_ok[..., None], decoded.posterior, extrinsic)
        frames.feed_back(going, prior.reshape(shape), Passes(*const.FEEDBACK_PASSES, 0))
        decisions = frames.decisions()
        llr = decisions.llr.reshape(llr.shape)
        given = np.where(decoded.crc_ok[going, :, None], decoded.posterior[going], llr[going])
        for array, part in zip(decoded, decode(given, stage.LAST_DECODER_ITERATIONS), strict=True):
            array[going] = part
    return decisions, decoded
