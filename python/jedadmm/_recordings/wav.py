"""I/Q in WAV files: RIFF, RIFX, and RF64 or BW64 for those past 4 GiB."""

import struct
from typing import Any

from jedadmm._recordings.containers import MAX_MEMBERS, Member, log
from jedadmm._recordings.datatypes import Datatype, Packed24
from jedadmm._recordings.recording import Dataset

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {  # by format and the bytes of one value
    (_PCM, 1): "cu8",
    (_PCM, 2): "ci16",
    (_PCM, 4): "ci32",
    (_FLOAT, 4): "cf32",
    (_FLOAT, 8): "cf64",
}
_UNKNOWN_SIZE = 0xFFFFFFFF


def is_wav(start: bytes) -> bool:
    """Whether a file begins as WAV does."""
    return start[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def wav_dataset(file: Member) -> Dataset:
    """The channels are I and Q of the first antenna, then of the second, and so on."""
    order = ">" if file.start(4) == b"RIFX" else "<"
    try:
        with file.open() as opened:
            description, offset, size = _find_chunks(opened, order)
            promised = size if size != _UNKNOWN_SIZE else 0
            size = _true_size(opened, file, order, offset, size)
        tag, channels, rate, _, row = struct.unpack_from(f"{order}HHIIH", description)
        if tag == _EXTENSIBLE:  # whose GUID begins with the real format
            (tag,) = struct.unpack_from(f"{order}I", description, 24)
    except struct.error:
        raise ValueError(f"{file.name} is a WAV file that is cut off or damaged") from None
    if not channels or channels % 2:
        raise ValueError(
            f"{file.name} has {channels} channel(s), so the samples are real-valued; I and Q need "
            "two for each antenna"
        )
    kind = tag, row / channels
    if kind == (_PCM, 3):
        datatype: Datatype = Packed24(big_endian=order == ">")
    elif kind in _TYPES:
        datatype = Datatype(_TYPES[tag, row // channels] + ("_be" if order == ">" else ""), "")
    else:
        raise ValueError(
            f"{file.name} has WAV format {tag} with {8 * row / channels:g} bits a value; PCM of 8, "
            "16, 24 or 32 bits, or floats, are needed"
        )
    samples = file.part(file.name, offset, size)
    return Dataset(
        samples, datatype, channels // 2, promised=promised // row, sample_rate=rate or None
    )


def _find_chunks(file: Any, order: str) -> tuple[bytes, int, int]:
    """The "fmt " chunk, and the offset and claimed size of the "data" chunk."""
    offset, description, long_size = 12, b"", None
    for _ in range(MAX_MEMBERS):
        file.seek(offset)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        offset += 8
        if name == b"data":
            return description, offset, long_size or size
        if name == b"fmt ":
            description = file.read(min(size, 40))
        elif name == b"ds64":
            _, long_size = struct.unpack("<QQ", file.read(16))
        offset += size + size % 2
    raise struct.error


def _true_size(opened: Any, file: Member, order: str, offset: int, claimed: int) -> int:
    """A recorder that was stopped, or that passed 4 GiB, leaves too small a size in the header."""
    rest = file.size - offset
    if claimed >= rest or claimed == _UNKNOWN_SIZE:
        return rest
    opened.seek(offset + claimed + claimed % 2)
    following = opened.read(8)
    if len(following) < 8:
        return claimed
    name, size = struct.unpack(f"{order}4sI", following)
    is_chunk = size <= rest - claimed and all(32 <= letter < 127 for letter in name)
    if is_chunk or name[:3] in (b"ID3", b"TAG"):
        return claimed
    log.warning(
        f"{file.name} was not closed properly: its header counts {claimed:,} bytes of samples, "
        f"and all {rest:,} are read"
    )
    return rest
