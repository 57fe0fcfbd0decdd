"""Recordings of the packets waveform: what their metadata says, and decoding them."""

import heapq
import itertools
import json
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from typing import IO, Any

import numpy as np

from jedadmm import Packet, PacketFormat, PacketReceiver
from jedadmm._packets.pauses import longest_wait
from jedadmm._packets.scene import Sent
from jedadmm._recordings.description import PACKETS, check_versions, extension, tidied
from jedadmm._recordings.diagnosis import checked_pieces, why_no_signal
from jedadmm._recordings.recording import Cursor, Recording, discard

VERSION = 2  # of the extension and of the report. What reads version 1 expects frames.
_FORMAT = ("modulation", "code_rate", "samples_per_symbol")
_log = logging.getLogger("jedadmm")


def describe(fmt: PacketFormat) -> dict[str, Any]:
    """As JSON values."""
    return {"format": asdict(fmt), "waveform": {"name": PACKETS}, "burst_version": fmt.version}


def extension_fields(fmt: PacketFormat, antennas: int) -> dict[str, Any]:
    """The global SigMF fields from which `recorded_format` makes `fmt` again."""
    return extension(VERSION, {"antennas": antennas, **describe(fmt)})


def recorded_format(fields: dict[str, Any], options: dict[str, Any]) -> PacketFormat | None:
    """The format of a recording of packets, or None for any other waveform.

    `options` are those given for the format and the waveform, and take precedence over `fields`.
    """
    waveform, options = fields.get("jedadmm:waveform"), dict(options)
    named = tidied(waveform).get("name") if isinstance(waveform, dict) else None
    if options.pop("name", named) != PACKETS:
        return None
    for option in options:
        if option not in _FORMAT:
            raise ValueError(f"{option} does not apply to the {PACKETS} waveform")
    if named != PACKETS:
        return PacketFormat(**options)
    check_versions(fields, version=VERSION, burst_version=PacketFormat.version)
    try:
        return PacketFormat(**{**tidied(fields.get("jedadmm:format", {})), **options})
    except TypeError as error:
        raise ValueError(f"the recording's jedadmm fields are wrong: {error}") from None


class PacketLog:
    """Writes a line of `report` for each packet, and its payload to its sender's file.

    Args:
        file_of: gives a sender's file. It is called once for each.

    Attributes:
        packets: how many each sender has had.
    """

    def __init__(
        self, report: IO[bytes], file_of: Callable[[int], IO[bytes]], header: dict[str, Any]
    ) -> None:
        self._report, self._file_of = report, file_of
        self._files: dict[int, IO[bytes]] = {}
        self.packets: Counter[int] = Counter()
        self._line({"jedadmm_report": VERSION, **header})

    def write(self, packet: Packet | Sent, **more: Any) -> None:
        """Add the next packet, with further entries for its line."""
        if packet.sender not in self._files:
            self._files[packet.sender] = self._file_of(packet.sender)
        file = self._files[packet.sender]
        entry = {
            "packet": self.packets.total(),
            "sender": packet.sender,
            "position": file.tell(),
            "length": len(packet.payload),
            "sample": round(packet.sample, 3),
            "frequency_offset": round(packet.frequency_offset, 8),
            "snr_db": round(packet.snr_db, 2),
        }
        self._line({**entry, **more})
        file.write(packet.payload)
        self.packets[packet.sender] += 1

    def _line(self, entry: dict[str, Any]) -> None:
        self._report.write(json.dumps(entry).encode() + b"\n")


def find_packets(
    recording: Recording, receiver: PacketReceiver, pieces: Iterable[np.ndarray]
) -> Iterator[Packet]:
    """The packets in the recording's `pieces`, by their starts, whose `sample` counts lost ones.

    `receiver` is a new one. Each stretch is a stream of its own, so no burst spans a gap.
    """
    cursor, order, latest = Cursor(pieces), itertools.count(), longest_wait(receiver)
    for stretch in recording.stretches:
        shift = stretch.start - receiver.counts.samples
        held: list[tuple[int, int, Packet]] = []
        for piece in itertools.chain(cursor.take(stretch.length), [None]):
            for packet in receiver.flush() if piece is None else receiver.process(piece.T):
                heapq.heappush(held, (packet.sample, next(order), packet))
            while held and (piece is None or held[0][0] < receiver.counts.samples - latest):
                sample, _, packet = heapq.heappop(held)
                yield replace(packet, sample=sample + shift)
    discard(cursor.take(1))  # lets the source of `pieces` come to its end


def decode(
    recording: Recording,
    receiver: PacketReceiver,
    report: IO[bytes],
    file_of: Callable[[int], IO[bytes]],
    progress: Callable[[int], Any],
) -> str:
    """Write the packets as `PacketLog` does, and return the totals in words."""
    header = {"antennas": recording.antennas, "sample_rate": recording.sample_rate}
    log = PacketLog(report, file_of, {**describe(receiver.fmt), **header})
    for packet in find_packets(recording, receiver, checked_pieces(recording, progress)):
        time = {"time": recording.time_of(packet.sample)} if recording.sample_rate else {}
        log.write(packet, modulation=packet.modulation, code_rate=packet.code_rate, **time)
    counts = receiver.counts
    if not counts.delivered:
        raise ValueError(f"no packet found: {why_no_packet(recording, receiver)}")
    if counts.failed:
        _log.warning(f"{counts.failed:,} bursts had a header, but their payloads failed the CRC")
    return (
        f"{counts.delivered:,} packets from {len(log.packets)} senders on {recording.antennas} "
        f"antennas ({counts.failed:,} more were seen and failed)"
    )


def why_no_packet(recording: Recording, receiver: PacketReceiver) -> str:
    """The likely cause, for a `receiver` that has read the recording and delivered nothing."""
    if seen := receiver.counts.seen:
        return (
            f"{seen:,} bursts had a header, but no payload passed its CRC: the signal is weak, too "
            "many senders collide, or the recorder lost samples"
        )
    return why_no_signal(recording) or (
        f"no burst in {len(recording):,} samples of {recording.antennas} channels. Check "
        f"--samples-per-symbol (now {receiver.fmt.samples_per_symbol}), the channel count, that "
        f"the samples are complex {recording.datasets[0].datatype.name}, and that the carriers are "
        f"within ±{receiver.max_frequency_offset:.3g} cycles per sample"
    )
