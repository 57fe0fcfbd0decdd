"""One step of joint estimation for one burst; the reference of lib/packets/demodulate.h.

    matched filter → equalise → follow the phase → posterior of each symbol → timing and clock

A timing error of δ symbols adds δ d to the equalised symbols, where d is the symbols' means through
the derivative of the raised cosine. So the start and the clock follow from a regression of the
errors e on d and on n d. Where decisions are unsure they absorb part of the error, and the symbols
count for only the share (E|e|² − (Re E e x̂*)² / E|x̂|²) / σ² that the score's variance gives.

Mueller and Müller, "Timing recovery in digital synchronous data receivers", 1976.
"""

import numpy as np

from jedadmm._packets import constants as const
from jedadmm._packets.equalize import equalize
from jedadmm._packets.layout import HEAD_LEN
from jedadmm._packets.phase import beliefs, follow_phase
from jedadmm._packets.pulse import SEGMENT, Sync, matched
from jedadmm._packets.search import normalized
from jedadmm._packets.track import ENERGY, IMAG, KIND, KNOWN, PHASE, REAL, Track
from jedadmm._radio.samples import abs2
from jedadmm._stages import axis
from jedadmm._stages.demap import demap

_SLOPES = np.array([0.0965, -0.3062, 0.8903, 0, -0.8903, 0.3062, -0.0965])  # at −3 to 3 symbols
_MAX_TIMING_STEP = 0.5  # symbols
_MIN_SHARE = 0.05


def demodulate(
    y: np.ndarray, track: Track, segments: int, reach: int, models: int, oversampling: int
) -> None:
    """Improve the first `segments` of a track, and set their LLRs.

    `reach` is the equaliser's, in symbols. `models` is the number of phase noises to try.
    """
    count, sync, shape = segments * SEGMENT, track.sync, track.constellation
    early = sync._replace(start=sync.start - reach * oversampling)
    z = normalized(matched(y, early, segments + (reach > 0), oversampling))
    taps = np.concatenate([z[:, tap : tap + count] for tap in range(2 * reach + 1)])
    u, variances = equalize(taps, track)
    phase = follow_phase(track, u, variances, models)
    r, variance = u * np.exp(-1j * phase), np.repeat(variances, SEGMENT)
    mean, energy = beliefs(track, slice(count), r, variance)

    track.rows[[REAL, IMAG, ENERGY, PHASE], :count] = mean.real, mean.imag, energy, phase
    costs = axis.costs(shape.levels, axis.split(r, shape.axes), 1 / variance)
    llr = demap(shape, costs[:, track.rows[KIND, :count] != KNOWN])
    track.llr[: len(llr)] = llr
    track.information = float(np.sum(np.tanh(llr / 2) ** 2) / max(len(llr), 1))
    track.sync = _retimed(sync, mean, r - mean, variances, oversampling)
    track.seen, track.noise = segments, float(variances.mean())


def _retimed(
    sync: Sync, mean: np.ndarray, error: np.ndarray, variances: np.ndarray, oversampling: int
) -> Sync:
    slope = np.convolve(mean, _SLOPES, "same")
    pull = 2 * (error * slope.conj()).real.reshape(-1, SEGMENT).sum(1) / variances
    weight = 2 * abs2(slope).reshape(-1, SEGMENT).sum(1) / variances
    products = abs2(error), (error * mean.conj()).real, abs2(mean)
    errors, mixed, means = (x.reshape(-1, SEGMENT).mean(1) for x in products)
    weight *= np.clip((errors - mixed**2 / (means + 1e-9)) / variances, _MIN_SHARE, 1)
    basis = np.stack([np.ones(len(pull)), SEGMENT * (np.arange(len(pull)) + 0.5)])
    # A head is too short to show the clock: its first timing error would pass for one.
    clock_prior = const.CLOCK_PRIOR if len(mean) > HEAD_LEN else 1e-20
    prior = np.diag([1 / const.TIMING_PRIOR, 1 / clock_prior])
    late, slow = np.linalg.solve(
        basis * weight @ basis.T + prior, basis @ pull + prior @ [0, sync.clock]
    )
    return Sync(
        sync.start - oversampling * float(np.clip(late, -_MAX_TIMING_STEP, _MAX_TIMING_STEP)),
        sync.frequency,
        float(np.clip(sync.clock - slow, -const.MAX_CLOCK, const.MAX_CLOCK)),
    )
