"""How far each user's bits can be trusted, from the measures of `_stages/quality.py`.

Scatter is measured from the nearest level, so it understates large errors. It is mapped to the
Gaussian error that would give it, and from there to an SNR and a share of wrong decisions. A user
is unreliable if any of these holds:

- that share is too high, on average over the subcarriers or over the runs of symbols;
- one run scatters as symbols do that are not decided at all;
- the LLRs expect too many errors;
- its pilots come out wrong, one or all, by more than the errors of its data explain;
- its tracked phase jumps, as it does when it slips by a quarter turn.

`benchmarks/reliability.py` checks the limits against a dozen kinds of fault.
"""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from jedadmm._receiver.detection import Detection
from jedadmm._signal.frame import FrameFormat
from jedadmm._stages.quality import Quality

WRONG_AXES = 0.011  # the share of wrong decisions on an axis that the scatter may show
WORST_SCATTER = 0.05  # of any one run
EXPECTED_AXES = 0.05  # the share that the LLRs may expect
PILOT_CHANCE = 0.004  # that the noise alone takes the pilots' errors past their bound
WORST_PILOT = 0.11  # beyond that bound, over the squared level spacing
MEAN_PILOT = 0.085  # and the same for their mean
PILOT_WEIGHT_FLOOR = 0.02  # subcarriers count by 1 / (their data's error + this)
MOST_HIDDEN = 1.5  # the largest factor by which nulling is taken to lower the scatter
PHASE_JUMP = 0.4  # radians
_PHASE_STRIDE = 16  # the shortest segment of a long frame's phase


def judge(fmt: FrameFormat, quality: Quality, times: np.ndarray | None, out: Detection) -> None:
    """Fill in `out.reliable` and `out.user_snr_db`."""
    constellation = fmt._constellation
    spacing_squared = float(constellation.levels[1] - constellation.levels[0]) ** 2
    table, variances, wrong = _gaussian_table(len(constellation.levels))
    errors, (frames, carriers, _, _) = quality.errors, quality.errors.shape
    valid = out.valid.reshape(frames, carriers, 1)
    count = valid.sum(1) if carriers > 1 else valid[:, 0].astype(int)
    lost, count = 1 - count / carriers, np.maximum(count, 1)

    runs = errors.shape[-1] - 2
    by_carrier = _mean(errors[..., :runs])
    totals = _over_carriers(errors) / count[..., None].astype(np.float32)
    by_run, expected, scatter = totals[..., :runs], totals[..., runs], by_carrier
    if (out.inr_db > 0).any():
        hidden = _hidden_by_nulling(fmt, out).reshape(frames, carriers, 1)
        by_run, scatter = by_run * hidden.mean(1, keepdims=True), by_carrier * hidden
    share = np.maximum(
        _over_carriers(np.interp(scatter, table, wrong)) / carriers,
        _mean(np.interp(by_run, table, wrong)),
    )
    good = (share + lost / 2 <= WRONG_AXES) & (_largest(by_run) <= WORST_SCATTER)
    good &= expected * (fmt.bits_per_symbol / constellation.axes) <= EXPECTED_AXES
    good &= _pilots_fit(quality.pilots / spacing_squared)
    if out.phase is not None:
        good &= _largest_jump(out, times).reshape(good.shape) <= PHASE_JUMP
    out.reliable[...] = good.reshape(out.reliable.shape)

    axis_variance = np.maximum(np.interp(by_carrier, table, variances, left=0), by_carrier)
    variance = np.maximum(2 * spacing_squared * axis_variance, errors[..., -1])
    variance = _over_carriers(np.where(valid, variance, 0)) / count
    snr_db = np.where(lost < 1, -10 * np.log10(variance.clip(1e-6, 1e3)), np.nan)
    out.user_snr_db[...] = snr_db.reshape(out.user_snr_db.shape)


# NumPy's own reductions take several times as long on axes this short.


def _over_carriers(values: np.ndarray) -> np.ndarray:
    """The sum over axis 1."""
    return values[:, 0] if values.shape[1] == 1 else np.einsum("fs...->f...", values)


def _mean(values: np.ndarray) -> np.ndarray:
    return np.einsum("...i->...", values) / values.shape[-1]


def _largest(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(values, -1, 0)).max(0)


def _hidden_by_nulling(fmt: FrameFormat, out: Detection) -> np.ndarray:
    """The factor by which scatter is too small where nulls were fitted to that same residual."""
    freedom, antennas = fmt.frame_len - fmt.users, out.channel.shape[-2]
    factor = freedom / max(freedom - antennas, freedom / MOST_HIDDEN)
    return np.where(out.inr_db > 0, np.float32(factor), np.float32(1))


@functools.cache
def _gaussian_table(levels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scatter, variance and share of wrong decisions of Gaussian errors, at unit spacing."""
    deviation = np.geomspace(0.05, 4 * levels, 128)
    noise = np.linspace(-5, 5, 501)
    weight = np.exp(-(noise**2) / 2)
    x = np.arange(levels)[:, None, None] + deviation[:, None] * noise
    scatter = ((x - np.rint(x).clip(0, levels - 1)) ** 2 @ weight).mean(0) / weight.sum()
    wrong = np.array([math.erfc(0.5 / (math.sqrt(2) * d)) for d in deviation]) * (1 - 1 / levels)
    return scatter, deviation**2, wrong


def _pilots_fit(pilots: np.ndarray) -> np.ndarray:
    checked, pilot_len = pilots.shape[1], pilots.shape[-1] - 1
    weight = (pilots[..., -1:] > 0) / (pilots[..., -1:] + np.float32(PILOT_WEIGHT_FLOOR))
    pooled = _over_carriers(pilots * weight) / (_over_carriers(weight) + np.float32(1e-30))
    errors, reference = pooled[..., :-1], pooled[..., -1]
    worst = _largest(errors) - gamma_bound(checked, PILOT_CHANCE / pilot_len) * reference
    mean = _mean(errors) - gamma_bound(checked * pilot_len, PILOT_CHANCE) * reference
    return (worst <= WORST_PILOT) & (mean <= MEAN_PILOT)


def gamma_bound(count: Any, chance: float) -> Any:
    """What the mean of `count` exponential variables of unit mean exceeds with this chance.

    Wilson and Hilferty, "The distribution of chi-square", 1931.
    """
    return (1 - 1 / (9 * count) - NormalDist().inv_cdf(chance) / (3 * count**0.5)) ** 3


def _largest_jump(out: Detection, times: np.ndarray | None) -> np.ndarray:
    """Of each user's phase, beyond its steady drift."""
    assert out.phase is not None
    assert out.frequency_offset is not None
    length = out.phase.shape[-1]
    some = slice(None, None, _PHASE_STRIDE if length > 8 * _PHASE_STRIDE else 1)
    steps = np.diff((np.arange(length) if times is None else times)[some]).astype(np.float32)
    drift = np.float32(2 * np.pi) * out.frequency_offset[..., None] * steps
    return np.abs(np.diff(out.phase[..., some]) - drift).max(-1, initial=0)
