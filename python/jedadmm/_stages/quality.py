"""What a detected frame shows of each user's errors, whichever algorithm detected it.

    scatter    the mean squared distance of an axis from its nearest level, over the squared level
               spacing, in each of a few runs of symbols
    expected   the share of wrong bits that the LLRs expect: the mean of max(1 − |L| / 4, 0)² / 2,
               which is near 1 / (1 + exp |L|)
    thermal    σ² / ‖h‖², the error that noise would leave were the user alone

Clean symbols can still be another user's, turned, or late. Only the pilots show that. With the
unbiased LMMSE filter W, their errors are W (Yt − H Xt), and the same measure on the first decided
data says how large those should be. `_receiver/reliability.py` draws the conclusions.
"""

from typing import NamedTuple

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.linear import adjoint, diagonal, energy, mean_power, symbol_filter
from jedadmm._stages.problem import Estimate, Problem

_MAX_RUNS, _RUN_SYMBOLS = 8, 16  # a run has at least that many symbols, over all subcarriers
_CHECKED_CARRIERS = 8  # whose pilots are checked, at most


class Quality(NamedTuple):
    """The measures of F frames; zero on a subcarrier that is not valid."""

    errors: np.ndarray  # (F, S, K, runs + 2): the scatter of each run, expected, and thermal
    pilots: np.ndarray  # (F, checked, K, Tt + 1): each pilot's squared error, and the data's
    settled: np.ndarray  # bool (F,): the loop for a few users has detected the frame


def run_count(carriers: int, data_len: int) -> int:
    """Run r begins at symbol r Td // this."""
    return max(1, min(_MAX_RUNS, data_len, carriers * data_len // _RUN_SYMBOLS))


def checked_step(carriers: int) -> int:
    """The pilots are checked on every this many subcarriers, from the first."""
    return -(-carriers // _CHECKED_CARRIERS)


def expected_errors(llr: np.ndarray) -> np.ndarray:
    """About the chance that each bit is wrong."""
    doubt = np.maximum(1 - np.abs(llr) * np.float32(1 / const.DOUBTFUL_LLR), 0)
    return doubt * doubt * np.float32(0.5)


def user_errors(
    p: Problem, estimate: Estimate, noise: np.ndarray, llr: np.ndarray, runs: int
) -> np.ndarray:
    """One frame's `Quality.errors`."""
    parts, length = p.split(estimate.equalized), p.yd.shape[-1]
    miss = (((parts - axis.decide(p.levels, parts)) / p.spacing) ** 2).mean(0)
    edges = np.arange(runs + 1) * length // runs
    scatter = np.add.reduceat(miss, edges[:-1], -1) / np.diff(edges)
    thermal = noise / np.maximum(energy(adjoint(estimate.channel)), 1e-20)
    return np.concatenate([scatter, expected_errors(llr).mean(-1, keepdims=True), thermal], -1)


def pilot_errors(p: Problem, estimate: Estimate, noise: np.ndarray) -> np.ndarray:
    """One frame's `Quality.pilots`, on all its subcarriers."""
    h, first = estimate.channel, slice(const.REFERENCE_LEN)
    w = symbol_filter(h, noise)
    w = w / diagonal(w @ h).clip(const.NOISE_FLOOR, 1)
    data = mean_power(w @ (p.yd[..., first] - h @ p.decide(estimate.equalized)[..., first]), -1)
    return np.concatenate([np.abs(w @ (p.yt - h @ p.xt)) ** 2, data + const.NOISE_FLOOR], -1)
