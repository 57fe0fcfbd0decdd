"""Which users sent anything.

A silent user sends no pilots either, so its channel from the pilots alone is noise. With
ĥ = Yt Xt⁺ on n = N S entries, and g for the user's diagonal entry of (Xt Xtᴴ)⁻¹,

    energy = ‖ĥ‖² / (n g)

is then σ² times the mean of n exponential variables; an active user adds ‖h‖² / (n g). Only a user
that came out unreliable is ever taken for silent.

Where the pilots are long enough to tell, `auto` detects the frame again without the silent users,
since many of them overload a link that the others alone do not. With N < K, σ² is not known well
until then, so they are first picked as the weakest users whose energies could all be noise of one
variance. The second detection's noise must bear that out.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from jedadmm._receiver.detection import AXES, Detection
from jedadmm._receiver.reliability import gamma_bound
from jedadmm._receiver.summary import frame_inr_db, mean_of_valid
from jedadmm._signal.frame import FrameFormat

SILENT_CHANCE = 1e-3  # that a silent user's energy exceeds its bound
SILENT_SNR = 1.0  # the most that a user left out may have over the noise, on all antennas together
SILENT_SNR_DB = 3.5  # a silent user's `user_snr_db` is under this: its channel is fitted to noise
COPIED_SHARE = 0.25  # unless its symbols follow another user's with this share of their power
SILENT_LLR = 2.0  # the largest LLR that a user left out gets
LEAKAGE = 0.01  # of the strongest user's energy, that distortion and drift put on others' pilots
CONTRAST = 0.25  # and a silent user has less than this share of it
NOISE_MARGIN = 1.25  # on a measured noise variance
NEW_INTERFERENCE_DB = 3.0  # the most that the second detection may find beyond the first
TELLING_PILOTS = 8  # Tt × S, from which users are left out
LEFT_OUT_SHARE = 0.25  # of the users must be, since a few may just be in a fade, and do little harm
LEFT_OUT_ENTRIES = 12  # and their channels must have this many entries together

# Detects some frames, by their numbers, as if only the users marked true were there.
DetectSome = Callable[[np.ndarray, np.ndarray], Detection]


def pilot_solver(fmt: FrameFormat) -> np.ndarray:
    """Xt⁺ (Tt, K)."""
    return np.linalg.pinv(fmt.pilots.astype(complex))


def find_active(
    fmt: FrameFormat,
    solver: np.ndarray,
    y: np.ndarray,
    out: Detection,
    soft: bool,
    again: DetectSome | None,
) -> None:
    """Fill in `out.active` for y (F, S, N, T). `out` has the axes (F, S), or F alone.

    Only an algorithm that fits the channel to `soft` symbols lets a silent user's channel fade, so
    that `user_snr_db` tells such a user from one that is merely weak.
    """
    valid = out.valid.reshape(y.shape[:2])
    out.active[...] = valid.any(1, keepdims=True)
    failed = ~(out.reliable if out.crc_ok is None else out.reliable | out.crc_ok) & out.active
    frames = np.flatnonzero(failed.any(1))
    if not frames.size:
        return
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
    silent = failed & faint
    if soft:
        for row, user in np.argwhere(silent & (out.user_snr_db[frames] >= SILENT_SNR_DB)):
            silent[row, user] = _copies_another(out.symbols[frames[row]], user)
    if (all_failed := np.flatnonzero(failed.all(1) & valid.all(1))).size:
        silent[all_failed] |= _only_noise(y[frames[all_failed]], fmt.users)[:, None]
    out.active[frames] = ~silent
    if again is None or fmt.pilot_len * y.shape[1] < TELLING_PILOTS:
        return

    hopeless = 1 + SILENT_SNR / (gains.mean() * y.shape[2] * fmt._constellation.energy)
    left_out = _noise_like(energy, np.minimum(bound, hopeless)) & (energy < CONTRAST * strongest)
    left_out = np.where(_noise_like(energy, bound).all(1, keepdims=True), False, left_out & failed)
    left_out &= y.shape[2] < fmt.users  # or else σ² is known, and says which are merely weak
    left_out |= silent & (energy < hopeless * noise[:, None])
    count, inr_db = left_out.sum(1), frame_inr_db(out)[frames]
    many = (count >= LEFT_OUT_SHARE * fmt.users) & (count * entries[:, 0] >= LEFT_OUT_ENTRIES)
    if out.crc_ok is not None:  # with every other packet in, there is nothing to gain
        many &= ~(out.crc_ok[frames] | left_out).all(1)
    for absent in np.unique(left_out[many & ~left_out.all(1)], axis=0):
        rows = np.flatnonzero((left_out == absent).all(1))
        fewer = again(frames[rows], ~absent)
        most = NOISE_MARGIN * mean_of_valid(fewer.noise_var, fewer.valid)
        most *= gamma_bound(entries[rows, 0] * absent.sum(), SILENT_CHANCE)
        borne_out = energy[rows][:, absent].mean(1) < most
        # Users that weak pilots hid would now be nulled as interferers, and leave the noise low.
        borne_out &= frame_inr_db(fewer) < inr_db[rows] + NEW_INTERFERENCE_DB
        _replace(out, frames[rows[borne_out]], ~absent, fewer, borne_out)


def _copies_another(symbols: np.ndarray, user: int) -> bool:
    """A silent user's channel can settle on a share of another's. `symbols` is (..., K, Td)."""
    alike = np.abs((symbols * symbols[..., user : user + 1, :].conj()).sum(-1)) ** 2
    alike = alike.reshape(-1, symbols.shape[-2]).sum(0)
    share = COPIED_SHARE + 1 / symbols.shape[-1]
    return bool((np.delete(alike, user) > share * alike[user]).any())


def _only_noise(y: np.ndarray, users: int) -> np.ndarray:
    """Which frames y (F, S, N, T) are Gaussian, and independent between the antennas.

    The users of an overloaded link can explain any noise, so its variance is then not known. But
    they would correlate two antennas by about 1 / K in power, where noise does by 1 / T.
    """
    frames, carriers, antennas, length = y.shape
    pairs = carriers * antennas * (antennas - 1) // 2
    if not pairs or gamma_bound(pairs, SILENT_CHANCE) > 1 + CONTRAST * length / users:
        return np.zeros(frames, bool)
    unit = y.astype(complex)
    unit /= np.linalg.norm(unit, axis=-1, keepdims=True) + 1e-300
    correlation = np.abs(np.triu(unit @ unit.conj().swapaxes(2, 3), 1)) ** 2
    independent = length * correlation.sum((1, 2, 3)) / pairs < gamma_bound(pairs, SILENT_CHANCE)
    kurtosis = length * (length + 1) * (np.abs(unit) ** 4).mean((1, 2, 3))  # 2 ± 2 / √samples
    least = 2 + 2 * NormalDist().inv_cdf(SILENT_CHANCE) / math.sqrt(carriers * antennas * length)
    return independent & (kurtosis > least)


def _noise_like(energy: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """The most of each frame's weakest users of which none exceeds `bound` times their mean."""
    ordered = np.sort(energy, 1)
    means = ordered.cumsum(1) / np.arange(1, energy.shape[1] + 1)
    fits = ordered <= bound * means
    fits[:, 0] = False  # one user alone says nothing
    return energy <= np.where(fits, ordered, -math.inf).max(1, keepdims=True)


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
        if "K" in AXES[name]:
            whole, axis = array[frames], AXES[name].index("K") - len(AXES[name])
            np.moveaxis(whole, axis, 0)[users] = np.moveaxis(part, axis, 0)
            part = whole
        array[frames] = part
