"""The part of a recording that is inspected, which bounds the time and the memory."""

import copy

import numpy as np

from jedadmm import _checks
from jedadmm._recordings.recording import Recording
from jedadmm._recordings.timeline import Stretch

_USUAL_VALUES, _MOST_VALUES = 1 << 23, 1 << 26  # on all antennas
_USUAL_SAMPLES = 1 << 20
_USUAL_BURSTS = 1 << 12  # on all antennas, each of which is received by itself
_LEAST_FRAMES = 3


def excerpt_of(
    recording: Recording, start: int, samples: int | None, frame_samples: int
) -> Recording:
    """The same recording with only `samples` samples from `start`; by default, the usual amount."""
    most = max(_MOST_VALUES // recording.antennas, 1)
    start = _checks.integer("--start", start, 0, len(recording) - 1, unit="samples")
    if samples is None:
        usual = min(_USUAL_VALUES // recording.antennas, _USUAL_SAMPLES)
        usual = min(usual, _USUAL_BURSTS * frame_samples // recording.antennas or usual)
        samples = min(max(usual, _LEAST_FRAMES * frame_samples, 1), most)
    samples = _checks.integer("--samples", min(samples, len(recording)), 1, most, unit="samples")
    part, done = copy.copy(recording), 0
    part.stretches = []
    for stretch in recording.stretches:
        first, last = max(start - done, 0), min(start + samples - done, stretch.length)
        if first < last:
            part.stretches.append(Stretch(stretch.start + first, last - first))
        done += stretch.length
    return part


def read(excerpt: Recording) -> np.ndarray:
    """Its samples (time, N), with the stretches end to end."""
    samples, done = np.empty((len(excerpt), excerpt.antennas), np.complex64), 0
    for piece in excerpt.pieces():
        samples[done : done + len(piece)] = piece
        done += len(piece)
    if not done:
        raise ValueError("the recording is cut off before the first sample to inspect")
    return samples[:done]
