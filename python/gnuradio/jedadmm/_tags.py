"""Reading and writing stream tags."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import pmt

from gnuradio import gr

FRAME_START = pmt.intern("frame_start")
FRAME = pmt.intern("frame")


class Tag(NamedTuple):
    """A tag, with its position counted from wherever its holder chooses."""

    position: int
    name: str
    key: Any
    value: Any
    source: Any

    def later(self, items: int) -> "Tag":
        """The same tag, so many items on."""
        return Tag(self.position + items, *self[1:]) if items else self


def read_tags(block: gr.basic_block, ports: int, length: int, origin: int = 0) -> list[Tag]:
    """The tags on the next `length` items of all inputs, the first of which is at `origin`.

    A key that several inputs carry at one position is taken from the first of them alone, and
    `frame_start` from input 0 alone.
    """
    gateway = block.gateway
    tags: list[Tag] = []
    seen: set[tuple[int, str]] = set()
    for port in range(ports):
        found = gateway.get_tags_in_window(port, 0, length)
        if not found:
            continue
        if port and len(found) == len(gateway.get_tags_in_window(port, 0, length, FRAME_START)):
            continue
        shift = origin - gateway.nitems_read(port)
        new = [
            Tag(t.offset + shift, pmt.write_string(t.key), t.key, t.value, t.srcid) for t in found
        ]
        tags += [t for t in new if t[:2] not in seen and not (port and t.name == "frame_start")]
        seen.update(t[:2] for t in new)
    return sorted(tags, key=lambda tag: tag.position)


def write_tags(block: gr.basic_block, ports: int, tags: Iterable[Tag]) -> None:
    """Put each tag on every output; positions count from the next item to be written."""
    add = block.gateway.add_item_tag
    written = [block.gateway.nitems_written(port) for port in range(ports)]
    for tag in tags:
        for port, origin in enumerate(written):
            add(port, origin + tag.position, tag.key, tag.value, tag.source)


def pmt_dict(base: Any = None, /, **entries: Any) -> Any:
    """A PMT dictionary of PMT values, added to `base`."""
    result = pmt.make_dict() if base is None else base
    for name, value in entries.items():
        result = pmt.dict_add(result, pmt.intern(name), value)
    return result


def is_dict(value: Any) -> bool:
    """Whether `value` is a dictionary; in some releases `pmt.is_dict` passes any pair."""
    try:
        return bool(pmt.is_dict(value)) and pmt.dict_keys(value) is not None
    except (RuntimeError, ValueError, TypeError):
        return False


def integer_of(value: Any) -> int | None:
    """The value of a PMT integer of either kind; None for anything else."""
    if pmt.is_integer(value):
        return int(pmt.to_long(value))
    return int(pmt.to_uint64(value)) if pmt.is_uint64(value) else None


def real_of(value: Any) -> float:
    """The value of a PMT real or integer; NaN for anything else."""
    if pmt.is_real(value):
        return float(pmt.to_double(value))
    whole = integer_of(value)
    return math.nan if whole is None else float(whole)


def has_subscribers(block: gr.basic_block, port: Any) -> bool:
    """Whether a message output is connected."""
    return not pmt.is_null(block.gateway.message_subscribers(port))


def publish_channel(block: gr.basic_block, port: Any, meta: Any, channel: Any) -> None:
    """Send a PDU of channel matrices, flattened in C order, with their `shape` added to `meta`."""
    shape = pmt.make_tuple(*map(pmt.from_long, channel.shape))
    values = pmt.init_c32vector(channel.size, channel.ravel().tolist())
    block.gateway.message_port_pub(port, pmt.cons(pmt_dict(meta, shape=shape), values))
