"""Splitting one user's PDUs into the payloads of its packets, and joining them again.

A PDU becomes a record, which is cut into fragments; docs/pdus.md has the format.

    payload:  | lead byte | fragment, padded with zeros |
    record:   | session | sequence | length | header's CRC | the PDU | record's CRC |
"""

import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

VERSION = 1
MAX_PDU_LEN = 1 << 20
NUMBERS = 1 << 24  # of sessions, and of sequence numbers
_FIELD_LEN, _HEADER_CRC_LEN, _CRC_LEN = 3, 2, 4
_HEADER_LEN = 3 * _FIELD_LEN + _HEADER_CRC_LEN
MIN_PAYLOAD_LEN = 1 + _HEADER_LEN  # a header is never split
OVERHEAD = MIN_PAYLOAD_LEN + _CRC_LEN  # bytes, of a PDU that fits one packet
_VERSION_SHIFT, _FIRST, _INDICES = 5, 0x10, 16
_REPEAT_WINDOW = 1 << 20  # a sequence number up to this far behind is a repeat, and not a wrap


class Pdu(NamedTuple):
    """A PDU that arrived whole, with its sender's count."""

    data: bytes
    sequence: int


def _lead(index: int) -> int:
    return VERSION << _VERSION_SHIFT | (index % _INDICES if index else _FIRST)


def _with_crc(data: bytes, length: int) -> bytes:
    return data + zlib.crc32(data).to_bytes(_CRC_LEN, "little")[:length]


def _fragments(pdu_len: int, payload_len: int) -> int:
    return -(-(_HEADER_LEN + pdu_len + _CRC_LEN) // (payload_len - 1))


def split(data: bytes, payload_len: int, session: int, sequence: int) -> Iterator[bytes]:
    """The payloads that carry a PDU. A sender keeps one `session`, and counts from 0."""
    fields = session, sequence % NUMBERS, len(data)
    header = b"".join(field.to_bytes(_FIELD_LEN, "big") for field in fields)
    record, step = _with_crc(_with_crc(header, _HEADER_CRC_LEN) + data, _CRC_LEN), payload_len - 1
    for index, start in enumerate(range(0, len(record), step)):
        yield bytes([_lead(index)]) + record[start : start + step].ljust(step, b"\0")


class Reassembler:
    """Give `add` each payload that passed its CRC, and tell `miss` of the frames without one.

    Args:
        warn: takes a kind of trouble and a message.

    Attributes:
        received: the PDUs given so far.
        lost: those that are known to have been sent and will not be. Where no header was heard,
            a run of losses counts as one until a later header tells its length.
        begun: whether the last payload began a PDU.
    """

    def __init__(self, warn: Callable[[str, str], None]) -> None:
        self.received = self.lost = 0
        self.begun = False
        self._warn = warn
        self._session: int | None = None
        self._next = 0  # the sequence number that is due
        self._record: bytearray | None = None  # so far, of a PDU that may still be completed
        self._length = self._index = 0
        self._owed = 0  # the fragments that the last header announced, and that are still to come
        self._presumed = False  # whether `lost` counts a PDU whose header was not heard

    def add(self, payload: bytes) -> Pdu | None:
        """Take the user's next payload, and return the PDU that it completes."""
        lead, fragment = payload[0], payload[1:]
        self.begun = lead == _lead(0) and self._begin(fragment[:_HEADER_LEN], len(payload))
        if lead >> _VERSION_SHIFT != VERSION:
            self._warn(
                "version",
                f"a packet is not in version {VERSION} of the PDU format: the sender must have "
                'input="pdu", and no newer format than this release',
            )
        if self._record is None or lead != _lead(self._index):
            self.miss(sent=True)
            return None
        self._record += fragment
        self._index, self._owed = self._index + 1, self._owed - 1
        if self._owed:
            return None
        record = bytes(self._record[: _HEADER_LEN + self._length + _CRC_LEN])
        if record != _with_crc(record[:-_CRC_LEN], _CRC_LEN):  # fragments of different PDUs
            self.abandon()
            return None
        self._record = None
        self.received += 1
        return Pdu(record[_HEADER_LEN:-_CRC_LEN], (self._next - 1) % NUMBERS)

    def miss(self, sent: bool) -> None:
        """Pass a frame that gave nothing of this user's; `sent` if it was seen to transmit."""
        self.abandon()
        if self._owed:
            self._owed -= 1
        elif sent and not self._presumed:
            self._presumed = True
            self._lose(1)

    def abandon(self) -> None:
        """Count an unfinished PDU as lost, as at the end of the stream."""
        if self._record is not None:
            self._record = None
            self._lose(1)

    def _begin(self, header: bytes, payload_len: int) -> bool:
        """Start on the PDU of this header, unless it is no header or has been seen before."""
        self.abandon()
        session, sequence, length = (
            int.from_bytes(header[start : start + _FIELD_LEN], "big")
            for start in range(0, 3 * _FIELD_LEN, _FIELD_LEN)
        )
        if header != _with_crc(header[:-_HEADER_CRC_LEN], _HEADER_CRC_LEN):
            return False
        if not 1 <= length <= MAX_PDU_LEN:
            return False
        self._owed = _fragments(length, payload_len)
        skipped = (sequence - self._next) % NUMBERS if session == self._session else sequence
        if session == self._session and skipped >= NUMBERS - _REPEAT_WINDOW:
            self._warn("repeat", f"PDU {sequence} came again, and is not delivered twice")
            return False
        if self._presumed and skipped:
            skipped -= 1
        elif self._presumed and self._session in (session, None):  # it was noise, or a repeat
            self.lost -= 1
        self._lose(skipped)
        self._session, self._next, self._presumed = session, sequence + 1, False
        self._record, self._length, self._index = bytearray(), length, 0
        return True

    def _lose(self, count: int) -> None:
        if count:
            self.lost += count
            self._warn("lost", f"lost {count} PDU{'s' * (count > 1)}, {self.lost} in all")
