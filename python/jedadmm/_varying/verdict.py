"""How far each user's bits can be trusted where the channel varies.

A channel that the model cannot follow leaves a large residual, which the LLRs then reflect. What
they miss is a channel that has slipped onto a quarter turn of itself, or onto another user, since
the symbols are clean again afterwards. So a user is unreliable if any of these holds:

- its LLRs expect too many errors;
- on a tracked frame, any short run of its symbols scatters as they must on the way to a slip, or
  the channel moves faster than the Kalman filter is known to follow;
- on a grid, some OFDM symbols do so, or its Doppler spectrum has filled the window;
- its pilots fit much worse than the noise explains.

`benchmarks/moving.py` counts what is flagged, up to and beyond the loss of lock.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._signal.constellation import Constellation
from jedadmm._stages.quality import expected_errors
from jedadmm._varying import constants as const
from jedadmm._varying.readout import Readout
from jedadmm._varying.tiles import Decisions


class Verdict(NamedTuple):
    """Each (F, K)."""

    reliable: np.ndarray
    snr_db: np.ndarray


def judge(
    decisions: Decisions,
    found: Readout,
    constellation: Constellation,
    times: np.ndarray,
    too_fast: np.ndarray | None,
) -> Verdict:
    """`times` (R,) numbers the OFDM symbol of each data symbol.

    `too_fast` (F, S) is given for frames that were followed from pilots at the start.
    """
    symbols, width = decisions.llr.shape[-2:]
    wrong = expected_errors(decisions.llr) @ np.full(width, 1 / constellation.axes, np.float32)
    reliable = wrong.mean(-1) <= const.EXPECTED_AXES
    if too_fast is not None:
        slipped = _slipped(decisions, wrong, constellation, too_fast.shape[1]) | too_fast[:, None]
        reliable &= slipped.mean(-1) <= const.SLIPPED_LINES
    else:
        reliable &= found.doppler <= const.FULL_WINDOW
        reliable &= ~_slipped_on_grid(_scatter(decisions, constellation), times)
    excess = (found.pilot_misfit - const.PILOT_MISFIT) * found.channel.shape[2]
    reliable &= excess <= const.PILOT_ERROR * found.powers

    error = np.minimum(decisions.error, np.float32(1e3)) @ np.full(symbols, 1 / symbols, np.float32)
    return Verdict(reliable, -10 * np.log10(np.maximum(error, np.float32(1e-6))))


def _scatter(decisions: Decisions, constellation: Constellation) -> np.ndarray:
    """The squared distance (F, K, R) of an axis from its nearest level, over their spacing's."""
    levels, axes = constellation.levels, constellation.axes
    parts = decisions.equalized.view(np.float32) if axes == 2 else decisions.equalized.real
    steps = parts / np.float32(levels[1] - levels[0]) + np.float32((len(levels) - 1) / 2)
    nearest = np.minimum(np.maximum(np.rint(steps), 0), len(levels) - 1)
    miss = np.minimum(np.abs(steps - nearest), const.MAX_MISS) ** 2
    return (miss[..., ::2] + miss[..., 1::2]) / 2 if axes == 2 else miss


def _slipped(
    decisions: Decisions, wrong: np.ndarray, constellation: Constellation, lines: int
) -> np.ndarray:
    """Whether each user of a tracked frame may have slipped on each subcarrier (F, K, lines)."""
    levels, length = constellation.levels, wrong.shape[-1] // lines
    edges = np.arange(0, max(length - const.RUN_LEN, 0) + 1, const.RUN_LEN)

    def by_run(values: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(values.reshape(*wrong.shape[:2], lines, -1), edges, -1)
        means = sums / np.diff(edges, append=length)
        return (means[..., 1:] + means[..., :-1]) / 2 if len(edges) > 1 else means

    scatter = by_run(_scatter(decisions, constellation))
    expected = by_run(decisions.error) / (2 * (levels[1] - levels[0]) ** 2)
    poor = scatter + const.WRONG_WEIGHT * by_run(wrong) > const.WORST_SCATTER
    return (poor | (scatter > const.EXCESS_SCATTER + const.SCATTER_MARGIN * expected)).any(-1)


def _slipped_on_grid(scatter: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Whether some run of OFDM symbols scatters far more than the best quarter do (F, K)."""
    runs = max(min(int(np.ptp(times)) + 1, len(times) // const.GRID_RUN_LEN), 1)
    edges = np.arange(runs + 1) * len(times) // runs
    ordered = scatter.take(np.argsort(times, kind="stable"), -1)
    means = np.sort(np.add.reduceat(ordered, edges[:-1], -1) / np.diff(edges))
    return means[..., -1] > const.GRID_EXCESS + const.GRID_MARGIN * means[..., runs // 4]


def heard_users(powers: np.ndarray) -> np.ndarray:
    """Those (F, K) that sent anything, from their powers over the noise."""
    strongest = powers.max(1, keepdims=True)
    return powers > np.minimum(
        np.maximum(const.SILENT_SHARE * strongest, const.SILENT_SNR), const.SURE_SNR
    )
