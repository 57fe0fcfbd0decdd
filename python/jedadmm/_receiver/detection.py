"""What a receiver returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jedadmm._receiver import recycling
from jedadmm._signal.formats import Format, bits_shape
from jedadmm._signal.frame import FrameFormat
from jedadmm._stages.quality import Quality, checked_step, run_count

_LATER: Any = None  # the default of fields that a receiver always fills, but that came later


@dataclass(frozen=True)
class Detection:
    """The result for y of shape (..., N, Tt + Td). With OFDM, "..." ends in the S axis.

    On a `ResourceGrid`, the first four have no S axis, and its data elements stand for Td: symbol
    by symbol, subcarriers fastest.

    Attributes:
        symbols: complex64 (..., K, Td), constellation points.
        equalized: complex64 (..., K, Td), before slicing.
        bits: uint8 (..., K, Td × bits per symbol), each symbol's most significant bit first.
        llr: float32, the shape of `bits`; log P(1) / P(0).
        channel: complex64 (..., N, K), in y's scale; where it moves, at the first symbol.
        noise_var: float64 (...), per complex sample of y, averaged over the antennas.
        snr_db: float32 (...), signal over noise at the antennas; NaN where not valid.
        valid: bool (...). False where y was all zeros or held NaN or Inf; every other array is
            zero there.
        frequency_offset: float32 (..., K), without the S axis: each user's offset in cycles per
            symbol. None unless the phase is tracked.
        phase: float32 (..., K, Tt + Td), without the S axis: each user's phase in radians, zero
            at the first symbol. None unless the phase is tracked.
        payload: uint8 (..., K, payload_len), without the S axis: each user's bytes, or zeros where
            `crc_ok` is False. None without a code.
        crc_ok: bool (..., K), without the S axis: the user's packet passed. None without a code.
        inr_db: float32 (...), interference over noise at the antennas; −30 where none is found, and
            NaN where not valid.
        reliable: bool (..., K), without the S axis: false where the bits are not to be trusted.
        user_snr_db: float32 (..., K), without the S axis: each user's symbol energy over the error
            of its equalized symbols; NaN where the frame is not valid.
        active: bool (..., K), without the S axis: false for a user that sent nothing.
    """

    symbols: np.ndarray
    equalized: np.ndarray
    bits: np.ndarray
    llr: np.ndarray
    channel: np.ndarray
    noise_var: np.ndarray
    snr_db: np.ndarray
    valid: np.ndarray
    frequency_offset: np.ndarray | None = None
    phase: np.ndarray | None = None
    payload: np.ndarray | None = None
    crc_ok: np.ndarray | None = None
    inr_db: np.ndarray = _LATER
    reliable: np.ndarray = _LATER
    user_snr_db: np.ndarray = _LATER
    active: np.ndarray = _LATER


# Each array's own axes, after those of the frames: users K, antennas N, and T along the frame.
AXES = {
    **dict.fromkeys(("noise_var", "snr_db", "inr_db", "valid"), ""),
    **dict.fromkeys(("frequency_offset", "reliable", "user_snr_db", "crc_ok", "active"), "K"),
    **dict.fromkeys(("symbols", "equalized", "bits", "llr", "phase", "payload"), "KT"),
    "channel": "NK",
}


def allocate(fmt: Format, lead: tuple[int, ...], antennas: int, phase: bool) -> Detection:
    """An unfilled result for y of shape (*lead, antennas, Tt + Td)."""
    frames = lead[:-1] if fmt.subcarriers else lead
    bits, users = (*frames, *bits_shape(fmt)), (*frames, fmt.users)
    symbols = (*bits[:-1], bits[-1] // fmt.bits_per_symbol)
    return Detection(
        symbols=recycling.empty(symbols, np.complex64),
        equalized=recycling.empty(symbols, np.complex64),
        bits=recycling.empty(bits, np.uint8),
        llr=recycling.empty(bits, np.float32),
        channel=np.empty((*lead, antennas, fmt.users), np.complex64),
        noise_var=np.empty(lead, np.float64),
        snr_db=np.empty(lead, np.float32),
        inr_db=np.empty(lead, np.float32),
        reliable=np.empty(users, np.bool_),
        user_snr_db=np.empty(users, np.float32),
        active=np.empty(users, np.bool_),
        payload=np.zeros((*users, fmt._code.payload_len), np.uint8) if fmt._code else None,
        crc_ok=np.zeros(users, np.bool_) if fmt.code_rate else None,
        valid=np.empty(lead, np.bool_),
        frequency_offset=np.zeros(users, np.float32) if phase else None,
        phase=np.zeros((*users, fmt.frame_len), np.float32) if phase else None,
    )


def usable(out: Detection) -> np.ndarray:
    """The users (..., K) whose packets passed, or without a code whose bits are reliable."""
    return out.reliable if out.crc_ok is None else out.crc_ok


def unusable(out: Detection) -> np.ndarray:
    """The others, but for those of a coded link that are silent, as they may be."""
    return ~out.reliable if out.crc_ok is None else ~out.crc_ok & out.active


def allocate_quality(fmt: FrameFormat, frames: int) -> Quality:
    """Zeros, for a backend to fill."""
    carriers = fmt.subcarriers or 1
    runs, checked = run_count(carriers, fmt.data_len), -(-carriers // checked_step(carriers))
    return Quality(
        np.zeros((frames, carriers, fmt.users, runs + 2), np.float32),
        np.zeros((frames, checked, fmt.users, fmt.pilot_len + 1), np.float32),
        np.zeros(frames, np.bool_),
    )


def with_lead(out: Detection, lead: tuple[int, ...]) -> Detection:
    """Views of a result, with these axes in the place of its first."""
    arrays = {name: array for name, array in vars(out).items() if array is not None}
    return Detection(**{name: a.reshape((*lead, *a.shape[1:])) for name, a in arrays.items()})


def put(out: Detection, frames: np.ndarray, other: Detection, rows: np.ndarray | slice) -> None:
    """Put those rows of another result in the place of these frames."""
    for name, array in vars(out).items():
        if array is not None:
            array[frames] = getattr(other, name)[rows]


def flattened(out: Detection) -> Detection:
    """Views of a result, with one leading axis in the place of its own."""
    views = {
        name: array.reshape(-1, *array.shape[array.ndim - len(AXES[name]) :])
        for name, array in vars(out).items()
        if array is not None
    }
    return Detection(**views)
