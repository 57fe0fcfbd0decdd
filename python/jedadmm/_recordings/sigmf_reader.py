"""Opening SigMF recordings, collections and archives."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jedadmm import _checks
from jedadmm._files import parse_json
from jedadmm._recordings.archives import MAX_METADATA_BYTES, Archive
from jedadmm._recordings.containers import ARCHIVE_SUFFIXES, Folder, Member, Scratch
from jedadmm._recordings.datatypes import Datatype
from jedadmm._recordings.recording import RATE, Dataset, Recording, check_rate
from jedadmm._recordings.sigmf_captures import count_field, timeline_of

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_NOT_UNICODE = "the file is in a legacy code page, so save it as UTF-8"


def base_name(path: Path) -> Path:
    """`path` without its SigMF suffix, if it has one; other dots are part of the name."""
    for suffix in (META, DATA, COLLECTION, *ARCHIVE_SUFFIXES):
        if path.name.lower().endswith(suffix) and len(path.name) > len(suffix):
            return path.with_name(path.name[: -len(suffix)])
    return path


def sibling(path: Path, suffix: str) -> Path:
    """The file of the same recording with this suffix."""
    return Path(f"{base_name(path)}{suffix}")


def sigmf_entry(path: Path) -> Path | None:
    """The metadata, collection or archive that `path` stands for; None for a raw file."""
    name = path.name.lower()
    if name.endswith((META, COLLECTION, *ARCHIVE_SUFFIXES)):
        return path
    if path.is_file() and not name.endswith(DATA):
        return None
    others = (sibling(path, suffix) for suffix in (COLLECTION, META, *ARCHIVE_SUFFIXES))
    suitable = [sibling(path, META)] if name.endswith(DATA) else others
    return next((other for other in suitable if other.is_file()), None)


def sigmf_recording(entries: Sequence[Path], sample_rate: float | None = None) -> Recording:
    """The channels of all `entries`, side by side. A `sample_rate` overrides theirs."""
    found: dict[str, Dataset] = {}
    merged: dict[str, Any] = {}
    scratch = Scratch()
    for entry in entries:
        place, names = Folder(), [entry]
        if not entry.name.lower().endswith((META, COLLECTION)):
            place = archive = Archive(entry, scratch)
            names = archive.ending_in(COLLECTION)[:1] or archive.ending_in(META)
            if not names:
                raise ValueError(f"{entry} has no {META} file; it may be cut off")
        if names[0].suffix.lower() == COLLECTION:
            names = _streams(place, names[0])
        _checks.integer(f"the number of recordings in {entry}", len(names), 1, _checks.MAX_ANTENNAS)
        for name in dict.fromkeys(names):
            dataset, fields = _dataset(place, name)
            found[dataset.file.name], merged = dataset, {**fields, **merged}
    return Recording(list(found.values()), merged, sample_rate)


def _number(text: str) -> float:
    """Some tools write every number with a point."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**64 else value


def _json(file: Member, section: str) -> dict[str, Any]:
    """A metadata file, in any Unicode encoding, with or without a byte-order mark."""
    if file.size > MAX_METADATA_BYTES:
        raise ValueError(
            f"{file.name} has {file.size:,} bytes; the limit for SigMF metadata is "
            f"{MAX_METADATA_BYTES:,} bytes"
        )
    data = file.start(file.size)
    # What is not Unicode is mostly in text such as a description, which is not needed.
    text = data.decode(json.detect_encoding(data), "replace")
    if not text.strip():
        raise ValueError(f"{file.name} is empty")
    try:
        document = parse_json(text, parse_float=_number)
    except json.JSONDecodeError as error:
        hint = f"; {_NOT_UNICODE}" if _UNDECODED in text else ""
        raise ValueError(f"{file.name} is not valid JSON: {error}{hint}") from None
    except ValueError as error:
        raise ValueError(f"{file.name} cannot be SigMF metadata: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get(section), dict):
        raise ValueError(f'{file.name} is not SigMF metadata: it has no "{section}" object')
    return document


def _streams(place: Folder, path: Path) -> list[Path]:
    """The recordings of a collection. Their hashes are ignored, as line ends change them."""
    file = place.find(path)
    fields = _json(file, "collection")["collection"]
    try:
        _check_extensions(fields)
        streams = fields.get("core:streams") or []
        if not isinstance(streams, list) or not streams:
            raise ValueError("it lists no recordings in core:streams")
        _checks.integer("the number of core:streams", len(streams), 1, _checks.MAX_ANTENNAS)
        return [sibling(path.parent / _stream_name(stream), META) for stream in streams]
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None


def _stream_name(stream: Any) -> str:
    if isinstance(stream, list) and stream:  # once they were pairs
        stream = stream[0]
    return _file_name(stream.get("name") if isinstance(stream, dict) else stream, "core:streams")


def _file_name(name: Any, key: str) -> str:
    if not isinstance(name, str) or not Path(name).name:
        raise ValueError(f"{key} needs a file's name, not {name!r:.60}")
    if _UNDECODED in name:
        raise ValueError(f"the name {name!r} in {key} cannot be read: {_NOT_UNICODE}")
    return name.replace("\\", "/")


def _objects(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = document.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError(f"{key} must list objects")
    return items


def _check_extensions(fields: dict[str, Any]) -> None:
    """Refuse what cannot be read without an extension that is not known here."""
    listed = fields.get("core:extensions")
    for extension in listed if isinstance(listed, list) else []:  # before SigMF 1.0 it was not
        needed = isinstance(extension, dict) and extension.get("optional") in (False, "false")
        if needed and extension.get("name") != "jedadmm":
            raise ValueError(
                f"it needs the SigMF extension {extension.get('name')!r}, which is not supported; "
                'if the samples can be read without it, set its "optional" to true'
            )


def _data_file(place: Folder, path: Path, fields: dict[str, Any]) -> Member:
    named, described_only = fields.get("core:dataset"), fields.get("core:metadata_only") is True
    named = _file_name(named, "core:dataset") if named else None
    try:
        if named or not described_only:  # a core:dataset that exists overrides the flag
            return place.find(path.parent / named if named else sibling(path, DATA))
    except FileNotFoundError:
        if not described_only:
            raise
    raise ValueError("core:metadata_only is set, so there are no samples")


def _dataset(place: Folder, path: Path) -> tuple[Dataset, dict[str, Any]]:
    file = place.find(path)
    document = _json(file, "global")
    fields = document["global"]
    try:
        _check_extensions(fields)
        rate, channels = fields.get(RATE), fields.get("core:num_channels", 1)
        datatype = Datatype(fields.get("core:datatype"), "core:datatype")
        data = _data_file(place, path, fields)
        origin = count_field(fields, "core:offset")

        def position(segment: dict[str, Any]) -> int:
            return max(count_field(segment, "core:sample_start") - origin, 0)

        captures = [(position(capture), capture) for capture in _objects(document, "captures")]
        captures.sort(key=lambda pair: pair[0])
        headers = (
            (start, count_field(capture, "core:header_bytes")) for start, capture in captures
        )
        notes = _objects(document, "annotations")
        ends = (position(note) + count_field(note, "core:sample_count") for note in notes)
        dataset = Dataset(
            data,
            datatype,
            channels=_checks.integer("core:num_channels", channels, 1, _checks.MAX_ANTENNAS),
            headers=[(start, size) for start, size in headers if size],
            trailing_bytes=count_field(fields, "core:trailing_bytes"),
            promised=max(ends, default=0),
            sha512=str(fields.get("core:sha512") or "").strip() or None,
            sample_rate=None if rate in (None, 0) else check_rate(RATE, rate),
            timeline=timeline_of(file.name, captures),
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{file.name}: {error}") from None
    return dataset, fields
