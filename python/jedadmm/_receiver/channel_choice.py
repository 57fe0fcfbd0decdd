"""Chooses the channel model for each frame of a `FrameFormat`.

One matrix for each subcarrier is the fastest model, and the best where it is true. A frame gets a
basis over time if `track_channel` is set and its channel moves, and one over time and subcarriers
if it is short, has bits in doubt, and its channel is smooth. Where two models were tried, the one
is kept that makes more users usable, or else expects clearly fewer errors.
"""

from collections.abc import Callable

import numpy as np

from jedadmm._receiver.detection import Detection, allocate, put, unusable, usable
from jedadmm._receiver.motion import moved, plainly_moving, smooth
from jedadmm._receiver.reliability import gamma_bound
from jedadmm._receiver.varying import Places, VaryingDetector
from jedadmm._signal.formats import Format
from jedadmm._signal.frame import FrameFormat
from jedadmm._signal.grid import MAX_GRID_SYMBOLS, MAX_GRID_USERS, ResourceGrid
from jedadmm._stages.constants import SHORT_FRAME
from jedadmm._stages.quality import expected_errors
from jedadmm._varying.constants import LATE_DECAY

LEAST_CARRIERS = 12  # that are worth smoothing over
DOUBTFUL_BITS = 0.5  # the errors that a frame must expect, to be smoothed
PILOT_CHANCE, PILOT_MARGIN = 0.01, 1.3  # that noise exceeds the pilots' bound; a factor on that
FRAME_MARGIN = 1.1  # and the same for all subcarriers together
CHANGED_BITS = 4.0  # the most bits that smoothing may change, for each error that was expected
CLEARLY_FEWER = 0.8  # the most errors that another model may expect, over the first one's,
CLEARLY_MORE = 1.5  # or this many if it makes more users reliable

# Detects the frames of these numbers with one matrix for each subcarrier.
DetectStill = Callable[[np.ndarray | slice], Detection]


def check_algorithm(fmt: Format, algorithm: str, track_channel: bool) -> None:
    """Refuse an algorithm whose model has no room for a channel that varies."""
    if isinstance(fmt, ResourceGrid):
        if algorithm not in ("auto", "lmmse"):
            raise ValueError(
                f"algorithm {algorithm!r} needs one channel matrix for a block of pilots and data, "
                "and a ResourceGrid has none: use 'auto' or 'lmmse', or a FrameFormat"
            )
    elif track_channel and algorithm != "auto":
        raise ValueError(
            f"track_channel is for algorithm 'auto'; {algorithm!r} presumes one channel matrix "
            "for the frame"
        )
    elif track_channel and fmt.users > MAX_GRID_USERS:
        raise ValueError(f"track_channel follows at most {MAX_GRID_USERS} users, not {fmt.users}")


def worth_smoothing(fmt: FrameFormat) -> bool:
    """Whether the frames of this format may gain by it."""
    small = fmt.users <= MAX_GRID_USERS and fmt.frame_len <= MAX_GRID_SYMBOLS
    short = fmt.users >= SHORT_FRAME * fmt.frame_len
    return small and short and (fmt.subcarriers or 1) >= LEAST_CARRIERS


def smooth_carriers(
    fmt: FrameFormat,
    varying: VaryingDetector,
    y: np.ndarray,
    places: Places,
    out: Detection,
    frames: np.ndarray,
    may_move: bool,
) -> None:
    """Improve on `out`, for these `frames` of y (F, S, N, T).

    Where the channel `may_move`, a result that failed is no measure of the smoothed one.
    """
    expected = _expected(out, frames)
    in_doubt = expected > DOUBTFUL_BITS if out.crc_ok is None else unusable(out)[frames].any(1)
    frames, expected = frames[in_doubt], expected[in_doubt]
    if not frames.size:
        return
    is_smooth, turns = smooth(y[frames], out.channel[frames], out.inr_db[frames])
    frames, expected = frames[is_smooth], expected[is_smooth]
    if not frames.size:
        return
    # Each user's mean delay is moved to where the prior expects it.
    ramp = (turns[is_smooth, None] + 2 * np.pi * LATE_DECAY / 2) * places.carriers[:, None]
    phase = None if out.phase is None else out.phase[frames]
    other = varying.across_carriers(y[frames], places, phase, ramp)

    floors, inr_db = out.noise_var[frames], out.inr_db[frames]
    noise = np.minimum(other.noise_var, np.median(floors, 1, keepdims=True))
    noise += np.nan_to_num(floors * 10 ** (inr_db / 10))
    changed = (other.bits != out.bits[frames]).sum((1, 3)) * out.active[frames]
    plausible = changed.sum(1) < CHANGED_BITS * (expected + 1)
    if out.crc_ok is None:  # the two models' verdicts differ, so more reliable users are no proof
        plausible &= _expected(other, slice(None)) < CLEARLY_FEWER * expected
    # Nulls that were fitted to a few symbols hide errors from the LLRs.
    plausible |= (inr_db > 0).any(1) & usable(other).all(1) & ~usable(out)[frames].all(1)
    rescued = may_move & usable(other).all(1) & ~usable(out)[frames].any(1)
    _keep_better(
        out, frames, other, rescued | plausible & _pilots_fit(fmt, y[frames], other, noise)
    )


def _pilots_fit(fmt: FrameFormat, y: np.ndarray, out: Detection, noise: np.ndarray) -> np.ndarray:
    """Which frames' channels explain the pilots on every subcarrier, given the noise (F, S).

    Where subcarriers are not adjacent after all, a smooth channel can fit the data a quarter turn
    off, and nothing else would show it.
    """
    carriers, antennas, pilots = y.shape[1], y.shape[2], fmt.pilots
    if out.phase is not None:
        pilots = pilots * np.exp(1j * out.phase[:, None, :, : fmt.pilot_len])
    with np.errstate(all="ignore"):
        residual = np.abs(y[..., : fmt.pilot_len] - out.channel @ pilots).astype(float) ** 2
    count = np.where(out.inr_db > 0, 1, antennas) * fmt.pilot_len  # an interferer is one signal
    bound = PILOT_MARGIN * gamma_bound(count, PILOT_CHANCE / carriers) * noise
    power = np.where(out.valid, residual.mean((2, 3)), 0)
    together = FRAME_MARGIN * gamma_bound(count.sum(1), PILOT_CHANCE) * noise.sum(1)
    return (power <= bound).all(1) & (power.sum(1) <= together)


def track(
    fmt: FrameFormat,
    still: DetectStill,
    varying: VaryingDetector,
    y: np.ndarray,
    places: Places,
    phase: np.ndarray | None,
    track_phase: bool,
) -> Detection:
    """Detect frames (F, S, N, T) whose channel may move. `phase` is as far as it is known."""

    def tracked(frames: np.ndarray | slice) -> Detection:
        return varying.along_time(y[frames], places, None if phase is None else phase[frames])

    moving, every = plainly_moving(y), slice(None)
    if moving.all() or not moving.any():
        out = tracked(every) if moving.any() else still(every)
    else:
        out = allocate(fmt, y.shape[: 2 if fmt.subcarriers else 1], y.shape[2], track_phase)
        for detect, frames in (tracked, np.flatnonzero(moving)), (still, np.flatnonzero(~moving)):
            put(out, frames, detect(frames), every)

    # An interferer that comes and goes also fails the first test, and is the still model's to null.
    lost = (~usable(out) & out.active).sum(1)
    failed, interfered = lost > 0, (out.inr_db.reshape(y.shape[:2]) > 0).any(1)
    jammed = failed & interfered | (2 * lost > out.active.sum(1))
    if (frames := np.flatnonzero(moving & jammed)).size:
        _keep_better(out, frames, still(frames))
    if not moving.all():
        doubtful = failed if fmt.code_rate else failed | moved(fmt, y, places.times, out)
        if (frames := np.flatnonzero(~moving & doubtful)).size:
            _keep_better(out, frames, tracked(frames))
    return out


def _expected(out: Detection, frames: np.ndarray | slice) -> np.ndarray:
    """The wrong bits that each frame expects of its active users."""
    by_user = expected_errors(out.llr[frames]).sum(-1)
    return ((by_user if by_user.ndim == 2 else by_user.sum(1)) * out.active[frames]).sum(1)


def _keep_better(
    out: Detection, frames: np.ndarray, other: Detection, allowed: np.ndarray | bool = True
) -> None:
    """`other` is a second result for those frames."""
    gain = usable(other).sum(1) - usable(out)[frames].sum(1)
    rival = Detection(**{**vars(other), "active": out.active[frames]})
    share = _expected(rival, slice(None)) / (_expected(out, frames) + np.float32(0.01))
    gained = (gain > 0) & ((share < CLEARLY_MORE) | (out.crc_ok is not None))
    better = (gained | (gain == 0) & (share < CLEARLY_FEWER)) & allowed
    put(out, frames[better], other, better)
