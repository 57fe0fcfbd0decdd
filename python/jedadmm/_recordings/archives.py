"""Archives, listed in one pass and read in linear time, also when they are cut off.

The sigmf package reads compressed archives into memory, takes one recording from each, and
refuses any file that was cut off. So the bytes are streamed from here.
"""

import importlib
import io
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from jedadmm._recordings import zip_members
from jedadmm._recordings.containers import (
    DAMAGE,
    HARMLESS_BYTES,
    MAX_MEMBERS,
    Folder,
    Member,
    Scratch,
    check_expansion,
    plain_file,
    read_up_to,
)

MAX_METADATA_BYTES = 1 << 28
_COMPRESSORS = {b"\x1f\x8b\x08": "gzip", b"\xfd7zXZ\x00": "lzma", b"BZh": "bz2"}
_METADATA_SUFFIXES = (".sigmf-meta", ".sigmf-collection")
_MAX_TAR_HEADER_BYTES = 1 << 19
_PROBED_BYTES = 1 << 25  # of a very large member, to learn how far it expands


def decompressor(start: bytes) -> Callable[[Any], Any] | None:
    """What opens a file that begins so, if it is gzip, xz or bzip2."""
    names = (name for magic, name in _COMPRESSORS.items() if start.startswith(magic))
    return next((importlib.import_module(name).open for name in names), None)


class Archive(Folder):
    """A tar, compressed tar or zip file.

    Members are read in place where they can be read side by side. Those of a compressed tar file
    cannot, as each would be decompressed from the archive's start; so one that holds several
    datasets is unpacked once, to `scratch`.
    """

    def __init__(self, path: Path, scratch: Scratch) -> None:
        self._path, self._file, self._scratch = path, plain_file(path), scratch
        self._members: dict[Path, Member] = {}
        self._datasets = 0
        start = self._file.start(6)
        # What precedes a cut is still of use.
        with suppress(tarfile.TarError, RecursionError, *DAMAGE):
            if start.startswith(b"PK"):
                for name, member in zip_members.list_members(self._file, scratch):
                    self._add(name, member)
            elif decompress := decompressor(start):
                self._list_compressed_tar(decompress)
            else:
                with self._file.open() as file:
                    for entry in self._tar_entries(file):
                        self._add(entry.name, self._file.part("", entry.offset_data, entry.size))
        if not self._members:
            kind = ".npz file" if path.suffix.lower() == ".npz" else "SigMF archive"
            raise ValueError(f"{path} is not a readable {kind}; it may be cut off")

    def ending_in(self, suffix: str) -> list[Path]:
        """The members with this suffix, by name."""
        return sorted(path for path in self._members if path.suffix.lower() == suffix)

    def find(self, path: Path) -> Member:
        """The member at `path`; or in a folder of the recording's name, as in a collection."""
        for place in path, path.parent / path.stem / path.name:
            if place in self._members:
                return self._members[place]
        raise FileNotFoundError(f"{self._path} has no {path}; it may be cut off")

    def _add(self, name: str, member: Member) -> None:
        if not _is_hidden(name):
            self._members[Path(name)] = member._replace(name=f"{self._path}: {name}")

    def _tar_entries(self, file: Any) -> Iterator[tarfile.TarInfo]:
        headers: Any = _TarHeaders(file, str(self._path))
        with tarfile.open(fileobj=headers, mode="r:") as tar:
            for count, entry in enumerate(tar, 1):
                if count > MAX_MEMBERS:
                    raise ValueError(f"{self._path} holds more than {MAX_MEMBERS:,} files")
                if entry.issparse():
                    raise ValueError(f"{self._path}: {entry.name} is sparse; unpack the archive")
                if entry.isfile():
                    yield entry

    def _list_compressed_tar(self, decompress: Callable[[Any], Any]) -> None:
        """The metadata is kept as it passes, since to go back is to start again."""
        name, kept, end = str(self._path), 0, 0

        def open_whole() -> Any:
            return decompress(self._file.open())

        @cache
        def unpacked() -> Member:
            return self._scratch.unpack(Member(name, end, open_whole, sequential=True))

        @contextmanager
        def stream(offset: int) -> Iterator[Any]:
            alone = self._datasets == 1 and self._scratch.may_stream(self)
            with open_whole() if alone else unpacked().open() as file:
                with suppress(*DAMAGE):
                    file.seek(offset)
                yield file

        with self._file.open() as packed, decompress(packed) as file:
            for entry in self._tar_entries(file):
                offset, size = entry.offset_data, entry.size
                end = offset + size
                if entry.name.lower().endswith(_METADATA_SUFFIXES):
                    kept += size
                    if kept > MAX_METADATA_BYTES:
                        raise ValueError(
                            f"{name} has over {MAX_METADATA_BYTES:,} bytes of metadata"
                        )
                    text = read_up_to(file, size)
                    self._add(entry.name, Member("", size, partial(io.BytesIO, text)))
                    continue
                self._datasets += not _is_hidden(entry.name)
                self._add(entry.name, Member("", size, partial(stream, offset), sequential=True))
                if end > HARMLESS_BYTES:
                    reached = file.seek(offset + min(size, _PROBED_BYTES))
                    check_expansion(name, packed.tell(), reached, claimed=end)


def _is_hidden(name: str) -> bool:
    return Path(name).name.startswith("._")  # macOS adds such files


class _TarHeaders:
    """A file for tarfile, which would read a header of any size into memory."""

    def __init__(self, file: Any, name: str) -> None:
        self._file, self._name = file, name
        self.seek, self.tell = file.seek, file.tell

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_TAR_HEADER_BYTES:
            raise ValueError(f"{self._name} is damaged: a header claims {size:,} bytes")
        return self._file.read(size)
