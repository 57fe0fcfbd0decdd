"""The members of a zip file, also of one whose directory was cut off its end."""

import io
import struct
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

from jedadmm._recordings.containers import MAX_MEMBERS, Member, Scratch, check_expansion

MAGIC = b"PK\x03\x04"
_LOCAL_HEADER = struct.Struct("<4s2xHH4xIIIHH")  # of each member; see PKWARE's APPNOTE.TXT, 4.3.7
_ENCRYPTED = 1  # a flag
_IN_ZIP64_FIELD = 0xFFFFFFFF
_SIP_BYTES = 128


def list_members(archive: Member, scratch: Scratch) -> Iterator[tuple[str, Member]]:
    """Each member's name in the archive, and the member."""
    with archive.open() as file:
        try:
            entries, packed = zipfile.ZipFile(file).infolist(), archive.size
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            entries = list(_local_entries(file, archive.size))
            packed = sum(entry.compress_size for entry in entries)
    if len(entries) > MAX_MEMBERS:
        raise ValueError(f"{archive.name} holds more than {MAX_MEMBERS:,} files")
    check_expansion(archive.name, packed, sum(entry.file_size for entry in entries))
    for entry in entries:
        yield entry.filename, _member(archive, entry, scratch)


def _local_entries(file: Any, end: int) -> Iterator[zipfile.ZipInfo]:
    offset = 0
    for _ in range(MAX_MEMBERS + 1):
        file.seek(offset)
        header = file.read(_LOCAL_HEADER.size)
        if len(header) < _LOCAL_HEADER.size or not header.startswith(MAGIC):
            return
        _, flags, method, crc, packed, size, *lengths = _LOCAL_HEADER.unpack(header)
        name, extra = map(file.read, lengths)
        if _IN_ZIP64_FIELD in (packed, size) and extra[:2] == b"\x01\x00" and len(extra) >= 20:
            size, packed = struct.unpack_from("<QQ", extra, 4)
        start = file.tell()
        if not packed and file.read(2) != b"PK":  # the writer never came back with the sizes
            if method != zipfile.ZIP_STORED:
                return
            size = packed = end - start
        entry = zipfile.ZipInfo(name.decode("utf-8", "replace"))
        entry.header_offset, entry.flag_bits, entry.compress_type = offset, flags, method
        entry.CRC, entry.compress_size, entry.file_size = crc, packed, size
        yield entry
        offset = start + packed


def _member(archive: Member, entry: zipfile.ZipInfo, scratch: Scratch) -> Member:
    name = f"{archive.name}: {entry.filename}"
    if entry.flag_bits & _ENCRYPTED:
        raise ValueError(f"{name} is encrypted; unpack the archive")
    header = archive.part(name, entry.header_offset, _LOCAL_HEADER.size).start(_LOCAL_HEADER.size)
    lengths = _LOCAL_HEADER.unpack(header.ljust(_LOCAL_HEADER.size, b"\0"))[-2:]
    offset = entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
    packed = archive.part(name, offset, max(min(entry.compress_size, archive.size - offset), 0))
    if entry.compress_type == zipfile.ZIP_STORED and entry.filename.endswith(".npy"):
        return packed  # whose rows may have to be read side by side
    light = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)

    def stream() -> Any:
        file: Any = packed.open()
        try:
            return zipfile.ZipExtFile(file if light else _Sips(file), "r", entry)
        except NotImplementedError as error:
            raise ValueError(f"{name}: {error}; unpack the archive") from None

    member = Member(name, entry.file_size, stream, sequential=True)
    if light:
        return member
    unpacked = cache(partial(scratch.unpack, member))
    return member._replace(open=lambda: unpacked().open())


class _Sips(io.BufferedIOBase):
    """Gives zipfile a few bytes at a time, as it expands at once all bzip2 or LZMA that it gets."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def read(self, size: int | None = None) -> bytes:
        return self._file.read(min(size or 0, _SIP_BYTES))
