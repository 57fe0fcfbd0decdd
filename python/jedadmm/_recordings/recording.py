"""A recording as a stream of samples, whatever files it is kept in."""

import hashlib
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jedadmm import _checks
from jedadmm._recordings import timeline
from jedadmm._recordings.containers import CHUNK_BYTES, Member, log, read_up_to
from jedadmm._recordings.datatypes import Datatype
from jedadmm._recordings.timeline import Stretch, Timeline

RATE = "core:sample_rate"
_PIECE_VALUES = 1 << 19


def check_rate(name: str, rate: Any) -> float:
    """Return `rate` as it is, if it can be a sample rate in hertz."""
    _checks.real(name, rate, 1e-6, 1e15, unit="Hz")
    return rate


@dataclass
class Dataset:
    """One file of interleaved channels. Other layouts are presented as such a file.

    Attributes:
        headers: for each run of samples, the position of its first and the bytes before it.
        trailing_bytes: those after the last sample.
        promised: the samples that the metadata speaks of.
        sha512: of the whole file, if known.
        sample_rate: in hertz, if known.
    """

    file: Member
    datatype: Datatype
    channels: int = 1
    headers: Sequence[tuple[int, int]] = ()
    trailing_bytes: int = 0
    promised: int = 0
    sha512: str | None = None
    sample_rate: float | None = None
    timeline: Timeline = field(default_factory=Timeline)

    @property
    def _row(self) -> int:
        return self.datatype.size * self.channels

    @cached_property
    def _sample_bytes(self) -> int:
        other = sum(size for _, size in self.headers) + self.trailing_bytes
        return min(max(self.file.size - other, 0), 2**62)

    def __len__(self) -> int:
        return self._sample_bytes // self._row

    def pieces(self, length: int) -> Generator[np.ndarray, None, None]:
        """The samples, in pieces (length, channels) but for the last. Faults are logged."""
        digest, headers = hashlib.sha512(), deque(self.headers)
        done, total, row = 0, len(self), self._row
        with self.file.open() as file:

            def read(size: int) -> bytes:
                data = read_up_to(file, size)
                if self.sha512:
                    digest.update(data)
                return data

            def skip(size: int) -> None:
                while size and (data := read(min(size, CHUNK_BYTES))):
                    size -= len(data)

            while done < total:
                parts: list[bytes] = []
                position, end = done, min(done + length, total)
                while headers and headers[0][0] < end:
                    start, size = headers.popleft()
                    parts.append(read((start - position) * row))
                    position = max(start, position)
                    skip(size)
                parts.append(read((end - position) * row))
                piece = self.datatype.decode(b"".join(parts), self.channels)
                done += len(piece)
                if not done:
                    raise ValueError(f"{self.file.name} is cut off or damaged at its first sample")
                if done < end or end == total:
                    if self.sha512:
                        skip(self._sample_bytes % row + self.trailing_bytes)
                    self._check(done, digest.hexdigest())
                    total = done
                yield piece

    def _check(self, found: int, sha512: str) -> None:
        name, expected = self.file.name, max(len(self), self.promised)
        if found < expected:
            cause = "cut off or damaged" if self.file.sequential else "cut off"
            log.warning(f"{name} is {cause}: it has {found:,} of {expected:,} samples")
        elif self._sample_bytes % self._row:
            log.warning(f"{name} is cut off in a sample, or its channel count or type is wrong")
        elif self.sha512 and sha512 != self.sha512.lower():
            log.warning(f"{name} does not match its checksum: it was cut off or changed")


def discard(items: Iterable[Any]) -> None:
    """Run through `items`, and keep none."""
    deque(items, maxlen=0)


class Cursor:
    """Hands out a stream of pieces (time, channels) by count."""

    def __init__(self, pieces: Iterable[np.ndarray]) -> None:
        self._pieces, self._held = filter(len, pieces), np.zeros((0, 0))

    def take(self, count: int) -> Iterator[np.ndarray]:
        """The next `count` samples, or all that are left, in pieces."""
        while count > 0:
            if not len(self._held):
                self._held = next(self._pieces, self._held)
            piece, self._held = self._held[:count], self._held[count:]
            if not len(piece):
                return
            count -= len(piece)
            yield piece


@dataclass
class Recording:
    """Datasets side by side, whose channels are the antennas.

    Attributes:
        fields: the global fields of the SigMF metadata, if there is any.
        sample_rate: in hertz, if known. By default it is the datasets' own.
        stretches: where the samples of `pieces` lie in the stream, counted from the earliest
            sample of any dataset. Between them, samples were lost on at least one antenna.
    """

    datasets: list[Dataset]
    fields: dict[str, Any] = field(default_factory=dict)
    sample_rate: float | None = None
    stretches: list[Stretch] = field(init=False)

    def __post_init__(self) -> None:
        for dataset in self.datasets:
            if not len(dataset):
                cause = "; it is cut off" if dataset.promised else ""
                raise ValueError(f"no frame found: {dataset.file.name} has no samples{cause}")
        rates = sorted({dataset.sample_rate for dataset in self.datasets if dataset.sample_rate})
        if len(rates) > 1 and not self.sample_rate:
            listed = ", ".join(f"{rate:,.12g} Hz" for rate in rates)
            raise ValueError(f"the channels have different sample rates: {listed}")
        self.sample_rate = self.sample_rate or next(iter(rates), None)
        if self.sample_rate:
            self.fields = {**self.fields, RATE: self.sample_rate}
        self._align()
        self._report_losses()

    def _align(self) -> None:
        """Place the datasets by their origins, if all have one and that leaves them in common."""
        origins = [d.timeline.origin for d in self.datasets if d.timeline.origin is not None]
        if len(origins) == len(self.datasets) and len(set(origins)) > 1:
            earliest = min(origins)
            self._place([origin - earliest for origin in origins])
            apart = f"by their metadata the files begin {max(self._shifts):,} samples apart"
            if self.stretches:
                log.warning(f"{apart}, and are aligned accordingly")
                return
            log.warning(f"{apart} and never overlap; they are taken to begin together")
        self._place([0] * len(self.datasets))

    def _place(self, shifts: list[int]) -> None:
        self._shifts = shifts
        pairs = zip(self.datasets, shifts, strict=True)
        self._own = [dataset.timeline.stretches(len(dataset), shift) for dataset, shift in pairs]
        self.stretches = timeline.common(self._own)

    def _report_losses(self) -> None:
        ends = [own[-1].end for own in self._own]
        shortest, longest = (self.datasets[ends.index(pick(ends))] for pick in (min, max))
        if min(ends) < max(ends) and len(shortest) < len(longest):
            log.warning(
                f"{shortest.file.name} is cut off: it has {len(shortest):,} samples, and "
                f"{longest.file.name} has {len(longest):,}"
            )
        if gaps := len(self.stretches) - 1:
            first, last = self.stretches[0], self.stretches[-1]
            log.warning(
                f"the metadata shows that {last.end - first.start - len(self):,} samples were lost"
                f" {f'in {gaps:,} places, first ' if gaps > 1 else ''}at sample {first.end:,}"
            )

    @property
    def antennas(self) -> int:
        """N."""
        return sum(dataset.channels for dataset in self.datasets)

    def __len__(self) -> int:
        return sum(stretch.length for stretch in self.stretches)

    def time_of(self, index: float) -> tuple[int, float] | None:
        """When the sample of this index came, as UHD's rx_time; None if the rate is not known."""
        if not self.sample_rate:
            return None
        line, shift = self._clock
        return line.time_of(index - shift, self.sample_rate)

    @cached_property
    def _clock(self) -> tuple[Timeline, int]:
        lines = zip((dataset.timeline for dataset in self.datasets), self._shifts, strict=True)
        return next(((line, shift) for line, shift in lines if line.stamps), (Timeline(), 0))

    def pieces(self) -> Iterator[np.ndarray]:
        """The samples of all `stretches`, end to end, in pieces (time, N) of a few megabytes."""
        length = max(_PIECE_VALUES // self.antennas, 1024)
        cursors = [
            Cursor(_select(dataset.pieces(length), timeline.positions(own, self.stretches)))
            for dataset, own in zip(self.datasets, self._own, strict=True)
        ]
        while all(taken := [list(cursor.take(length)) for cursor in cursors]):
            parts = [np.concatenate(part) if len(part) > 1 else part[0] for part in taken]
            common = min(map(len, parts))
            yield parts[0] if len(parts) == 1 else np.hstack([part[:common] for part in parts])


def _select(pieces: Iterable[np.ndarray], spans: Iterable[tuple[int, int]]) -> Iterator[np.ndarray]:
    """The samples in each (position, length)."""
    cursor, done = Cursor(pieces), 0
    for position, length in spans:
        discard(cursor.take(position - done))
        yield from cursor.take(length)
        done = position + length
