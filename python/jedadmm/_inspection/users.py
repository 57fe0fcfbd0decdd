"""Each user's offset, SNR and constellation, from the frames as `decode` receives them."""

import copy
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from jedadmm import Detection, Receiver
from jedadmm._radio.link import from_streams
from jedadmm._radio.on_air import detect_on_air
from jedadmm._radio.synchronizer import FoundFrame
from jedadmm._receiver.causes import likely_cause
from jedadmm._receiver.summary import frame_inr_db
from jedadmm._recordings.description import Signal
from jedadmm._recordings.diagnosis import why_no_frame
from jedadmm._recordings.frames import FrameFinder
from jedadmm._recordings.recording import Recording

_POINTS = 2000  # of a constellation
_CAUSES = 5  # unreliable frames of a user that are looked into
_PIECE_VALUES = 1 << 19


@dataclass
class User:
    """One user or sender. The lists have a value for each of its frames or packets.

    Attributes:
        samples: where each begins in the stream.
        offsets: from the receiver's frequency, in cycles a sample.
        good: whether each is reliable, and passed its CRC if it has one.
        causes: of some of those that are unreliable.
        points: some equalised symbols of each.
    """

    samples: list[float] = field(default_factory=list)
    offsets: list[float] = field(default_factory=list)
    snr_db: list[float] = field(default_factory=list)
    good: list[bool] = field(default_factory=list)
    causes: Counter[str] = field(default_factory=Counter)
    points: list[np.ndarray] = field(default_factory=list)


@dataclass
class Reception:
    """What a receiver made of the samples.

    Attributes:
        signal, summary: what it looked for and its counts, in words.
        users: by number; none if nothing was received.
        why_none: the likely cause of that.
        lost: the frames or packets that were sent but not received.
        inr_db: each frame's interference over its noise.
        remarks: the first of each kind of the receiver's warnings.
        noun, item: what a user and its frame are called.
    """

    signal: str = ""
    summary: str = ""
    users: dict[int, User] = field(default_factory=dict)
    why_none: str = ""
    lost: int = 0
    inr_db: list[float] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)
    noun: str = "user"
    item: str = "frame"

    def remark(self, kind: str, message: str | Callable[[], str]) -> None:
        """Take one of the receiver's warnings."""
        if kind not in self.remarks:
            self.remarks[kind] = message() if callable(message) else message


def in_pieces(samples: np.ndarray) -> list[np.ndarray]:
    """Samples (time, N) as a stream would bring them."""
    return np.array_split(samples, min(-(-samples.size // _PIECE_VALUES), len(samples)))


def receive_frames(excerpt: Recording, samples: np.ndarray, signal: Signal) -> Reception:
    """Detect the frames in the `samples` (time, N) of `excerpt`."""
    # Counted from the excerpt's first frame, so that those before it are not taken for lost.
    skipped = excerpt.stretches[0].start // signal.frame_samples * signal.frame_samples
    moved, reception = copy.copy(excerpt), Reception()
    moved.stretches = [s._replace(start=s.start - skipped) for s in excerpt.stretches]
    fmt, name = signal.fmt, signal.describe()["waveform"]["name"]
    reception.signal = f"{name}, {fmt.users} user{'s' * (fmt.users > 1)}, {fmt.modulation}"
    finder = FrameFinder(moved, signal, reception.remark)
    receiver = Receiver(signal.fmt, track_phase=True)
    clock_errors: list[float] = []
    points = -(-_POINTS * signal.frame_samples // len(samples))
    for frames, found in finder(in_pieces(samples)):
        received = [index for index, frame in enumerate(found) if frame.sample is not None]
        if received or clock_errors:
            reception.lost += len(found) - len(received)
        if not received:
            continue
        y, found = from_streams(signal.fmt, frames[:, received]), [found[i] for i in received]
        if signal.waveform:
            detection = detect_on_air(receiver, y, signal.waveform, [f.user_offsets for f in found])
        else:
            detection = receiver.detect(y)
        inr_db = frame_inr_db(detection)
        for index in np.flatnonzero(detection.valid.reshape(len(y), -1).all(1)).tolist():
            clock_errors.append(found[index].clock_error)
            reception.inr_db.append(float(inr_db[index]))
            for number in range(signal.fmt.users):
                user = reception.users.setdefault(number, User())
                user.samples.append(skipped + (found[index].sample or 0))
                _add_frame(user, signal, found[index], detection, (index, number), points)
    if not clock_errors:
        reception.why_none = why_no_frame(excerpt, signal, finder.damaged)
        return reception
    reception.summary = f"{len(clock_errors):,} received, {reception.lost:,} lost"
    if signal.waveform:
        reception.summary += f"; sample clock {np.median(clock_errors) * 1e6:+.1f} ppm"
    return reception


def _add_frame(
    user: User,
    signal: Signal,
    frame: FoundFrame,
    detection: Detection,
    at: tuple[int, int],
    points: int,
) -> None:
    """Add the user's part, `at` (frame, user), of a detection."""
    fmt, waveform = signal.fmt, signal.waveform
    symbol_len = waveform.step_chips * waveform.oversampling if waveform else fmt.subcarriers or 1
    assert detection.frequency_offset is not None
    user.offsets.append(frame.carrier_offset + float(detection.frequency_offset[at]) / symbol_len)
    user.snr_db.append(float(detection.user_snr_db[at]))
    reliable = bool(detection.reliable[at])
    user.good.append(reliable and (detection.crc_ok is None or bool(detection.crc_ok[at])))
    if not user.good[-1] and user.causes.total() < _CAUSES:
        user.causes[likely_cause(fmt, detection, *at)] += 1
    symbols = detection.equalized[at[0], ..., at[1], :].ravel()
    user.points.append(symbols[:: max(len(symbols) // points, 1)].copy())
