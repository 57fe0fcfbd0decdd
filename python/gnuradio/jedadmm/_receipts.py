"""What lets a receiver put a transmitter's tags back on their own items.

A sample cannot say which bit a tag was on, and a delay parts tags from their samples. So a tag
that leaves a transmitter holds, as its source id, a receipt: the frame's number, and the original
tags with their positions. Radios ignore source ids, and stock blocks and ZeroMQ pass them on.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pmt

from gnuradio.jedadmm._tags import Tag, integer_of

END_OF_BURST = "tx_eob"
_RECEIPT = pmt.intern("jedadmm_receipt")


class Receipt(NamedTuple):
    """Tags as a transmitter was given them.

    Attributes:
        frame: the frames sent before theirs.
        items: the length of an input frame.
        tags: with positions counted from the frame's first item.
        lengths: likewise; those whose values count items.
    """

    frame: int
    items: int
    tags: Sequence[Tag] = ()
    lengths: Sequence[Tag] = ()

    def to_pmt(self) -> Any:
        """The source id."""
        numbers = pmt.from_long(self.frame), pmt.from_long(self.items)
        return pmt.make_tuple(_RECEIPT, *numbers, _pack(self.tags), _pack(self.lengths))

    def redeem(self, items: int) -> list[Tag]:
        """The tags for the same frame in `items` items, as when bits come back as symbols."""
        tags = []
        for tag in self.tags:
            first, last = tag.position * items, (tag.position + 1) * items - 1
            position = (last if tag.name == END_OF_BURST else first) // self.items
            tags.append(tag._replace(position=position))
        for tag in self.lengths:
            start = tag.position * items // self.items
            end = (tag.position + (integer_of(tag.value) or 0)) * items // self.items
            value = tag.value if items == self.items else pmt.from_long(end - start)
            tags.append(tag._replace(position=start, value=value))
        return tags


def receipt_carrier(receipt: Any) -> Tag:
    """A tag that takes a receipt through a hierarchy: as its value, for blocks that drop ids."""
    return Tag(0, "jedadmm_receipt", _RECEIPT, receipt, pmt.PMT_F)


def read_receipt(tag: Tag) -> Receipt | None:
    """The receipt that a tag holds, if any."""
    source = tag.value if tag.name == "jedadmm_receipt" else tag.source
    if source is None or not pmt.is_tuple(source) or pmt.length(source) != 5:
        return None
    kind, frame, items, tags, lengths = (pmt.tuple_ref(source, index) for index in range(5))
    if not pmt.eq(kind, _RECEIPT):
        return None
    return Receipt(pmt.to_long(frame), pmt.to_long(items), _unpack(tags), _unpack(lengths))


def _pack(tags: Sequence[Tag]) -> Any:
    packed = pmt.make_vector(len(tags), pmt.PMT_NIL)
    for index, tag in enumerate(tags):
        source = pmt.PMT_F if tag.source is None else tag.source
        fields = pmt.make_tuple(pmt.from_long(tag.position), tag.key, tag.value, source)
        pmt.vector_set(packed, index, fields)
    return packed


def _unpack(packed: Any) -> list[Tag]:
    tags = []
    for index in range(pmt.length(packed)):
        fields = pmt.vector_ref(packed, index)
        position, key, value, source = (pmt.tuple_ref(fields, field) for field in range(4))
        tags.append(Tag(pmt.to_long(position), pmt.write_string(key), key, value, source))
    return tags
