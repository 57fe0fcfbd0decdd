"""Which users sent anything.

A silent user sends no pilots either, so its channel from the pilots alone is noise. With
ĥ = Yt Xt⁺ on n = N S entries, and g for the user's diagonal entry of (Xt Xtᴴ)⁻¹,

    energy = ‖ĥ‖² / (n g)

is then σ² times the mean of n exponential variables; an active user adds ‖h‖² / (n g).
 Only a user that came
out unreliable is ever taken for silent.

Where the pilots are long enough to tell, `auto` detects the frame again without the silent users,
since many of them overload a link that the others alone do not. σ² is not known well until then, so
they are first picked as the weakest users whose energies could all be noise of one variance. The
second detection's noise must bear that out.
"""

import math
from collections.abc import Callable

import numpy as np

from jedadmm._receiver.detection import Detection
from jedadmm._receiver.reliability import gamma_bound
from jedadmm._receiver.summary import mean_of_valid
from jedadmm._signal.frame import FrameFormat

SILENT_CHANCE = 1e-3  # that a silent user's energy exceeds its bound
SILENT_SNR = 1.0  # the most that a user left out may have over the noise, on all antennas together
SILENT_SNR_DB = 3.5  # a silent user's `user_snr_db` is under this: its channel is fitted to noise
SILENT_LLR = 2.0  # and the largest LLR that such a user then gets
LEAKAGE = 0.01  # of the strongest user's energy, that distortion and drift put on others' pilots
CONTRAST = 0.25  # and a silent user has less than this share of it
NOISE_MARGIN = 1.25  # on a measured noise variance
TELLING_PILOTS = 8  # Tt × S, from which users are left out
LEFT_OUT_SHARE = 0.25  # of the users must be, since a few may just be in a fade, and do little harm
LEFT_OUT_ENTRIES = 12  # and their channels must have this many entries together

# Detects some frames, by their numbers, as if only the users marked true were there.
DetectSome = Callable[[np.ndarray, np.ndarray], Detection]


def find_active(fmt: FrameFormat, y: np.ndarray, out: Detection, again: DetectSome | None) -> None:
    """Fill in `out.active` for y (F, S, N, T). `out` has the axes (F, S), or F alone."""
    valid = out.valid.reshape(y.shape[:2])
    out.active[...] = valid.any(1, keepdims=True)
    failed = ~(out.reliable if out.crc_ok is None else out.reliable | out.crc_ok) & out.active
    frames = np.flatnonzero(failed.any(1))
    if not frames.size:
        return
    solver = np.linalg.pinv(fmt.pilots.astype(complex))
    gains, failed, valid = (np.abs(solver) ** 2).sum(0), failed[frames], valid[frames]
    yt = np.where(valid[..., None, None], y[frames, ..., : fmt.pilot_len], 0)
    entries = y.shape[2] * valid.sum(1, keepdims=True)
    h = (yt.reshape(-1, fmt.pilot_len) @ solver).reshape(len(frames), -1, fmt.users)
    energy = (np.abs(h) ** 2).sum(1) / (gains * entries)
    bound, strongest = gamma_bound(entries, SILENT_CHANCE), energy.max(1, keepdims=True)

    # The pilots hold the interference too.
    noise = mean_of_valid(out.noise_var[frames] * (1 + 10 ** (out.inr_db[frames] / 10)), valid)
    faint = energy < np.maximum(NOISE_MARGIN * bound * noise[:, None], LEAKAGE * strongest)
    faint &= (energy < CONTRAST * strongest) | faint.all(1, keepdims=True) & failed.all(
        1, keepdims=True
    )
    silent = failed & faint & (out.user_snr_db[frames] < SILENT_SNR_DB)
    out.active[frames] = ~silent
    if again is None or fmt.pilot_len * y.shape[1] < TELLING_PILOTS:
        return

    hopeless = 1 + SILENT_SNR / (gains.mean() * y.shape[2] * fmt._constellation.energy)
    left_out = _noise_like(energy, np.minimum(bound, hopeless)) & (energy < CONTRAST * strongest)
    left_out = np.where(_noise_like(energy, bound).all(1, keepdims=True), False, left_out & failed)
    left_out |= silent & (energy < hopeless * noise[:, None])
    count = left_out.sum(1)
    many = (count >= LEFT_OUT_SHARE * fmt.users) & (count * entries[:, 0] >= LEFT_OUT_ENTRIES)
    for absent in np.unique(left_out[many & ~left_out.all(1)], axis=0):
        rows = np.flatnonzero((left_out == absent).all(1))
        fewer = again(frames[rows], ~absent)
        most = NOISE_MARGIN * mean_of_valid(fewer.noise_var, fewer.valid)
        most *= gamma_bound(entries[rows, 0] * absent.sum(), SILENT_CHANCE)
        borne_out = energy[rows][:, absent].mean(1) < most
        _replace(out, frames[rows[borne_out]], ~absent, fewer, borne_out)


def _noise_like(energy: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """The most of each frame's weakest users of which none exceeds `bound` times their mean."""
    ordered = np.sort(energy, 1)
    means = ordered.cumsum(1) / np.arange(1, energy.shape[1] + 1)
    fits = ordered <= bound * means
    fits[:, 0] = False  # one user alone says nothing
    return energy <= np.where(fits, ordered, -math.inf).max(1, keepdims=True)


# The axis of the users in each array that has one.
_USER_AXIS = {
    **dict.fromkeys(("symbols", "equalized", "bits", "llr", "phase", "payload"), -2),
    **dict.fromkeys(
        ("channel", "frequency_offset", "reliable", "user_snr_db", "crc_ok", "active"), -1
    ),
}


def _replace(
    out: Detection, frames: np.ndarray, users: np.ndarray, fewer: Detection, rows: np.ndarray
) -> None:
    """Put those rows of `fewer` in the place of these frames.

    The other users keep their decisions, in case they are only very weak, but with small LLRs.
    """
    out.llr[frames] = out.llr[frames].clip(-SILENT_LLR, SILENT_LLR)
    out.channel[frames], out.active[frames] = 0, False
    for name, array in vars(out).items():
        if array is None:
            continue
        part = getattr(fewer, name)[rows]
        if name in _USER_AXIS:
            whole = array[frames]
            np.moveaxis(whole, _USER_AXIS[name], 0)[users] = np.moveaxis(part, _USER_AXIS[name], 0)
            part = whole
        array[frames] = part
