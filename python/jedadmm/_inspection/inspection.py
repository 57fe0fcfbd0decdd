"""All the measurements of one recording."""

from dataclasses import dataclass

from jedadmm import PacketFormat
from jedadmm._inspection.antennas import Antenna, measure_antennas
from jedadmm._inspection.excerpt import excerpt_of, read
from jedadmm._inspection.levels import measure_levels
from jedadmm._inspection.senders import receive_packets
from jedadmm._inspection.spectrum import Spectrum, measure_spectrum
from jedadmm._inspection.units import Units
from jedadmm._inspection.users import Reception, receive_frames
from jedadmm._recordings.description import Signal
from jedadmm._recordings.recording import Recording

_NO_FORMAT = (
    "the recording does not carry its frame format, so none was looked for. Give --users, and "
    "--data-len, --modulation and the others where they are not the defaults; or --waveform packets"
)


@dataclass(frozen=True)
class Inspection:
    """Of `length` samples from the sample `start`, of the `total` that the recording has.

    Attributes:
        reference: the antenna from which lags and offsets count; None if no two could be compared.
    """

    units: Units
    start: int
    length: int
    total: int
    spectrum: Spectrum
    reference: int | None
    antennas: list[Antenna]
    reception: Reception


def inspect_recording(
    recording: Recording,
    signal: Signal | PacketFormat | None,
    start: int = 0,
    length: int | None = None,
) -> Inspection:
    """Measure `length` samples from `start`. Without a `signal`, no frame is looked for."""
    frames = signal if isinstance(signal, Signal) else None
    excerpt = excerpt_of(recording, start, length, frames.frame_samples if frames else 0)
    samples, first = read(excerpt), excerpt.stretches[0].start
    reception = Reception(why_none=_NO_FORMAT)
    if isinstance(signal, PacketFormat):
        reception = receive_packets(excerpt, samples, signal)
    elif signal:
        reception = receive_frames(excerpt, samples, signal)
    levels = measure_levels(samples)  # after the receiver, which is to meet NaN as `decode` does
    return Inspection(
        Units(recording.sample_rate),
        first,
        len(samples),
        len(recording),
        measure_spectrum(samples),
        *measure_antennas(samples, levels, frames.waveform if frames else None, first),
        reception,
    )
