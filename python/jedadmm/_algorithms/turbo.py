"""`auto` on a coded frame: the decoder's beliefs go back into the loop as priors.

    demap → decode → prior = FEEDBACK_GAIN × (posterior − LLR) → EM-EP loop → again

The priors sharpen the soft symbols, and so the cancellation of other users and the channel fit. A
packet that passes its CRC is known for good, and serves as pilots. The rounds end once all have
passed. The search costs more than a round, so it joins only when the others' doubt stops falling.

Wang and Poor, "Iterative (turbo) soft interference cancellation and decoding for coded CDMA",
IEEE Transactions on Communications, 1999.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from jedadmm._algorithms.auto import auto
from jedadmm._coding.decoder import Decoded, PacketDecoder
from jedadmm._signal.constellation import Constellation
from jedadmm._stages import constants as const
from jedadmm._stages.demap import demap
from jedadmm._stages.joint import resume
from jedadmm._stages.posterior import doubt
from jedadmm._stages.prior import level_costs
from jedadmm._stages.problem import Estimate, Problem, Settings
from jedadmm._stages.silence import heard


def turbo(
    p: Problem,
    settings: Settings,
    constellation: Constellation,
    decoder: PacketDecoder,
    valid: np.ndarray,
) -> tuple[Estimate, np.ndarray | None, Decoded]:
    """The last estimate, the prior (S, K, bits) that it was made with, and the packets.

    `valid` tells which of the frame's subcarriers the problem holds.
    """
    users, prior, decoded = len(p.xt), None, None
    is_open, searching, last_doubt = np.ones(users, bool), False, np.inf
    assert p.belief is not None
    worth_a_round = heard(p, p.belief.channel, p.belief.noise)
    for done in count():
        stalled = _open_doubt(p, is_open) > const.STALLED_RATIO * last_doubt
        last = done == settings.feedback_rounds or (stalled and searching)
        searching = searching or stalled or last
        estimate = auto(p, settings, searching)
        assert estimate.problem is not None
        assert estimate.costs is not None
        p = estimate.problem

        llr = np.zeros((users, len(valid), decoder.code.coded_bits // len(valid)), np.float32)
        llr[:, valid] = demap(constellation, estimate.costs, prior).swapaxes(0, 1)
        iterations = const.LAST_DECODER_ITERATIONS if last else const.DECODER_ITERATIONS
        decoded = decoder.decode(llr.reshape(users, -1), iterations, decoded)
        is_open = ~decoded.crc_ok
        if last or not (is_open & worth_a_round).any():
            break

        last_doubt, posterior = _open_doubt(p, is_open), decoded.posterior.reshape(llr.shape)
        posterior = np.where(
            is_open[:, None, None], const.FEEDBACK_GAIN * (posterior - llr), posterior
        )
        prior = posterior[:, valid].swapaxes(0, 1)
        p = replace(p, prior=level_costs(constellation, prior))
        p = resume(p, settings, const.FEEDBACK_ITERATIONS)
    assert decoded is not None
    return estimate, prior, decoded


def _open_doubt(p: Problem, is_open: np.ndarray) -> float:
    assert p.belief is not None
    return doubt(p, p.belief.soft)[:, is_open].sum()
