"""Detecting frames that came over the air, where markers interrupt them and users drift apart.

The synchroniser measures a frequency offset for each group of users, and phase tracking searches
around it. Users that share a group can be further apart than that. For one that comes out
unreliable, the whole range is searched, by the periodogram of the m-th power of its LMMSE symbols.
That needs pilots at the start, so it is not done on a grid.

Rife and Boorstyn, "Single-tone parameter estimation from discrete-time observations", 1974.
"""

import functools
from collections.abc import Sequence

import numpy as np

from jedadmm._radio.waveform import Waveform
from jedadmm._receiver.detection import Detection, put, unusable, usable
from jedadmm._receiver.receiver import Receiver
from jedadmm._signal.frame import FrameFormat
from jedadmm._signal.grid import ResourceGrid
from jedadmm._stages.linear import adjoint

_PADDING = 2  # of the periodogram
_PEAK_NATS = 6.0  # by which its peak must exceed the largest that noise would give
_PULL_IN = 1.0  # radians a frame; a peak that near the tracked offset is nothing new
_SMALL_DRIFT = 2.0  # radians a frame
_RIDGE = 0.01  # of the LMMSE filter, over the channel's mean power
_TRIES = 2
_SEARCH_VALUES = 1 << 15  # the samples whose periodograms are taken at a time


def detect_on_air(
    receiver: Receiver, y: np.ndarray, waveform: Waveform, offsets: Sequence[Sequence[float]]
) -> Detection:
    """Detect frames y (F, [S,] N, T) of this waveform.

    `offsets` has, for each frame, each user's rough offset in cycles a sample, or nothing.
    """
    fmt, detect = receiver.fmt, functools.partial(receiver._detect, carriers=waveform.bins)
    times = (waveform.step_starts - waveform.step_starts[0]) / waveform.step_chips
    if not receiver._settings.track_phase:
        return detect(y, times if receiver.track_channel or isinstance(fmt, ResourceGrid) else None)
    frequency = np.array([each if len(each) else [0] * fmt.users for each in offsets], float)
    frequency *= waveform.step_chips * waveform.oversampling
    # Phase tracking finds a small offset more exactly by itself, and favours none at all.
    frequency *= 2 * np.pi * np.abs(frequency) * times[-1] > _SMALL_DRIFT
    found = detect(y, times, frequency if frequency.any() else None)
    if isinstance(fmt, ResourceGrid):
        return found
    assert found.frequency_offset is not None
    failed = found.valid.reshape(len(y), -1).all(1) & unusable(found).any(1)
    frames = np.flatnonzero(failed)

    for _ in range(_TRIES):
        if not frames.size:
            break
        tracked, doubtful = found.frequency_offset[frames], unusable(found)[frames]
        batches = np.array_split(
            frames, min(len(frames), 1 + len(frames) * y[0].size // _SEARCH_VALUES)
        )
        peaks = [
            _periodogram_peaks(receiver._still_format, y[some], times, frequency[some])
            for some in batches
        ]
        peak, significant = (np.concatenate(part) for part in zip(*peaks, strict=True))
        new = doubtful & significant & (2 * np.pi * np.abs(peak - tracked) * times[-1] > _PULL_IN)
        frequency[frames] = np.where(new, peak, np.where(doubtful, frequency[frames], tracked))
        frames = frames[new.any(1)]
        if not frames.size:
            break
        again = detect(y[frames], times, frequency[frames])
        better = usable(again).sum(1) >= usable(found)[frames].sum(1)
        put(found, frames[better], again, better)
        frames = frames[better & unusable(again).any(1)]
    return found


def _periodogram_peaks(
    fmt: FrameFormat, y: np.ndarray, times: np.ndarray, frequency: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each user's likeliest offset (F, K), and whether it stands out from chance."""
    y = y.reshape(len(y), -1, *y.shape[-2:]).astype(complex)
    order, pilot_len = 2 * fmt._constellation.axes, fmt.pilot_len
    turns = np.exp(2j * np.pi * frequency[:, None, :, None] * times[:pilot_len])
    h = y[..., :pilot_len] @ np.linalg.pinv(fmt.pilots * turns)
    gram = adjoint(h) @ h
    ridge = _RIDGE * np.trace(gram, axis1=-2, axis2=-1).real[..., None, None] / fmt.users + 1e-300
    x = np.linalg.solve(gram + ridge * np.eye(fmt.users), adjoint(h)) @ y[..., pilot_len:]
    x /= np.sqrt(np.mean(np.abs(x) ** 2, -1, keepdims=True)) + 1e-300
    tone = ((x / np.maximum(np.abs(x) / 1.5, 1)) ** order).sum(1)  # no outlier may rule

    # On a grid of half periods, since an OFDM marker need not last a whole number of symbols.
    places = np.rint(2 * times[pilot_len:]).astype(int)
    grid = np.zeros((*tone.shape[:2], 1 << int(_PADDING * places[-1] + 1).bit_length()), complex)
    grid[..., places] = tone
    cycles = np.fft.fftfreq(grid.shape[-1], 1 / 2)
    power = np.abs(np.fft.fft(grid)) ** 2 * (np.abs(cycles) < 0.5)
    chance = (np.abs(tone) ** 2).sum(-1) * (np.log(len(places)) + _PEAK_NATS)
    return cycles[power.argmax(-1)] / order, power.max(-1) > chance
