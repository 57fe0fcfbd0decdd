"""Placing a transmitter's tags so that a radio in burst mode sends whole bursts.

gr-uhd's sink starts a burst at `tx_sob` or `tx_time`, and ends it on the sample that has `tx_eob`.
Given the name of a length tag, it and gr-soapy's sink send that many samples, start afresh at the
next such tag, and drop any samples between.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pmt

from gnuradio.jedadmm._receipts import END_OF_BURST, Receipt
from gnuradio.jedadmm._tags import Tag, integer_of
from jedadmm._warnings import Warn

_STARTS = ("tx_sob", "tx_time")
_COMMANDS = ("tx_freq", "tx_command")  # on a burst's last sample, they act after it
_NAMES_A_LENGTH = re.compile(r"length|(^|[^a-z])len([^a-z]|$)|(packet|pkt|burst|frame)len", re.I)
_NAMES_ANOTHER_QUANTITY = re.compile(
    r"(^|[^a-z])(freq|frequency|rate|time|gain|num|number|id|seq|index|offset)$", re.I
)


def check_length_tag(length_tag: Any) -> str | None:
    """Return the key, or None if it is to be found out."""
    if length_tag is not None and not isinstance(length_tag, str):
        raise TypeError(f"length_tag must be a tag's key as text, or None, not {length_tag!r}")
    return length_tag or None


@dataclass
class _Packets:
    """What is known of one key whose values are integers.

    Attributes:
        are_lengths: whether its values are taken to count items.
        key: as a PMT.
        end: the input item at which its latest packet ends.
        announced: the frames that the lengths sent so far reach to.
    """

    are_lengths: bool
    key: Any
    end: int = -1
    announced: int = 0


class BurstTags:
    """Give `place` the tags of every frame in turn.

    Args:
        in_len, out_len: the items of a frame before and after the transmitter.
        length_tag: the one key that counts items; None tells such keys by name and value.
        warn: takes a kind of trouble and a message.
    """

    def __init__(self, in_len: int, out_len: int, length_tag: str | None, warn: Warn) -> None:
        self._in_len, self._out_len = in_len, out_len
        self._length_tag, self._warn = length_tag, warn
        self._packets: dict[str, _Packets] = {}
        self._frame = 0

    def place(self, start: Tag, tags: list[Tag], position: Callable[[int], int]) -> list[Tag]:
        """The burst's tags, beginning with `start`. `position` gives an input item's sample."""
        placed: list[Tag] = []
        lengths: list[Tag] = []
        at_edges: list[Tag] = []
        for tag in tags:
            last = tag.position == self._in_len - 1
            if tag.name in (*_STARTS, END_OF_BURST) or (last and tag.name in _COMMANDS):
                at_edges.append(tag)
            elif self._is_length(tag):
                lengths.append(tag)
            else:
                receipt = self._receipt(tags=[tag])
                placed.append(tag._replace(position=position(tag.position), source=receipt))
        if at_edges or lengths:
            # A receiver has the frame before the burst's last sample, so these receipts go ahead.
            start = start._replace(source=self._receipt(tags=at_edges, lengths=lengths))
        placed = [start, *self._announce_lengths(), *placed, *self._move_to_edges(at_edges)]
        self._frame += 1
        return placed

    def _receipt(self, **tags: list[Tag]) -> Any:
        return Receipt(self._frame, self._in_len, **tags).to_pmt()

    def _move_to_edges(self, tags: list[Tag]) -> list[Tag]:
        """Each key once: the earliest start on the first sample, the latest end on the last."""
        moved: dict[str, Tag] = {}
        for tag in tags:
            starts = tag.name in _STARTS
            if tag.position != (0 if starts else self._in_len - 1):
                edge = "first" if starts else "last"
                self._warn(
                    tag.name,
                    f"{tag.name} is on item {tag.position} of the {self._in_len} in frame "
                    f"{self._frame}, so it moves to the burst's {edge} sample: pad each packet to "
                    f"a multiple of {self._in_len} items",
                )
            if not starts or tag.name not in moved:
                position = 0 if starts else self._out_len - 1
                moved[tag.name] = tag._replace(position=position, source=self._receipt())
        return list(moved.values())

    def _is_length(self, tag: Tag) -> bool:
        """Whether the tag counts the items of a packet; if so, note where the packet ends."""
        count = integer_of(tag.value)
        if count is None or self._length_tag not in (None, tag.name):
            return False
        named = bool(self._length_tag or _NAMES_A_LENGTH.search(tag.name))
        if not named and _NAMES_ANOTHER_QUANTITY.search(tag.name):
            return False
        item = self._frame * self._in_len + tag.position
        whole_frames = count > 0 and not tag.position and not count % self._in_len
        packets = self._packets.setdefault(tag.name, _Packets(named or whole_frames, tag.key))
        adjoins = item == packets.end
        if not (named or adjoins or (whole_frames and item > packets.end)):
            packets.are_lengths = False
        if not 0 < count * self._out_len < 1 << 62:
            return False
        packets.end = item + count
        if packets.are_lengths and not whole_frames:
            self._warn(
                f"length {tag.name}",
                f"{tag.name} gives a packet of {count} items from item {tag.position} of frame "
                f"{self._frame}, so packets share bursts, and the last may wait for more input: "
                f"pad each to a multiple of {self._in_len} items",
            )
        elif adjoins and count > 1 and not packets.are_lengths:
            self._warn(
                f"length {tag.name}",
                f"{tag.name} seems to count items, but not whole frames of {self._in_len}, and "
                f"keeps its value: if a radio reads it, set length_tag={tag.name!r}",
            )
        return packets.are_lengths

    def _announce_lengths(self) -> list[Tag]:
        """For each key, the bursts from this one to the last that holds a part of its packets."""
        tags = []
        for name, packets in self._packets.items():
            end = -(-packets.end // self._in_len)
            if packets.are_lengths and packets.announced <= self._frame < end:
                packets.announced = end
                samples = pmt.from_long((end - self._frame) * self._out_len)
                tags.append(Tag(0, name, packets.key, samples, self._receipt()))
        return tags
