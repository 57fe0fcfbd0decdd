"""How much work a receiver plans for a frame."""

import math

from jedadmm import _checks
from jedadmm._kernel.job import takes_few_users
from jedadmm._signal.frame import FrameFormat
from jedadmm._stages.problem import Budget, EmEp
from jedadmm._varying.loop import Passes

# By effort: iterations, rounds, paths, and the shares of a frame's vectors that may be searched
# and that may get expectation propagation.
EFFORTS = (
    (8, 0, 0, 0, 0),
    (8, 1, 8, 1 / 4, 1 / 32),
    (12, 3, 16, 1, 1 / 8),
    (16, 3, 64, 1, 1 / 4),
    (24, 4, 256, 1, 1),
)
# Where the channel varies, by effort: the detector's passes on a grid, and on a tracked frame.
VARYING_PASSES = (
    (Passes(3, 3, 1, 3), Passes(1, 1, 1, 3)),
    (Passes(4, 5, 5e-3, 2), Passes(1, 2, 0.05, 2)),
    (Passes(4, 9, 5e-4, 3), Passes(1, 4, 0.02, 2)),
    (Passes(5, 12, 2e-4, 5), Passes(1, 6, 2e-3, 4)),
    (Passes(6, 20, 5e-5, 7), Passes(2, 10, 5e-4, 7)),
)
FEEDBACK_ROUNDS = (0, 3, 10, 16, 30)  # by effort: how often a decoder's beliefs may be fed back
_FEW_USERS_PASSES = (3, 4, 6, 10, 16)  # by effort: the sweeps of the loop for a few users
_MOST_TREE_USERS = 48  # with more, the true path is all but always lost
_MOST_NULLING_ANTENNAS, _MOST_NULLING_ENTRIES = 256, 1 << 23
_NULLING_FACTOR = 3  # on the iterations, since the interference model settles slowly
_LOOKING_ITERATIONS = 3


def plan_auto(
    fmt: FrameFormat, antennas: int, effort: int, iterations: int | None
) -> tuple[EmEp, Budget]:
    """`auto`'s EM-EP loop and its search."""
    default, rounds, paths, *shares = EFFORTS[effort]
    searched, propagated = (max(8, math.ceil(share * fmt.data_len)) for share in shares)
    paths = paths if fmt.users <= _MOST_TREE_USERS else 0
    iterations = iterations or default
    em_ep = EmEp(iterations, fmt.data_len, _nulling(fmt, antennas, iterations))
    return em_ep, Budget(rounds, paths, searched, propagated)


def plan_few_users(fmt: FrameFormat, antennas: int, effort: int, iterations: int | None) -> int:
    """The most sweeps of `auto`'s loop for a few users; 0 for a link that it does not take."""
    fits = takes_few_users(antennas, fmt.users, fmt.bits_per_symbol)
    return (iterations or _FEW_USERS_PASSES[effort]) if fits else 0


def plan_varying(users: int, effort: int, iterations: int | None) -> tuple[int, Passes, Passes]:
    """The tree search's paths, and the passes on a grid and on a tracked frame.

    Each element has had its own expectation propagation, so half the paths do as well.
    """
    paths = EFFORTS[effort][2] // 2 if users <= _MOST_TREE_USERS else 0
    across, along = (each._replace(most=iterations or each.most) for each in VARYING_PASSES[effort])
    return paths, across, along


def plan_em_ep(
    fmt: FrameFormat, antennas: int, noise_given: bool, track_phase: bool, tracks_noise: bool
) -> EmEp:
    """What the other algorithms must learn first. The start of a frame is enough for the noise.

    One that `tracks_noise` by itself needs the loop only to look for interferers.
    """
    bits = max(fmt.bits_per_symbol, 2)
    nulling = 0 if noise_given else _nulling(fmt, antennas, EFFORTS[2][0])
    if track_phase:
        return EmEp(1 + bits, fmt.data_len, nulling)
    if noise_given or (tracks_noise and not nulling):
        return EmEp()
    start = min(math.ceil(max(64, 1.5 * fmt.users) / 16) * 16, fmt.data_len)
    if tracks_noise:
        return EmEp(_LOOKING_ITERATIONS, start, nulling, lends_noise=False)
    # Many users settle sooner, and denser constellations later.
    return EmEp((6 if fmt.users <= 24 else 3) * bits, start, nulling)


def _nulling(fmt: FrameFormat, antennas: int, iterations: int) -> int:
    """Nulling needs a spare antenna, and room for N × N matrices on every subcarrier."""
    entries = (fmt.subcarriers or 1) * antennas**2
    possible = fmt.users < antennas <= _MOST_NULLING_ANTENNAS and entries <= _MOST_NULLING_ENTRIES
    return min(_NULLING_FACTOR * iterations, _checks.MAX_ITERATIONS) if possible else 0
