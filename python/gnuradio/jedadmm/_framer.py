"""Cutting streams that arrive in any pieces into whole frames."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gnuradio.jedadmm._tags import Tag


@dataclass
class FrameInfo:
    """What is known of a frame besides its samples.

    Attributes:
        number: counts from 0, and counts the frames that were cut short too.
        first: the stream's item at which it begins.
        start: the `frame_start` tag on that item, if any.
        tags: its other tags, with positions counted from its first item.
    """

    number: int
    first: int
    start: Tag | None = None
    tags: list[Tag] = field(default_factory=list)


class Framer:
    """Holds the beginning of a frame until the rest arrives; never a complete frame.

    Args:
        store: (streams, capacity), where the capacity is the most that `space` is asked for.
        length: the items of a frame on each stream.
        tagged: whether frames start at `frame_start` tags, rather than follow each other.
        warn: takes a kind of trouble and a message.
    """

    def __init__(
        self, store: np.ndarray, length: int, tagged: bool, warn: Callable[[str, str], None]
    ) -> None:
        self._store, self._length, self._tagged, self._warn = store, length, tagged, warn
        self._tags: deque[Tag] = deque()
        self._number = 0
        self._begin = 0
        self.passed = 0  # items before the first one held
        self.held = 0
        self.skipped = 0  # items outside any frame

    def space(self, available: int, frames: int) -> np.ndarray:
        """Where to put up to `available` new items, so that at most `frames` are completed."""
        if self._begin:
            self._store[:, : self.held] = self._store[:, self._begin : self._begin + self.held]
            self._begin = 0
        end = min(self.held + available, frames * self._length, self._store.shape[1])
        return self._store[:, self.held : end]

    def cut(self, added: int, tags: list[Tag]) -> tuple[np.ndarray, list[FrameInfo]]:
        """The complete frames (streams, F, length), valid until `space` is called again.

        The positions of `tags` count from the first item held.
        """
        total = self.held + added
        self._tags += tags
        starts, numbers, rest = self._find_marked(total) if self._tagged else self._count(total)
        infos = [self._describe(*frame) for frame in zip(starts, numbers, strict=True)]
        waiting = self._take_strays(rest)
        self._tags = deque(waiting + [t._replace(position=t.position - rest) for t in self._tags])
        self._begin, self.held = rest, total - rest
        self.passed += rest
        self.skipped += rest - len(starts) * self._length
        first, size = starts[0] if starts else 0, len(starts) * self._length
        if starts and starts[-1] + self._length - first != size:
            return np.stack([self._store[:, s : s + self._length] for s in starts], 1), infos
        shape = len(self._store), len(starts), self._length
        return self._store[:, first : first + size].reshape(shape), infos

    def _count(self, total: int) -> tuple[list[int], list[int], int]:
        frames, first = total // self._length, self._number
        self._number += frames
        rest = frames * self._length
        return list(range(0, rest, self._length)), list(range(first, self._number)), rest

    def _find_marked(self, total: int) -> tuple[list[int], list[int], int]:
        marks = sorted({tag.position for tag in self._tags if tag.name == "frame_start"})
        starts, numbers = [], []
        for mark, end in zip(marks, [*marks[1:], total], strict=False):
            if end - mark >= self._length:
                starts.append(mark)
                numbers.append(self._number)
            elif end == total:
                return starts, numbers, mark
            else:
                self._warn(
                    "short",
                    f"dropped partial frame {self._number}: the next frame_start tag came after "
                    f"{end - mark} of {self._length} items",
                )
            self._number += 1
        return starts, numbers, total

    def _describe(self, start: int, number: int) -> FrameInfo:
        if not self._tags:
            return FrameInfo(number, self.passed + start)
        info = FrameInfo(number, self.passed + start, tags=self._take_strays(start))
        for tag in self._take_tags(start + self._length):
            if tag.name != "frame_start":
                info.tags.append(tag._replace(position=tag.position - start))
            elif tag.position == start:
                info.start = tag
            else:
                self._warn(
                    "misplaced",
                    f"a frame_start tag lies {tag.position - start} items into frame {number}: "
                    'check the frame format, or give the detector framing="tags"',
                )
        return info

    def _take_strays(self, end: int) -> list[Tag]:
        """Of the tags before `end`, which lie in no frame, each key's latest, at position -1."""
        latest = {tag.name: tag for tag in self._take_tags(end) if tag.name != "frame_start"}
        return [tag._replace(position=-1) for tag in latest.values()]

    def _take_tags(self, end: int) -> list[Tag]:
        taken = []
        while self._tags and self._tags[0].position < end:
            taken.append(self._tags.popleft())
        return taken
