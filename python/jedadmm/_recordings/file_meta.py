"""The files of GNU Radio's File Meta Sink, with inline or detached headers.

Each segment of samples has a header: a serialised PMT dictionary of a fixed size, then one of other
tags, which is skipped. Detached headers follow each other in a file of their own, NAME.hdr.
"""

import math
import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

from jedadmm._recordings.containers import Member, chunks_of, generated, log
from jedadmm._recordings.datatypes import Datatype
from jedadmm._recordings.recording import Dataset, check_rate
from jedadmm._recordings.timeline import Timeline

SUFFIX = ".hdr"
_HEADER_BYTES = 149
_MAX_SEGMENTS = 1 << 21
_DEFAULT_SEGMENT_ITEMS = 1_000_000
# After a time of zero, an rx_time that comes this early or jumps further is the stream's first.
_LATEST_FIRST_TAG = 256  # samples, as a filter delays it
_LONGEST_FIRST_GAP = 60  # seconds
# An entry is a dictionary's cell (a pair until 3.8), a pair, and a symbol's tag and length.
_ENTRY_STARTS = (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00")
_KEYS = (b"version", b"rx_rate", b"rx_time", b"size", b"type", b"cplx", b"strt", b"bytes")
_TRUE, _FALSE, _TUPLE = 0x00, 0x01, 0x0C  # the tags of PMT values
_NUMBERS = {0x03: struct.Struct(">i"), 0x04: struct.Struct(">d"), 0x0B: struct.Struct(">Q")}
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 3: "ci32", 5: "cf32", 6: "cf64"}  # by gr_file_types


class _Segment(NamedTuple):
    """The samples of one header.

    Attributes:
        offset, size: in their file, in bytes. The header's size is 0 until the segment is closed.
        item: the gr_file_types of a value, whether they are complex, and the bytes of an item.
    """

    offset: int
    size: int
    item: tuple[int, bool, int]
    rate: float
    time: tuple[int, float]


def is_header(start: bytes) -> bool:
    """Whether a file begins with a header."""
    return start[:4] in _ENTRY_STARTS and start[5:].startswith(_KEYS)


def _value(data: bytes, at: int) -> tuple[Any, int]:
    """A boolean, a number or a tuple of two numbers, and where it ends."""
    tag = data[at]
    if tag in (_TRUE, _FALSE):
        return tag == _TRUE, at + 1
    if tag == _TUPLE:
        first, at = _value(data, at + 5)
        second, at = _value(data, at)
        return (int(first), float(second)), at
    return _NUMBERS[tag].unpack_from(data, at + 1)[0], at + 1 + _NUMBERS[tag].size


def _header(data: bytes) -> dict[bytes, Any]:
    entries, at = {}, 0
    while data.startswith(_ENTRY_STARTS, at):
        end = at + 5 + data[at + 4]
        key = data[at + 5 : end]
        entries[key], at = _value(data, end)
    return entries


def _segments(headers: Member, data: Member) -> list[_Segment]:
    """Those that hold samples. Whatever follows the last header is taken to belong to it."""
    inline, found, at, offset = headers is data, [], 0, 0
    with headers.open() as file:
        for _ in range(_MAX_SEGMENTS):
            file.seek(at)
            text = file.read(_HEADER_BYTES)
            try:
                header = _header(text)
                length, size = int(header[b"strt"]), int(header[b"bytes"])
                item = int(header[b"type"]), bool(header[b"cplx"]), int(header[b"size"])
                rate, (seconds, fraction) = float(header[b"rx_rate"]), header[b"rx_time"]
                if length < _HEADER_BYTES or size < 0 or item[2] < 1 or not math.isfinite(fraction):
                    break
            except (LookupError, TypeError, ValueError, OverflowError, struct.error):
                break
            offset += length * inline
            found.append(_Segment(offset, size, item, rate, (seconds, fraction)))
            offset += size
            at = offset if inline else at + length
        else:
            raise ValueError(f"{headers.name} has more than {_MAX_SEGMENTS:,} segments")
    if not found:
        raise ValueError(f"{headers.name} has a File Meta header that is cut off or damaged")
    last = found[-1]
    if offset < data.size and not (inline and last.size):
        if last.size or (not inline and at < headers.size):
            log.warning(f"{headers.name} is cut off; the samples past its end are read too")
        found[-1] = last._replace(size=data.size - last.offset)
    elif inline and at < data.size:
        log.warning(f"{data.name} is cut off or damaged in the header at byte {at:,}")
    return [segment for segment in found if segment.size] or found[:1]


def file_meta_dataset(
    data: Member, headers: Member, datatype: Datatype | None, channels: int | None
) -> Dataset:
    """The samples in `data`, which is also `headers` if they are inline.

    Args:
        datatype: says that items which the header calls real are I and Q in turn.
        channels: how many take turns in a stream of single samples.
    """
    segments = _segments(headers, data)
    first = segments[0]
    if any(segment.item != first.item for segment in segments):
        raise ValueError(f"{data.name} changes its item type between segments")
    kind, is_complex, item_bytes = first.item
    if kind not in _TYPES:
        raise ValueError(f"{data.name} has items of File Meta type {kind}, which is not supported")
    stored = Datatype(_TYPES[kind], "")
    if datatype and datatype.name == "cu8" and stored.name == "ci8":  # bytes have no stated sign
        stored = datatype
    # GRC has no complex integers, so they are written as vectors of real ones.
    paired = stored.is_integer and not item_bytes % stored.size
    if not (is_complex or paired or datatype):
        raise ValueError(
            f"{data.name} is real-valued by its header; if its values are I and Q in turn, give "
            f"--datatype {stored.name}"
        )
    if item_bytes % stored.size and 2 * item_bytes != stored.size:
        raise ValueError(f"{data.name} has items of {item_bytes:,} bytes, not whole {stored.name}")
    channels = item_bytes // stored.size if item_bytes > stored.size else channels or 1
    row = stored.size * channels
    sizes = [min(segment.size, max(data.size - segment.offset, 0)) for segment in segments]

    def chunks() -> Iterator[bytes]:
        with data.open() as file:
            for segment, size in zip(segments, sizes, strict=True):
                file.seek(segment.offset)
                yield from chunks_of(file, size, 1 << 16)

    rate = _rate(segments, data.name)
    return Dataset(
        generated(data.name, sum(sizes), chunks),
        stored,
        channels,
        promised=sum(segment.size for segment in segments) // row,
        sample_rate=rate,
        timeline=_timeline(segments, row, rate, data.name) if rate else Timeline(),
    )


def _seconds(segment: _Segment) -> Fraction:
    return segment.time[0] + Fraction(segment.time[1])


def _advance(before: _Segment, after: _Segment) -> float:
    return after.time[0] - before.time[0] + after.time[1] - before.time[1]


def _rate(segments: list[_Segment], name: str) -> float | None:
    """Until an rx_rate tag comes, the sink's Relative Rate Change shows only in its times."""
    first, rates = segments[0], {segment.rate for segment in segments}
    if len(rates) > 1:
        log.warning(f"{name} changes its sample rate; times are reckoned at {first.rate:,.12g} Hz")
    if not first.rate:
        return None
    rate = check_rate(f"the rx_rate of {name}", first.rate)
    items = first.size // first.item[2]
    repeats = len(segments) > 2 and segments[1].size == first.size
    full = items == _DEFAULT_SEGMENT_ITEMS or repeats
    if full and len(segments) > 1 and not _seconds(first) and _advance(first, segments[1]) > 0:
        ratio = rate * _advance(first, segments[1]) / items
        factor = max(ratio, 1 / ratio) if ratio else 0
        if factor < 1e6 and math.isclose(factor, round(factor), rel_tol=1e-9):
            return rate / round(factor) if ratio > 1 else rate * round(factor)
    return rate


def _timeline(segments: list[_Segment], row: int, rate: float, name: str) -> Timeline:
    """Only an rx_time tag brings news.

    After any other tag the sink repeats the last header's time, and after a full segment it adds
    that segment's length to it, however stale it was.
    """
    tags, done = [(0, _seconds(segments[0]))], 0
    for before, segment in pairwise(segments):
        done += before.size
        advance = _advance(before, segment)
        reckoned = before.size / before.item[2] / rate
        if advance and abs(advance - reckoned) * rate > 1e-3:
            tags.append((done // row, _seconds(segment)))
    if len(tags) > 1 and not tags[0][1]:  # zero is also what the sink writes until it has a tag
        position, seconds = tags[1]
        if position <= _LATEST_FIRST_TAG or seconds - position / rate > _LONGEST_FIRST_GAP:
            tags[:2] = [(0, seconds - position / Fraction(rate))]

    line = Timeline(origin=round(tags[0][1] * Fraction(rate)) or None, stamps=tags[:1])
    jumps = [
        round((end - start) * Fraction(rate)) - (after - before)
        for (before, start), (after, end) in pairwise(tags)
    ]
    if min(jumps, default=0) < 0 or any(segment.rate != segments[0].rate for segment in segments):
        log.warning(f"{name}: rx_time does not keep step with the samples, so it shows no losses")
        return Timeline(stamps=tags)
    lost = 0
    for (position, seconds), jump in zip(tags[1:], jumps, strict=True):
        if jump:
            line.gaps.append((position, jump))
        lost += jump
        line.stamps.append((position + lost, seconds))
    return line
