"""Model files: TorchScript archives that are read and checked without torch.

A TorchScript file is a zip archive. Ours carry one more record, of JSON, with the format's
version, the parameters, and what they were trained for.
"""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jedadmm import _checks
from jedadmm._files import parse_json
from jedadmm._models.parameters import Parameters
from jedadmm._signal.constellation import modulation_name
from jedadmm._signal.frame import FrameFormat

VERSION = 1
RECORD = "jedadmm.json"
MAX_BYTES = 1 << 29  # of a model file, packed or unpacked
_MAX_RECORD_BYTES = 1 << 22  # ten times what the most layers take
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)


@dataclass(frozen=True)
class Model:
    """A model file, wholly in memory.

    Attributes:
        parameters: None for a user's own network, which only torch can run.
        trained_for: sizes, modulation, channel and settings; empty for a user's own network.
    """

    path: str
    contents: bytes = field(repr=False)
    parameters: Parameters | None = None
    trained_for: dict[str, Any] = field(default_factory=dict)

    def check(self, name: str, value: int | None) -> None:
        """Refuse "antennas", "users" or "layers" that differ from what the model was made for."""
        trained = self.trained_for.get(name)
        if None not in (trained, value) and trained != value:
            hint = "; leave iterations unset" if name == "layers" else ""
            raise ValueError(
                f"model {self.path} was trained for {trained} {name}, not {value}{hint}"
            )


def record(parameters: Parameters, trained_for: dict[str, Any]) -> dict[str, str]:
    """The extra files that make a TorchScript archive one of ours."""
    stored = {"version": VERSION, "trained_for": trained_for, "parameters": parameters.to_json()}
    return {RECORD: json.dumps(stored)}


def read_contents(path: str | os.PathLike[str]) -> bytes:
    """The bytes of a model file, unless it is plainly something else or too large."""
    try:
        with Path(path).expanduser().open("rb") as file:
            start = file.read(2)
            if start != b"PK":
                raise ValueError(
                    f"model {path} is {'not a TorchScript file' if start else 'empty'}"
                )
            _check_size(f"model {path}", os.fstat(file.fileno()).st_size, MAX_BYTES)
            return start + file.read()
    except OSError as error:
        raise type(error)(f"model {path} cannot be read: {error.strerror}") from None


def _check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{what} takes {size:,} bytes; the limit is {limit:,} bytes")


def load_model(path: Any, fmt: FrameFormat, iterations: int | None = None) -> Model:
    """Read a model file, and refuse one that does not suit `fmt` and `iterations`."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"model must be the path of a TorchScript file or None, not {path!r:.60}")
    name = os.fsdecode(path)
    contents = read_contents(name)
    text = _find_record(name, contents)
    model = (
        Model(name, contents, *_parse(name, text)) if text is not None else Model(name, contents)
    )
    model.check("users", fmt.users)
    model.check("layers", iterations)
    trained = model.trained_for.get("bits_per_symbol", fmt.bits_per_symbol)
    if trained != fmt.bits_per_symbol:
        raise ValueError(
            f"model {name} was trained for modulation {modulation_name(trained)}, "
            f"not {modulation_name(fmt.bits_per_symbol)}"
        )
    return model


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"model {name} is truncated or damaged ({error})") from None


def _find_record(name: str, contents: bytes) -> bytes | None:
    with _reading(name):
        archive = zipfile.ZipFile(io.BytesIO(contents))
    listed = archive.infolist()
    entries = {entry.filename.partition("/")[2]: entry for entry in listed}
    ours = entries.get(f"extra/{RECORD}")
    _check_size(f"model {name}, unpacked,", sum(entry.file_size for entry in listed), MAX_BYTES)
    _check_size(f"the {RECORD} of model {name}", ours.file_size if ours else 0, _MAX_RECORD_BYTES)
    with _reading(name), archive:
        if {entry.compress_type for entry in listed} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise zipfile.BadZipFile("torch reads no compression but deflate")
        if (damaged := archive.testzip()) is not None:
            raise zipfile.BadZipFile(f"bad checksum in {damaged}")
        # With a size, since the stream may hold more than its entry says.
        text = archive.open(ours).read(ours.file_size) if ours else None
    if "constants.pkl" not in entries:
        hint = ": it is from torch.save, not torch.jit.save" if "data.pkl" in entries else ""
        raise ValueError(f"model {name} is not a TorchScript file{hint}")
    return text


def _parse(name: str, text: bytes) -> tuple[Parameters, dict[str, Any]]:
    try:
        stored = parse_json(text.decode(json.detect_encoding(text)))
        version = _checks.integer("version", stored["version"], 1)
        if version <= VERSION:
            parameters, trained_for = (
                Parameters.from_json(stored["parameters"]),
                stored["trained_for"],
            )
            for size in ("antennas", "users"):
                _checks.integer(size, trained_for[size], 1)
            _checks.integer("bits_per_symbol", trained_for["bits_per_symbol"], 1, 32)
            return parameters, {**trained_for, "layers": len(parameters.layers)}
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"model {name} has a damaged {RECORD}: {cause}") from None
    raise ValueError(
        f"model {name} has format version {version}, but this release reads up to {VERSION}: "
        "upgrade gr-jedadmm"
    )
