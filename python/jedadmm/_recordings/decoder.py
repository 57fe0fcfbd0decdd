"""From a recording to each user's bits and a report on each frame."""

import json
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from jedadmm import Detection, Receiver
from jedadmm._radio.link import from_streams, to_streams
from jedadmm._radio.on_air import detect_on_air
from jedadmm._radio.synchronizer import FoundFrame
from jedadmm._receiver.causes import warn_of_unreliable
from jedadmm._receiver.detection import unusable
from jedadmm._receiver.summary import frame_inr_db
from jedadmm._recordings.description import Signal
from jedadmm._recordings.diagnosis import checked_pieces, why_no_frame
from jedadmm._recordings.frames import FrameFinder
from jedadmm._recordings.packets import KINDS, PacketWriter
from jedadmm._recordings.recording import Recording
from jedadmm._warnings import SparseWarnings

_log = logging.getLogger("jedadmm")
_DOUBTFUL_BER = 0.05


@dataclass
class Totals:
    """Counts of frames; sums over the valid ones; and with a code, the packets' counts in words."""

    frames: int = 0
    lost: int = 0
    valid: int = 0
    unreliable: int = 0  # for one user or more
    snr_db: float = 0.0
    expected_ber: float = 0.0
    packets: str = ""


def decode(
    recording: Recording,
    signal: Signal,
    receiver: Receiver,
    outputs: Mapping[str, Sequence[IO[bytes]]],
    report: IO[bytes],
    progress: Callable[[int], Any],
) -> Totals:
    """Write "bits" or "llr" to each user's file in `outputs`, and JSON lines to `report`.

    A coded format needs "payload" and "pdus" there too. `progress` is told how many more samples
    have been read.
    """
    warn = SparseWarnings()
    if signal.waveform:
        signal.waveform.allow_motion(receiver.track_channel)
    fmt, totals, finder = signal.fmt, Totals(), FrameFinder(recording, signal, warn)
    header = {
        "jedadmm_report": signal.version,
        **signal.describe(),
        "antennas": recording.antennas,
        "sample_rate": recording.sample_rate,
        "algorithm": receiver.algorithm,
    }
    report.write(_line(header))
    packets = PacketWriter(*(outputs[kind] for kind in KINDS)) if fmt.code_rate else None
    outputs = {name: files for name, files in outputs.items() if name not in KINDS}
    for frames, found in finder(checked_pieces(recording, progress)):
        y, offsets = from_streams(fmt, frames), [frame.user_offsets for frame in found]
        waveform = signal.waveform
        detection = (
            detect_on_air(receiver, y, waveform, offsets) if waveform else receiver.detect(y)
        )
        received = detection.valid.reshape(len(found), -1).all(1)
        totals.unreliable += int((received & unusable(detection).any(1)).sum())
        warn_of_unreliable(warn, fmt, detection, [frame.frame for frame in found])
        for name, files in outputs.items():
            streams = to_streams(fmt, getattr(detection, name), fmt.bits_per_symbol)
            for file, stream in zip(files, streams, strict=True):
                file.write(stream.tobytes())
        entries = list(_entries(found, detection, synchronised=signal.waveform is not None))
        if packets:
            packets.write(detection, entries)
        for entry in entries:
            if "sample" in entry and recording.sample_rate:
                entry["time"] = recording.time_of(entry["sample"])
            report.write(_line(entry))
            totals.frames += 1
            totals.lost += entry["lost"]
            if entry["valid"]:
                totals.valid += 1
                totals.snr_db += entry["snr_db"] or 0
                totals.expected_ber += entry["expected_ber"]

    if not totals.valid:
        raise ValueError(f"no frame found: {why_no_frame(recording, signal, finder.damaged)}")
    if finder.partial:
        _log.warning("the recording is cut off inside a frame, which is left out")
    if packets:
        totals.packets = packets.finish()
    elif totals.expected_ber > _DOUBTFUL_BER * totals.valid:
        _log.warning(
            "many bits are doubtful: the signal is weak, or the frame format, the waveform or "
            "the channel count is wrong"
        )
    return totals


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _rounded(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None


def _entries(
    found: list[FoundFrame], detection: Detection, synchronised: bool
) -> Iterator[dict[str, Any]]:
    count = len(found)
    valid = detection.valid.reshape(count, -1).all(1).tolist()
    snr_db = detection.snr_db.reshape(count, -1).mean(1).tolist()
    noise_var = detection.noise_var.reshape(count, -1).mean(1).tolist()
    inr_db = frame_inr_db(detection).tolist()
    doubt = 1 / (1 + np.exp(np.minimum(np.abs(detection.llr), 60)))
    expected_ber = doubt.reshape(count, -1).mean(1).tolist()
    for index, frame in enumerate(found):
        entry: dict[str, Any] = {"frame": frame.frame, "lost": frame.sample is None}
        entry["valid"] = valid[index]
        entry["reliable"] = detection.reliable[index].tolist()
        entry["active"] = detection.active[index].tolist()
        entry["user_snr_db"] = [_rounded(snr, 4) for snr in detection.user_snr_db[index].tolist()]
        if frame.sample is not None:
            entry["sample"] = round(frame.sample, 3)
        if frame.sample is not None and synchronised:
            entry["carrier_offset"] = _rounded(frame.carrier_offset, 7)
            entry["clock_error_ppm"] = round(frame.clock_error * 1e6, 2)
        if valid[index]:
            entry["snr_db"] = _rounded(snr_db[index], 4)
            entry["inr_db"] = _rounded(inr_db[index], 4)
            entry["noise_var"] = _rounded(noise_var[index], 4)
            entry["expected_ber"] = _rounded(expected_ber[index], 2) or 0.0
        if valid[index] and detection.frequency_offset is not None:
            offsets = detection.frequency_offset[index].tolist()
            entry["frequency_offset"] = [_rounded(offset, 4) for offset in offsets]
        yield entry
