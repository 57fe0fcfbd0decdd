"""Recognising OFDM markers after the channel has moved.

After a fifth of a Doppler cycle, a marker no longer correlates well with its preamble. The paths
have faded by then, but they are where they were. So each one's power delay profile p(τ), summed
over rows and groups, takes the place of its lines:

    match(d) = Σ_τ p'_marker(τ + d) p'_preamble(τ) / (‖p'_marker‖ ‖p'_preamble‖),   p' = p − mean p

Noise, and a marker under another frame's code, have a flat profile. Samples that were lost move
the peak of match(d). Fading moves it too, so only what exceeds `_FADING_DELAY` counts as a delay.
"""

import numpy as np

from jedadmm._radio.samples import energy, vertex
from jedadmm._radio.sync.preamble import PreambleMeter

STILL_MATCH = 0.9  # of the preamble's own match: above it, a marker is judged by correlation alone
FADING_TURN = 0.6  # radians a period, by which fading may turn an antenna against the others
_CHANCE_DEVIATIONS = 5.0  # of the match of noise, which is about 1 / √lines
_LEAST_MATCH = 0.4
_MOST_BY_CHANCE = 0.75
_FADING_DELAY = 1.0  # samples


def by_profile(
    meter: PreambleMeter, lines: np.ndarray, preamble: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether decoded `lines` (F, rows, lines) have the paths of `preamble`, and how much later."""
    training, delays = meter.training, meter.delays
    if not len(lines):
        return np.zeros(0, bool), np.zeros(0)
    own, known = (delays.profiles(x * training.template).sum(1) for x in (lines, preamble))
    own, known = own - own.mean(1, keepdims=True), known - known.mean(1, keepdims=True)
    overlap = np.fft.irfft(np.fft.rfft(own) * np.fft.rfft(known).conj(), training.period)
    size = np.linalg.norm(own, axis=1) * np.linalg.norm(known, axis=1)
    peak = delays.peak(overlap)
    heights = overlap[np.arange(len(peak)), peak + np.arange(-1, 2)[:, None]]
    delay = peak + vertex(heights)
    least = np.clip(_CHANCE_DEVIATIONS / np.sqrt(training.size), _LEAST_MATCH, _MOST_BY_CHANCE)
    return heights[1] > least * size, delay - np.clip(delay, -_FADING_DELAY, _FADING_DELAY)


def number_scores(
    meter: PreambleMeter, lines: np.ndarray, reference: np.ndarray, index: int
) -> np.ndarray:
    """As `MultipathMarkers.number_scores`, but with a free gain for each row as well."""
    energies = meter.training.number_energies(lines * reference.conj(), index)
    return energies.sum(1) / (energy(lines).sum() * energy(reference).sum() + 1e-30)
