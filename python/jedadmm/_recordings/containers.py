"""Files as streams of bytes: on disk, inside other files, or unpacked to a temporary one.

No stream holds a file open between reads, so any number of them can be read side by side.
"""

import gzip
import io
import logging
import tempfile
import unicodedata
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

try:
    from lzma import LZMAError
except ImportError:  # some builds of Python have no xz
    LZMAError = EOFError  # type: ignore[assignment, misc]

ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
DAMAGE = (EOFError, gzip.BadGzipFile, LZMAError, zipfile.BadZipFile, zlib.error)
# Noise keeps a real recording far below this ratio; a decompression bomb is above both.
MAX_EXPANSION, HARMLESS_BYTES = 200, 1 << 30
MAX_MEMBERS = 1 << 14  # files in an archive, or arrays in a file
CHUNK_BYTES = 1 << 20
_LARGEST_OFFSET = 1 << 62
_MAX_DECOMPRESSORS = 8  # one for xz can take 64 MiB

log = logging.getLogger("jedadmm.recordings")  # what is amiss in the files, or was assumed
Opener = Callable[[], AbstractContextManager[Any]]


class Member(NamedTuple):
    """A file: its name for messages, the size that it claims, and a way to read it.

    Attributes:
        sequential: whether it can only be read from start to end, as when it is compressed.
    """

    name: str
    size: int
    open: Opener
    sequential: bool = False

    def part(self, name: str, offset: int, size: int) -> "Member":
        """The `size` bytes from `offset` of a file that is not `sequential`."""
        return _windowed(name, self.open, offset, size)

    def start(self, size: int) -> bytes:
        """The first `size` bytes, or all that there are."""
        with self.open() as file:
            return read_up_to(file, size)


class _Window(io.RawIOBase):
    """A range of another file, which is opened anew for each read."""

    def __init__(self, opener: Opener, offset: int, size: int) -> None:
        self._opener, self._offset, self._size, self._position = opener, offset, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self._size)[whence] + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        wanted = min(self._size, _LARGEST_OFFSET - self._offset) - self._position
        if wanted <= 0:
            return 0
        with self._opener() as file:
            file.seek(self._offset + self._position)
            count = file.readinto(memoryview(buffer)[:wanted])
        self._position += count
        return count


class _Buffered(io.BufferedReader):
    def read1(self, size: int = -1) -> bytes:
        """Unlike the inherited one it fills the buffer, so that small reads are cheap."""
        return self.read(size)


def _windowed(name: str, opener: Opener, offset: int, size: int) -> Member:
    return Member(name, size, lambda: _Buffered(_Window(opener, offset, size)))


class _Generated(io.RawIOBase):
    """The bytes that an iterator gives."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._held = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._held = self._held or memoryview(next(filter(None, self._chunks), b""))
        count = min(len(buffer), len(self._held))
        buffer[:count], self._held = self._held[:count], self._held[count:]
        return count


def generated(name: str, size: int, chunks: Callable[[], Iterator[bytes]]) -> Member:
    """A file whose contents each call of `chunks` yields."""
    return Member(name, size, lambda: io.BufferedReader(_Generated(chunks())), sequential=True)


def plain_file(path: Path) -> Member:
    """A file on disk."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name the recording's files")
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}")
    return _windowed(str(path), partial(path.open, "rb", 0), 0, path.stat().st_size)


class Folder:
    """Finds the files that a recording's metadata names."""

    def find(self, path: Path) -> Member:
        """The file at `path`, whose accents a copy from another system may have respelled."""
        spellings = [path.with_name(unicodedata.normalize(f, path.name)) for f in ("NFC", "NFD")]
        return plain_file(next((p for p in (path, *spellings) if p.exists()), path))


class Scratch:
    """One temporary file for all that a recording must unpack. It goes when nothing reads it."""

    def __init__(self) -> None:
        self._file: Any = None
        self._streaming: set[int] = set()

    def may_stream(self, reader: object) -> bool:
        """Whether `reader` is one of the few that may keep a large decompressor instead."""
        if len(self._streaming) < _MAX_DECOMPRESSORS:
            self._streaming.add(id(reader))
        return id(reader) in self._streaming

    def unpack(self, member: Member) -> Member:
        """`member` for reading in any order, with the size that it truly has."""
        if not member.sequential:
            return member
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        start = self._file.seek(0, io.SEEK_END)
        with member.open() as source:
            for chunk in chunks_of(source, member.size):
                self._write(chunk, member)
        size = self._file.tell() - start
        return _windowed(member.name, lambda: nullcontext(self._file), start, size)

    def _write(self, chunk: bytes, member: Member) -> None:
        try:
            while chunk:
                chunk = chunk[self._file.write(chunk) :]
        except OSError as error:
            raise OSError(
                f"{member.name} needs {member.size:,} bytes in {tempfile.gettempdir()} to be "
                f"unpacked ({error.strerror}); set TMPDIR to a folder with room"
            ) from None


def check_expansion(name: str, packed: int, unpacked: int, claimed: int | None = None) -> None:
    """Refuse a decompression bomb, from its sizes so far and the size `claimed` for the whole."""
    claimed = claimed or unpacked
    if claimed > HARMLESS_BYTES and unpacked > MAX_EXPANSION * packed:
        raise ValueError(
            f"{name} would unpack to {claimed:,} bytes, over {MAX_EXPANSION} times its size, "
            "which no radio's samples do; if it is a recording, save it without compression"
        )


def read_up_to(file: Any, size: int) -> bytes:
    """`size` bytes, or all that precedes the end of the file or damage to it."""
    parts = []
    try:
        while size > 0 and (part := file.read1(min(size, 16 * CHUNK_BYTES))):
            parts.append(part)
            size -= len(part)
    except DAMAGE:
        pass
    except OSError as error:
        if error.errno is not None:  # bzip2 reports damage as an OSError without one
            raise
    return b"".join(parts)


def chunks_of(file: Any, size: int, chunk: int = CHUNK_BYTES) -> Iterator[bytes]:
    """The same in parts."""
    while part := read_up_to(file, min(size, chunk)):
        yield part
        size -= len(part)
