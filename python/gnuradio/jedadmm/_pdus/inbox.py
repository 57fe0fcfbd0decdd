"""A transmitter's message ports, and the PDUs that wait behind them."""

import functools
import secrets
import weakref
from collections import deque
from collections.abc import Iterator
from typing import Any

import pmt

from gnuradio.jedadmm._block import Block
from gnuradio.jedadmm._lifetime import top_block_of
from gnuradio.jedadmm._pdus.ports import ALL_USERS, USER, checked_payload_len, port_names
from gnuradio.jedadmm._tags import integer_of, is_dict
from jedadmm import PacketFormat, _checks
from jedadmm._coding.segmentation import MAX_PDU_LEN, NUMBERS, split
from jedadmm._signal.formats import Format
from jedadmm._warnings import SparseWarnings

QUEUE_BYTES = 1 << 23
_BOOKKEEPING = 256  # bytes that a waiting PDU takes beside its own
_FLOOD = 256  # messages behind one that found no room, from which they are dropped unread
_SYSTEM, _TX_TIME = pmt.intern("system"), pmt.intern("tx_time")

_INBOXES: "weakref.WeakValueDictionary[int, Inbox]" = weakref.WeakValueDictionary()


class _Queue:
    """One user's PDUs, given out payload by payload. It is true while it has any.

    With no `payload_len`, each PDU is one payload as it is.
    """

    def __init__(self, payload_len: int | None) -> None:
        self._payload_len, self._session = payload_len, secrets.randbelow(NUMBERS)
        self._waiting: deque[tuple[Any, Any]] = deque()
        self._rest: Iterator[bytes] = iter(())
        self._next: bytes | None = None  # of the PDU that has begun
        self.size = self.sent = self.dropped = 0

    def __len__(self) -> int:
        return len(self._waiting) + (self._next is not None)

    def takes_more(self, limit: int) -> bool:
        """Two PDUs may always wait, however long they are."""
        return self.size < limit or len(self._waiting) < 2

    def put(self, vector: Any, length: int, time: Any) -> None:
        """The vector stays a PMT until its turn, so that the handler is quick for any length."""
        self._waiting.append((vector, time))
        self.size += length + _BOOKKEEPING

    def take(self) -> tuple[bytes, Any]:
        """The next payload, and the `tx_time` of a PDU that it begins, or None."""
        payload, time = self._next, None
        if payload is None:
            vector, time = self._waiting.popleft()
            data = bytes(pmt.u8vector_elements(vector))
            self.size -= len(data) + _BOOKKEEPING
            if self._payload_len:
                self._rest = split(data, self._payload_len, self._session, self.sent)
            payload = next(self._rest, data)
        self._next = next(self._rest, None)
        self.sent += self._next is None
        return payload, time


class Inbox:
    """Gives `block` its PDU ports. Their handlers run in the block's thread, between work calls.

    Attributes:
        queues: each user's.
        refused: the messages that were no PDUs that can be sent.
    """

    def __init__(self, block: Block, fmt: Format | PacketFormat, queue_bytes: int) -> None:
        self._users: dict[str, int | None]  # whom each port serves; None is any user
        if isinstance(fmt, PacketFormat):
            self.queues, self._users = [_Queue(None)], {ALL_USERS: 0}
            self._max_len = fmt.max_payload_len
        else:
            payload_len, self._max_len = checked_payload_len(fmt, "input"), MAX_PDU_LEN
            self.queues = [_Queue(payload_len) for _ in range(fmt.users)]
            self._users = dict(zip(port_names(fmt.users), [*range(fmt.users), None], strict=True))
        self.refused = 0
        self._limit = _checks.integer("queue_bytes", queue_bytes, 1, unit="bytes")
        self._block, self._gateway = weakref.proxy(block), block.gateway
        self._warn = SparseWarnings(block._log.warn)
        self._ended, self._started = 0, False
        for name in self._users:
            block.message_port_register_in(pmt.intern(name))
            self._handle(name, functools.partial(self._receive, name, pmt.intern(name)))
        # GNU Radio's own handler would end the block with the first sender that ends.
        self._handle("system", self._sender_ended)
        _INBOXES[id(self)] = self

    def _handle(self, port: str, handler: Any) -> None:
        """GNU Radio looks a handler up by its name, on the block."""
        setattr(self._block, f"_on_{port}", handler)
        self._gateway.set_msg_handler_pybind(pmt.intern(port), f"_on_{port}")

    def restart(self) -> None:
        """Forget which senders ended in the last run. The PDUs that wait are kept."""
        for _ in range(self._gateway.nmsgs(_SYSTEM) if self._started else 0):
            self._gateway.delete_head_nowait(_SYSTEM)
        self._ended, self._started = 0, True

    def warn_of_unsent(self) -> None:
        """For a block that stops: say if PDUs were left."""
        if waiting := sum(map(len, self.queues)):
            self._block._log.warn(f"stopped with PDUs that are not yet sent: {waiting}")

    def is_finished(self) -> bool:
        """Whether every sender has ended, and all their PDUs have been taken."""
        if not self._ended or any(self.queues) or not self._gateway.empty_handled_p():
            return False
        top_block = top_block_of(self._block)
        edges = top_block.msg_edge_list().splitlines() if top_block else []
        ends = tuple(f"->{self._gateway.alias()}:{name}" for name in self._users)
        return self._ended >= sum(edge.endswith(ends) for edge in edges)

    def has_room(self, port: str, length: int) -> bool:
        """For a sender that can wait: whether a PDU of `length` bytes would be kept."""
        user, unread = self._users[port], self._gateway.nmsgs(pmt.intern(port))
        size = max(queue.size for queue in (self.queues if user is None else [self.queues[user]]))
        # One more may be in the handler, and so in neither queue. Half is left to other senders.
        return size + (unread + 1) * (length + _BOOKKEEPING) < self._limit / 2 or not size + unread

    def has_ended(self) -> bool:
        """Whether the block takes no more, as when what follows it has ended."""
        return bool(self._gateway.detail().done())

    def _sender_ended(self, _message: Any) -> None:
        self._ended += 1

    def _receive(self, name: str, port: Any, message: Any) -> None:
        user, length = self._users[name], 0
        try:
            length = _checked_length(message, self._max_len)
            queue = self.queues[self._addressee(message) if user is None else user]
        except ValueError as error:
            self.refused += 1
            self._warn("refused", f"refused a message on {name}: {error}")
        else:
            if queue.takes_more(self._limit):
                queue.put(pmt.cdr(message), length, _entry(message, _TX_TIME))
                return
            queue.dropped += 1
            self._warn(
                "full",
                f"dropped a PDU of {length:,} bytes on {name}: the sender outruns the link, and "
                f"{self._limit:,} bytes are waiting; slow it down, or raise queue_bytes",
            )
            if user is not None or len(self.queues) == 1:
                queue.dropped += self._shed(port, _FLOOD)
                return
        # What waits may be good, and for users who have room, so it goes only as a last resort.
        fits = self._limit * len(self.queues) // (length + _BOOKKEEPING)
        self.refused += self._shed(port, max(fits, _FLOOD))

    def _shed(self, port: Any, least: int) -> int:
        """Empty GNU Radio's own queue, which has no bound, faster than a handler can."""
        count, discard = self._gateway.nmsgs(port), self._gateway.delete_head_nowait
        if count < least:
            return 0
        for _ in range(count):
            discard(port)
        return int(count)

    def _addressee(self, pdu: Any) -> int:
        users, value = len(self.queues), _entry(pdu, USER)
        if value is None and users == 1:
            return 0
        user = None if value is None else integer_of(value)
        if user is None or not 0 <= user < users:
            raise ValueError(
                f"its metadata needs `user`, from 0 to {users - 1}; or use the user's own port, "
                f"such as {ALL_USERS}0"
            )
        return user


def inbox_of(alias: str) -> Inbox | None:
    """The inbox of the block with this alias, if it has one."""
    inboxes = (reference() for reference in _INBOXES.valuerefs())
    return next((inbox for inbox in inboxes if inbox and inbox._gateway.alias() == alias), None)


def _checked_length(message: Any, most: int) -> int:
    if not pmt.is_pair(message) or not pmt.is_u8vector(vector := pmt.cdr(message)):
        raise ValueError("a PDU must be a pair of a dictionary and a vector of bytes (u8vector)")
    length = pmt.length(vector)
    if not 1 <= length <= most:
        raise ValueError(f"a PDU must have 1 to {most:,} bytes, not {length:,}")
    return int(length)


def _entry(pdu: Any, key: Any) -> Any:
    """A value in a PDU's metadata, or None."""
    meta = pmt.car(pdu)
    if pmt.is_null(meta) or not is_dict(meta) or not pmt.dict_has_key(meta, key):
        return None
    return pmt.dict_ref(meta, key, pmt.PMT_NIL)
