"""Following one burst's carrier phase; the reference of lib/packets/phase.h.

The phase θ and its slope ω are random walks. A Kalman filter takes the equalised symbols u in
groups, turned back by the predicted phase to r. With x̂ the posterior mean of a symbol and σ² the
noise, the log-likelihood of a group's phase has the slope g = Σ 2 Im(r x̂*) / σ². Its curvature is
Σ 2 |x̂|² / σ² for given symbols, and for the others at most the sum of the squares of g's terms.
A backward pass then smooths the estimates.

Rauch, Tung and Striebel, "Maximum likelihood estimates of linear dynamic systems", 1965.
"""

import numpy as np

from jedadmm._packets import constants as const
from jedadmm._packets.pulse import SEGMENT
from jedadmm._packets.track import ENERGY, FREE, IMAG, KIND, PHASE, REAL, Track
from jedadmm._radio.samples import abs2
from jedadmm._stages import axis

GROUP = 16  # symbols
_OFFSETS = (np.arange(GROUP) - (GROUP - 1) / 2) / GROUP
_STEP = np.array([[1.0, 1.0], [0.0, 1.0]])


def beliefs(
    track: Track, where: slice, r: np.ndarray, variance: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the mean energy of these symbols: as given, or else their posterior from r."""
    rows, shape = track.rows[:, where], track.constellation
    parts, spread = axis.posterior(
        shape.levels, axis.split(r, shape.axes), 1 / np.asarray(variance)
    )
    mean = np.where(rows[KIND] == FREE, axis.join(parts), rows[REAL] + 1j * rows[IMAG])
    return mean, np.where(rows[KIND] == FREE, abs2(mean) + spread.sum(0), rows[ENERGY])


def follow_phase(track: Track, u: np.ndarray, variances: np.ndarray, models: int) -> np.ndarray:
    """The phase of each symbol, under the best of `models` ever noisier oscillators."""
    noises = const.PHASE_NOISE * const.PHASE_NOISE_FACTOR ** np.arange(models)
    return max((_smooth(track, u, variances, noise) for noise in noises), key=lambda f: f[0])[1]


def _smooth(
    track: Track, u: np.ndarray, variances: np.ndarray, noise: float
) -> tuple[float, np.ndarray]:
    """How well the predicted phases fit the symbols, and the smoothed phases."""
    known = track.rows[PHASE, : track.seen * SEGMENT].astype(float)
    state = np.array([known[GROUP // 2], GROUP * (known[-1] - known[0]) / len(known)])
    spread = np.diag([const.PHASE_PRIOR, const.SLOPE_PRIOR * GROUP**2])
    walk = noise * GROUP * np.diag([1, const.SLOPE_NOISE * GROUP**2])
    fit, filtered = 0.0, []
    for first in range(0, len(u), GROUP):
        where, variance = slice(first, first + GROUP), variances[first // SEGMENT]
        r = u[where] * np.exp(-1j * (state[0] + state[1] * _OFFSETS))
        mean, _ = beliefs(track, where, r, variance + spread[0, 0])
        terms, free = 2 / variance * r * mean.conj(), track.rows[KIND, where] == FREE
        sure = 2 / variance * abs2(mean)
        curvature = sure @ ~free + min(sure @ free, terms.imag**2 @ free)
        fit += terms.real.sum() - sure.sum() / 2
        gain = spread[0] / (1 + curvature * spread[0, 0])
        state = state + gain * terms.imag.sum()
        spread = spread - curvature * np.outer(gain, spread[0])
        predicted = _STEP @ spread @ _STEP.T + walk
        filtered.append((state, spread @ _STEP.T @ np.linalg.inv(predicted)))
        state, spread = _STEP @ state, predicted
    smoothed = [state]
    for state, gain in reversed(filtered):
        smoothed.append(state + gain @ (smoothed[-1] - _STEP @ state))
    knots = np.array(smoothed[:0:-1])
    return fit, (knots[:, :1] + knots[:, 1:] * _OFFSETS).ravel()
