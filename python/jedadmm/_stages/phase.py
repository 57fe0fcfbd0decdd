"""Phase tracking: estimates the `phase_model` of each user.

`acquire` needs no decisions. The symbols' m-th power, with m = 4 for QAM and 2 for BPSK, removes
the data. Its periodogram picks the slope, and the pilots settle the ambiguity of 2π / m.
`refine` then fits a line to the angles between the cavities and the soft symbols, by weighted
least squares. What the line leaves over is phase noise, so far as it exceeds chance.

Viterbi and Viterbi, "Nonlinear estimation of PSK-modulated carrier phase with application to
burst digital transmission", 1983. Rife and Boorstyn, "Single-tone parameter estimation from
discrete-time observations", 1974.
"""

from typing import Any

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.linear import energy
from jedadmm._stages.phase_model import Segments
from jedadmm._stages.phase_search import further_drift
from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Phase

_DRIFTS = 64  # that `acquire` tries


def acquire(
    p: Problem, x: np.ndarray, variance: np.ndarray, pilots: Any, phase: Phase, first: bool
) -> Phase:
    """The likeliest line on a grid of slopes, from equalized data x and `pilots`.

    It replaces `phase` at `first`, and later only where the two are too far apart for decisions to
    bring them together.
    """
    segments, order = Segments(p), 2 * p.axes
    back, data_back = np.split(np.exp(-2j * np.pi * p.frequency * p.times), [p.xt.shape[1]], axis=1)
    tone = _without_data(p, x * data_back, variance).sum(0)
    drifts = (np.arange(_DRIFTS) - _DRIFTS // 2) * const.DRIFT_STEP
    slopes = drifts / segments.duration
    spectrum = segments.sum(tone) @ np.exp(-1j * order * np.outer(segments.centres, slopes))

    # Both are scaled as log-likelihoods of m times the intercept.
    spectrum *= 2 * np.abs(spectrum).max(1, keepdims=True) / (energy(tone) + 1e-30)
    anchor = (pilots * back * p.pilots.conj() / variance).sum((0, 2))[:, None]
    anchored = 2 * np.abs(anchor) / order**2 * np.exp(1j * order * np.angle(anchor))

    prior = const.STILL_BONUS * (drifts == 0) - drifts**2 / (2 * const.DRIFT_VARIANCE)
    score = np.abs(spectrum + anchored) + prior
    best = score.argmax(1)[:, None]
    peak = np.take_along_axis(spectrum, best, 1) + anchored
    intercept = np.angle(anchor) + np.angle(peak * anchored.conj()) / order

    close = np.abs(slopes - phase.slope) * segments.duration < const.PULL_IN
    better = score.max(1) > np.where(close, score, -np.inf).max(1) + const.SWITCH_MARGIN
    switch = first | better[:, None] | (np.abs(intercept - phase.intercept) > const.SLIP)
    slope = slopes[best]
    if len(p.levels) >= const.SEARCHED_LEVELS and switch.any():
        times = segments.times[p.xt.shape[1] :]
        x = x * data_back * np.exp(-1j * (intercept + slope * times))
        slope += further_drift(p, x, variance, times / segments.duration) / segments.duration
    return Phase(
        np.where(switch, intercept, phase.intercept),
        np.where(switch, slope, phase.slope),
        phase.wander * ~switch,
    )


def _without_data(p: Problem, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The m-th power of symbols, shrunk by their uncertainty and so that no outlier rules."""
    squared = np.abs(x) ** 2
    shrunk = x / ((1 + variance) * np.maximum(squared / const.OUTLIER_POWER, 1))
    if p.axes == 1:
        return shrunk**2
    return -(shrunk**4) / (squared + const.QPSK_SOFTENING if len(p.levels) == 2 else 1)


def refine(
    p: Problem, x: np.ndarray, variance: np.ndarray, soft: np.ndarray, phase: Phase
) -> Phase:
    """Correct the phase by each segment's angle between equalized and `soft` symbols."""
    segments = Segments(p)
    sums = segments.sum((x * soft.conj() / variance).sum(0))
    weight = 2 * np.abs(sums) + 1e-20  # 1 / the variance of the angle
    measured = phase.wander + 2 * sums.imag / weight

    def total(values: np.ndarray) -> np.ndarray:
        return (weight * values).sum(1, keepdims=True)

    share = 1 / weight.sum(1, keepdims=True)
    centre = total(segments.centres) * share
    time, measured = segments.centres - centre, measured - total(measured) * share
    step = total(time * measured) / (total(time**2) + segments.duration**2)
    rest = measured - step * time
    chance = const.PHASE_NOISE_CHANCE * rest.shape[1]
    wander = rest * np.maximum(0, 1 - chance / (total(rest**2) + 1e-20))
    # The channel has taken up the mean error, so the line turns about its centre.
    return Phase(phase.intercept - step * centre, phase.slope + step, wander)
