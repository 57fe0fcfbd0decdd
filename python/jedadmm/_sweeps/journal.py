"""The file that keeps a sweep's counts, so that it can resume.

It holds one JSON object a line and only grows. The first line has the format's version and the
settings. Each later one has the counts of a batch, or the extent of a run that went further.
"""

import json
import logging
import os
from pathlib import Path
from typing import Any

from jedadmm import __version__
from jedadmm._files import atomic_path, parse_json
from jedadmm._sweeps.counts import Counts
from jedadmm._sweeps.sweep import Batch, Sweep

_FORMAT = "jedadmm-sweep"
_VERSION = 1
_DAMAGE = ValueError, TypeError, KeyError, OverflowError
_REMEDY = "choose another --output, or pass --overwrite to start again"

logger = logging.getLogger(__name__)


class Journal:
    """Opens or starts the file of `sweep`; one of other settings is refused and left as it is.

    Attributes:
        stored: the counts of each batch that the file held when it was opened.
    """

    def __init__(self, path: Path, sweep: Sweep, overwrite: bool = False) -> None:
        self.path, self.sweep = path, sweep
        self.stored: dict[Batch, dict[str, Counts]] = {}
        if path.exists() and not overwrite:
            self._read()
            return
        header = {"format": _FORMAT, "version": _VERSION, "release": __version__}
        header |= {"settings": sweep.settings(), "extent": sweep.extent()}
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch:
            scratch.write_text(json.dumps(header) + "\n", encoding="utf-8")

    def add(self, batch: Batch, counts: dict[str, Counts]) -> None:
        """Store a finished batch."""
        self._append(
            {"batch": batch._asdict(), "counts": {k: c.stored() for k, c in counts.items()}}
        )

    def _append(self, entry: dict[str, Any]) -> None:
        with self.path.open("ab+") as file:
            file.seek(-1, os.SEEK_END)
            cut_off = file.read(1) != b"\n"
            file.write(b"\n" * cut_off + json.dumps(entry).encode() + b"\n")

    def _read(self) -> None:
        with self.path.open("rb") as file:
            header = self._header(file.readline())
            extent = header["extent"]
            for number, line in enumerate(file, 2):
                try:
                    entry = parse_record(line)
                    if "extent" in entry:
                        extent = entry["extent"]
                    else:
                        batch = Batch(**entry["batch"])
                        self.stored[batch] = self._counts(batch, entry["counts"])
                except _DAMAGE:
                    if line.strip():
                        logger.warning("%s: skipped line %d, which is damaged", self.path, number)
        wanted = self.sweep.extent()
        self._refuse(extent, wanted, [k for k in wanted if not _covers(wanted[k], extent.get(k))])
        if wanted != extent:
            self._append({"extent": wanted})
        if (release := header.get("release")) != __version__:
            logger.warning("%s was started by release %s, which may differ", self.path, release)

    def _header(self, line: bytes) -> dict[str, Any]:
        try:
            header = parse_record(line)
            if header["format"] == _FORMAT and header["version"] > _VERSION:
                raise FileExistsError(
                    f"{self.path} has format version {header['version']}, and this release reads "
                    f"up to {_VERSION}; upgrade gr-jedadmm"
                )
            stored = {**header["settings"]}
            ours = header["format"] == _FORMAT and isinstance(header["extent"], dict)
        except _DAMAGE:
            ours = False
        if not ours:
            raise FileExistsError(f"{self.path} does not hold a sweep's counts as UTF-8; {_REMEDY}")
        wanted = self.sweep.settings()
        self._refuse(stored, wanted, [k for k in stored | wanted if stored.get(k) != wanted.get(k)])
        return header

    def _counts(self, batch: Batch, entry: dict[str, Any]) -> dict[str, Counts]:
        fmt, counts = self.sweep.fmt, {}
        packets = batch.frames * fmt.users
        bits = packets * fmt._data_symbols * fmt.bits_per_symbol
        for label in self.sweep.receivers:
            counts[label] = found = Counts.from_stored(entry[label], coded=bool(fmt.code_rate))
            for c, sent in ((found, bits), (found.packets, packets)):
                if c and not (c.frames == batch.frames and c.bits == sent and c.is_possible()):
                    raise ValueError(c)
        return counts

    def _refuse(self, stored: dict[str, Any], wanted: dict[str, Any], names: list[str]) -> None:
        if names:
            changes = "; ".join(_change(k, stored.get(k), wanted.get(k)) for k in names)
            raise FileExistsError(f"{self.path} holds another sweep ({changes}); {_REMEDY}")


def parse_record(data: bytes) -> Any:
    """JSON within the limits of `parse_json`, but with exact integers: a seed may have 128 bits."""
    text = data.decode("utf-8-sig")
    parse_json(text)
    return json.loads(text)


def _covers(wanted: Any, stored: Any) -> bool:
    """Whether a list of points, or a limit, goes at least as far as the stored one."""
    if isinstance(stored, list):
        return isinstance(wanted, list) and all(point in wanted for point in stored)
    return isinstance(stored, int) and isinstance(wanted, int) and wanted >= stored


def _change(name: str, old: Any, new: Any) -> str:
    if isinstance(old, dict) and isinstance(new, dict):
        if old.keys() != new.keys() and name == "receivers":
            return _change(name, list(old), list(new))
        inner = next(key for key in old | new if old.get(key) != new.get(key))
        return _change(f"{name} {inner}", old.get(inner), new.get(inner))
    if name == "interferers":
        if old and new and isinstance(old, list) and len(old) == len(new):
            return next(
                _change("an interferer's", a, b) for a, b in zip(old, new, strict=True) if a != b
            )
        old, new = (len(value) if isinstance(value, list) else 0 for value in (old, new))
    was, now = ("the default" if value is None else f"{value!s:.80}" for value in (old, new))
    return f"{name} was {was}, not {now}"
