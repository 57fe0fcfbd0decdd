"""Warnings that name an unreliable user, and the likely cause."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from jedadmm._receiver.activity import SILENT_SNR_DB
from jedadmm._receiver.detection import Detection, flattened, unusable
from jedadmm._receiver.reliability import PHASE_JUMP
from jedadmm._signal.formats import Format
from jedadmm._signal.grid import ResourceGrid
from jedadmm._warnings import Warn

_NAMED_USERS = 8  # the most others that a warning lists
_NEEDED_SNR = 13.0  # over the squared level spacing: where an axis is wrong once in 200 times
_SILENT_SHARE = 0.01  # of the strongest user's power
_FOREIGN_DB = 3.0  # of the interference over all users together
_TURNING_SHARE = 0.8  # of the errors' power, across the symbols' direction
_ECHO_SHARE = 0.15  # of the errors' power, that follows the symbols before or after
_LATE_GROWTH = 3.0  # of the errors' power, from the first quarter of a frame to the worst
_CLEAN_SCATTER = 0.05  # over the squared level spacing


def warn_of_unreliable(
    warn: Warn, fmt: Format, found: Detection, numbers: Sequence[object]
) -> None:
    """For F frames with these numbers. Lost frames and packets that passed get none.

    All users share one kind of warning, so that their number does not multiply the lines.
    """
    received = found.valid.reshape(len(numbers), -1).any(1)
    for frame in np.flatnonzero(received & unusable(found).any(1)).tolist():
        warn("unreliable", partial(_message, fmt, found, frame, numbers[frame]))


def _message(fmt: Format, found: Detection, frame: int, number: object) -> str:
    """The cause is the worst user's."""
    users = np.flatnonzero(unusable(found)[frame]).tolist()
    worst = users.pop(found.user_snr_db[frame, users].argmin())
    text = f"user {worst} is unreliable in frame {number}: {likely_cause(fmt, found, frame, worst)}"
    if len(users) > _NAMED_USERS:
        return f"{text}. Also unreliable: {len(users)} other users"
    others = ", ".join(f"user {user}" for user in users)
    return f"{text}. Also unreliable: {others}" if users else text


def likely_cause(fmt: Format, found: Detection, frame: int, user: int) -> str:
    """Why a user is unreliable in one of the frames, with the remedy where there is one."""
    flat, carriers, is_grid = flattened(found), fmt.subcarriers or 1, isinstance(fmt, ResourceGrid)
    rows = by_symbol = frame * carriers + np.arange(carriers)
    if isinstance(fmt, ResourceGrid):
        rows, by_symbol = rows[fmt.data_mask.any(1)], np.array([frame])
    if not flat.valid[rows].all():
        return "some of its subcarriers were all zeros, or held NaN or Inf"
    levels, energy = fmt._constellation.levels, fmt._constellation.energy
    spacing_squared = float(levels[1] - levels[0]) ** 2
    needed = _NEEDED_SNR / spacing_squared
    h = flat.channel[rows].astype(complex) * np.sqrt(energy)
    noise = np.maximum(flat.noise_var[rows], 1e-300)[:, None, None]
    antennas, powers = h.shape[1], (np.abs(h) ** 2 / noise).sum(1).mean(0)
    symbols = flat.symbols[by_symbol, user] / np.sqrt(energy)
    error = flat.equalized[by_symbol, user] / np.sqrt(energy) - symbols
    power = np.mean(np.abs(error) ** 2) + 1e-30
    inr_db = 10 * np.log10(np.mean(10 ** (flat.inr_db[rows] / 10)))
    where = "outside the cyclic prefix" if fmt.subcarriers else "off the others' symbol timing"
    timing = f"it arrives early or late, {where}"
    offset = "its frequency offset is more than phase tracking can follow; shorten the frame"
    if is_grid:
        offset = "its frequency offset is more than the grid's pilots can follow"
    elif flat.phase is None:
        offset = "it has a frequency offset or a drifting oscillator; turn track_phase on"

    if not is_grid and _echo(error, symbols) / power > _ECHO_SHARE:
        return f"{timing}, or has long echoes"
    if _phase_slips(flat, frame, user):
        return offset
    if powers[user] < max(_SILENT_SHARE * powers.max(), 1 / 4) and powers.max() > needed:
        return "it is silent or very weak, or its frequency offset is far from the others'"
    across = np.mean((error * symbols.conj() / np.abs(symbols)).imag ** 2) / power
    if across > _TURNING_SHARE and power > _CLEAN_SCATTER * spacing_squared / 2:
        return offset
    quarters = [np.mean(np.abs(part) ** 2) for part in np.array_split(error, 4, -1) if part.size]
    if max(quarters) > _LATE_GROWTH * quarters[0] and error.size >= 64:
        remedy = "add pilot symbols" if is_grid else "use track_channel, or shorten the frame"
        return f"its channel or phase changes within the frame, or a burst hit it; {remedy}"
    if power < _CLEAN_SCATTER * spacing_squared and powers[user] > needed:
        return (
            "its symbols are clean but its pilots are wrong; check its timing, the frame format, "
            "and whether samples were lost"
        )
    # Interference far over the users is not their own, and it leaks into a silent one's channel.
    foreign = inr_db > flat.snr_db[rows].mean() + _FOREIGN_DB
    if foreign and flat.reliable[frame].any() and flat.user_snr_db[frame, user] < SILENT_SNR_DB:
        return (
            "it is silent or very weak, or an interferer lies in its direction "
            f"(interference is {inr_db:.0f} dB over the noise)"
        )
    if inr_db > 0 and flat.reliable[frame].any():
        return (
            f"{timing}, or its frequency is off, or an interferer lies in its direction "
            f"(interference is {inr_db:.0f} dB over the noise)"
        )
    if inr_db > 0:
        return (
            f"the antennas cannot null interference {inr_db:.0f} dB over the noise; it may be the "
            "users' own, from wrong timing or frequency offsets"
        )
    if powers[user] < 2 * needed:
        return (
            f"its signal is weak: {10 * np.log10(powers[user] + 1e-30):.0f} dB over the noise on "
            f"all antennas together, where {10 * np.log10(2 * needed):.0f} dB or more is needed. "
            "Interference, a frequency offset or wrong timing also count as noise"
        )
    gram = h.conj().swapaxes(1, 2) @ h / noise + np.eye(fmt.users)
    if np.linalg.inv(gram)[:, user, user].real.mean() * needed > 1:
        return f"the {antennas} antennas cannot separate it from the other users at this SNR"
    return "its signal is distorted: check its frequency offset, its timing, and for clipping"


def _phase_slips(flat: Detection, frame: int, user: int) -> bool:
    """Whether the tracked phase often leaves its usual step; markers make a few steps longer."""
    if flat.phase is None:
        return False
    steps = np.diff(flat.phase[frame, user])
    return bool((np.abs(steps - np.median(steps)) > PHASE_JUMP).sum() > 3 + len(steps) // 500)


def _echo(error: np.ndarray, symbols: np.ndarray) -> float:
    """The errors' power that the symbols before or after explain, beyond chance."""
    length = error.shape[-1] - 1
    if length < 4:
        return 0.0
    pairs = (error[:, 1:], symbols[:, :-1]), (error[:, :-1], symbols[:, 1:])
    explained = max(np.mean(np.abs((e * s.conj()).mean(-1)) ** 2) for e, s in pairs)
    return float(explained - np.mean(np.abs(error) ** 2) / length)
