"""Cheap signs, in every burst, that an antenna may be out of step. They prove nothing."""

import numpy as np

from jedadmm._radio.samples import bounded
from jedadmm._radio.sync.motion import FADING_TURN
from jedadmm._radio.sync.preamble import NARROW, PreambleMeter
from jedadmm._radio.sync.tracking import Bursts

# Its signal is missing; it is not where the others' is; it moved inside the burst; its phase runs
# away from theirs; something repeats that is no preamble; or there seems to be
# an interferer, as which antennas that are out of step appear.
SYMPTOMS = ABSENT, MISPLACED, BROKEN, TURNING, UNEXPLAINED, INTERFERED = range(6)

_FAINT, _STRONG = 0.25, 0.55  # an antenna's match: −5 dB, and enough to be received by itself
_HALF_FIT = 0.4  # the match at a delay between those of two antennas
_DEVIATIONS = 5.0
_LEAST_DROP = 0.2  # of the match, from the preamble to a marker
_LEAST_DELAY = 0.4  # samples
_LEAST_ANGLE = 0.1  # radians
_SINGLE_PATH = 0.7  # of a single path's peak, at which an OFDM profile is taken for one
_IN_WINDOW = 0.75  # of an antenna's paths, the share that should lie where the array's do


def symptoms(meter: PreambleMeter, bursts: Bursts, antennas: int, moving: bool) -> np.ndarray:
    """The flags (F, symptoms, N). One antenna, or a delay line, has none.

    Where the channel may be `moving`, what changes after the preamble is no symptom.
    """
    match, lines = bursts.row_match, meter.training.size
    flags = np.zeros((len(match), len(SYMPTOMS), antennas), bool)
    if antennas == 1 or match.shape[2] > antennas:
        return flags
    mean, first = match.mean(1), bounded(match[:, 0], 0, 0.999)
    best = np.maximum(mean, bursts.preambles.antenna_correlation).max(1, keepdims=True)
    flags[:, ABSENT] = (mean < _FAINT) & (first < _STRONG) & (best > _STRONG)
    misplaced = _misplaced_path if meter.single_path else _misplaced_window
    flags[:, MISPLACED] = misplaced(meter, bursts)

    # The share of a period that is not matched scatters by √(2 / lines) of itself.
    worst = match[:, 1:].min(1)
    grown = 1 - worst > (1 - first) * np.exp(_DEVIATIONS * np.sqrt(2 / lines))
    broken = (first > _STRONG) & grown & (first - worst > _LEAST_DROP)
    # If no antenna's markers are in place, the samples were lost from them all.
    flags[:, BROKEN] = (broken | ~bursts.intact[:, None]) & (worst > _HALF_FIT).any(
        1, keepdims=True
    )

    common = bursts.products.sum(2, keepdims=True)
    angles = np.angle(np.einsum("fprg,fprg->fpr", bursts.products, common.conj()))
    variance = (1 / bounded(mean, 0.01, 0.999) ** 2 - 1) / (2 * lines)
    limit = np.maximum(_LEAST_ANGLE, _DEVIATIONS * np.sqrt(variance))
    flags[:, TURNING] = (np.abs(angles).max(1) > limit) & (mean > _FAINT)
    if moving:
        flags[:, BROKEN] = False
        flags[:, TURNING] &= np.abs(angles[:, 0]) > FADING_TURN
    flags[bursts.preambles.whitened, :UNEXPLAINED] = False  # the rows are not antennas
    alone = bursts.preambles.antenna_correlation.max(1) > _STRONG
    alone &= bursts.preambles.width > NARROW
    flags[bursts.interfered & alone, INTERFERED] = True
    return flags


def _misplaced_path(meter: PreambleMeter, bursts: Bursts) -> np.ndarray:
    """Antennas whose preamble repeats but fits badly, or fits best at another delay."""
    periods, fit = bursts.preambles.periods, bursts.row_match[:, 0]
    channel = (periods[:, :, 0] + periods[:, :, 1]) * meter.training.template
    delay = meter.delays.step(meter.delays.sums(channel, np.zeros(len(channel))))
    delay -= np.take_along_axis(delay, fit.argmax(1)[:, None], axis=1)
    deviation = meter.delays.deviation(2 * meter.training.size * fit / (1.001 - fit))
    limit = np.maximum(_LEAST_DELAY, _DEVIATIONS * deviation)
    repeats = bursts.preambles.antenna_correlation
    return ((np.abs(delay) > limit) & (fit > _HALF_FIT)) | (
        (repeats > _STRONG) & (fit < repeats / 2)
    )


def _misplaced_window(meter: PreambleMeter, bursts: Bursts) -> np.ndarray:
    """Antennas whose paths lie outside the array's window, or that have one path, elsewhere."""
    preambles, training = bursts.preambles, meter.training
    profiles = preambles.profiles
    windowed = meter.smooth(meter.paths(profiles))
    at_middle = np.take_along_axis(windowed, preambles.middle[:, None, None], axis=2)[..., 0]
    outside = at_middle < _IN_WINDOW * windowed.max(2)
    single = profiles.max(2) > _SINGLE_PATH * training.size / training.group_count * profiles.mean(
        2
    )
    elsewhere = profiles.argmax(2) != profiles.sum(1).argmax(1)[:, None]
    return (outside | (single & elsewhere)) & (preambles.antenna_correlation > _STRONG)
