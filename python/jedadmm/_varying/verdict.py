"""How far each user's bits can be trusted where the channel varies.

A channel that the model cannot follow leaves a large residual, which the LLRs then reflect. What
they miss is a channel that has slipped onto a quarter turn of itself, or onto another user, since
the symbols are clean again afterwards. So a user is unreliable if any of these holds:

- its LLRs expect too many errors, over the frame or in any one run of symbols;
- its pilots fit much worse than the noise explains.

`benchmarks/varying.py` counts what is flagged, up to and beyond the loss of lock.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._stages import constants as stage
from jedadmm._varying import constants as const
from jedadmm._varying.readout import Readout
from jedadmm._varying.tiles import Decisions


class Verdict(NamedTuple):
    """Each (F, K)."""

    reliable: np.ndarray
    snr_db: np.ndarray


def expected_errors(llr: np.ndarray) -> np.ndarray:
    """The chance that each bit is wrong, as `_stages/quality.py` approximates it."""
    doubt = np.maximum(1 - np.abs(llr) * np.float32(1 / stage.DOUBTFUL_LLR), 0)
    return doubt * doubt * np.float32(0.5)


def judge(decisions: Decisions, found: Readout, axes: int, tracked_lines: int) -> Verdict:
    """`tracked_lines` is the subcarriers that were each followed from their pilots, or else 0."""
    *lead, symbols, width = decisions.llr.shape
    doubt = expected_errors(decisions.llr).reshape(*lead, tracked_lines or 1, -1)
    length = doubt.shape[-1]
    runs = max(length // (width * const.RUN_LEN), 1) if tracked_lines else 1
    edges = np.arange(runs + 1) * length // runs
    by_run = np.add.reduceat(doubt, edges[:-1], -1) / np.diff(edges) * (width / axes)
    reliable = by_run.mean((2, 3)) <= const.EXPECTED_AXES
    if runs > 1:
        reliable &= (by_run.max(3) > const.WORST_RUN).mean(2) <= const.SLIPPED_LINES
    excess = (found.pilot_misfit - const.PILOT_MISFIT) * found.channel.shape[2]
    reliable &= excess <= const.PILOT_ERROR * found.powers

    error = np.minimum(decisions.error, np.float32(1e3)) @ np.full(symbols, 1 / symbols, np.float32)
    return Verdict(reliable, -10 * np.log10(np.maximum(error, np.float32(1e-6))))


def heard_users(powers: np.ndarray) -> np.ndarray:
    """Those (F, K) that sent anything, from their powers over the noise."""
    strongest = powers.max(1, keepdims=True)
    return powers > np.minimum(
        np.maximum(const.SILENT_SHARE * strongest, const.SILENT_SNR), const.SURE_SNR
    )
