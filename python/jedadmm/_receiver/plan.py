"""How much work a receiver plans for a frame."""

import math

from jedadmm._signal.frame import FrameFormat
from jedadmm._stages.problem import Budget, EmEp

# By effort: iterations, rounds, paths, and the shares of a frame's vectors that may be searched
# and that may get expectation propagation.
EFFORTS = (
    (8, 0, 0, 0, 0),
    (8, 1, 8, 1 / 4, 1 / 32),
    (12, 3, 16, 1, 1 / 8),
    (16, 3, 64, 1, 1 / 4),
    (24, 4, 256, 1, 1),
)
_MOST_TREE_USERS = 48  # with more, the true path is all but always lost


def plan_auto(fmt: FrameFormat, effort: int, iterations: int | None) -> tuple[EmEp, Budget]:
    """`auto`'s EM-EP loop and its search."""
    default, rounds, paths, *shares = EFFORTS[effort]
    searched, propagated = (max(8, math.ceil(share * fmt.data_len)) for share in shares)
    paths = paths if fmt.users <= _MOST_TREE_USERS else 0
    return EmEp(iterations or default, fmt.data_len), Budget(rounds, paths, searched, propagated)


def plan_em_ep(fmt: FrameFormat, need_noise: bool, need_phase: bool) -> EmEp:
    """What the other algorithms must learn first. The start of a frame is enough for the noise."""
    bits = max(fmt.bits_per_symbol, 2)
    if need_phase:
        return EmEp(1 + bits, fmt.data_len)
    if not need_noise:
        return EmEp()
    start = math.ceil(max(64, 1.5 * fmt.users) / 16) * 16
    # Many users settle sooner, and denser constellations later.
    iterations = (6 if fmt.users <= 24 else 3) * bits
    return EmEp(iterations, min(start, fmt.data_len))
