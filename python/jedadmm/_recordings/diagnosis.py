"""Why a recording gives no frame."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from jedadmm._radio.array.measurement import measure_array
from jedadmm._radio.link import Demodulator
from jedadmm._radio.waveform import MAX_CARRIER_OFFSET, Waveform
from jedadmm._recordings.description import Signal
from jedadmm._recordings.recording import Recording
from jedadmm._signal.grid import ResourceGrid

_USUAL_CHANNELS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64)
_LOOK_AT = 1 << 21  # values at the start of the first file


def check_complex(samples: np.ndarray) -> bool:
    """Refuse real values in a complex type; return whether there were any values to judge by."""
    parts = np.ascontiguousarray(samples).view(np.uint32) << 1  # without the sign, and never NaN
    if parts.any() and not parts[:, 1::2].any():
        raise ValueError("the samples are real-valued, as Q is zero; complex (I/Q) ones are needed")
    return bool(parts.any())


def checked_pieces(recording: Recording, progress: Callable[[int], object]) -> Iterator[np.ndarray]:
    """The recording's pieces, if they pass `check_complex`. `progress` is told their lengths."""
    checked = False
    for piece in recording.pieces():
        checked = checked or check_complex(piece)
        yield piece
        progress(len(piece))


def _first_values(recording: Recording) -> np.ndarray:
    first = recording.datasets[0]
    quiet = replace(first, channels=1, headers=first.headers[:1], promised=0, sha512=None)
    with closing(quiet.pieces(min(_LOOK_AT, len(quiet) - 1) or 1)) as pieces:
        return next(pieces)[:, 0]


def why_no_signal(recording: Recording) -> str | None:
    """What is wrong with the first samples, whatever the waveform."""
    first, values = recording.datasets[0], _first_values(recording)
    with np.errstate(invalid="ignore"):
        peak = np.abs(values.view(np.float32)).max()
    if not peak < 1e15:
        return f"read as {first.datatype.name} the samples are NaN or huge; check the data type"
    return None if peak else "the samples at the start are all zero"


def why_no_frame(recording: Recording, signal: Signal, preambles: int) -> str:
    """The likeliest cause, given the number of preambles whose markers did not fit."""
    if cause := why_no_signal(recording):
        return cause
    first, values = recording.datasets[0], _first_values(recording)
    vouched = recording.fields.get("jedadmm:antennas") == recording.antennas
    if signal.waveform and len(recording.datasets) == 1 and not vouched:
        for channels in _USUAL_CHANNELS:
            if channels != first.channels and _has_frame(signal.waveform, values, channels):
                return (
                    f"the channel count is wrong: the file was read as {first.channels} "
                    f"channels, but it has frames when read as {channels} interleaved ones"
                )
    if len(recording) < signal.frame_samples:
        return f"a frame takes {signal.frame_samples:,} samples, and there are {len(recording):,}"
    if not signal.waveform:
        return "every frame is all zeros or holds NaN or Inf"
    if cause := _offset_out_of_range(recording, signal.waveform):
        return cause
    if preambles:
        grid = isinstance(signal.fmt, ResourceGrid)
        flags = "--symbols and --users" if grid else "--data-len, --users and --pilot-len"
        return (
            f"there are preambles ({preambles}), but their frames do not end where they should; "
            f"check {flags}, and whether the recorder lost samples"
        )
    return (
        f"no {signal.waveform.name} preamble in {len(recording):,} samples of "
        f"{recording.antennas} channels. Check the frame format, the waveform's settings, the "
        f"channel count, and that the samples are complex {first.datatype.name}, not real-valued. "
        "Frames of one sample a symbol, with no preamble, need --waveform symbols"
    )


def _offset_out_of_range(recording: Recording, waveform: Waveform) -> str | None:
    """The offset, if the first bursts have one too large on every antenna that shows them."""
    wanted, parts = min(_span(waveform), _LOOK_AT), []
    for piece in recording.pieces():
        parts.append(piece[:wanted].copy())
        wanted -= len(parts[-1])
        if not wanted:
            break
    antennas = measure_array(waveform, np.concatenate(parts))
    offsets = [a.carrier_offset for a in antennas if a.carrier_offset is not None]
    if not offsets or min(map(abs, offsets)) <= MAX_CARRIER_OFFSET:
        return None
    offset, rate = float(np.median(offsets)), recording.fields.get("core:sample_rate")
    in_hertz = f" ({offset * rate / 1e3:+,.1f} kHz)" if isinstance(rate, int | float) else ""
    return (
        f"the carrier offset is {offset:+.4f} cycles per sample{in_hertz}, beyond the "
        f"±{MAX_CARRIER_OFFSET} that is corrected; retune the receiver, or shift the recording"
    )


def _span(waveform: Waveform) -> int:
    """The samples in which a few bursts are expected."""
    return 8 * waveform.burst_len + 20_000


def _has_frame(waveform: Waveform, values: np.ndarray, channels: int) -> bool:
    length = min(len(values) // channels, _span(waveform))
    if length < waveform.burst_len:
        return False
    samples = values[: length * channels].reshape(length, channels)
    return (
        next(Demodulator(waveform, channels, warn=lambda kind, message: None)([samples]), None)
        is not None
    )
