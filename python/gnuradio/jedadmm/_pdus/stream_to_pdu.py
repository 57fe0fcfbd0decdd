"""The block that feeds a transmitter from a stream of bytes."""

import time
from collections.abc import Iterator

import numpy as np
import pmt

from gnuradio.jedadmm._block import WORK_DONE, Block
from gnuradio.jedadmm._pdus.inbox import Inbox, inbox_of
from gnuradio.jedadmm._pdus.ports import ALL_USERS
from jedadmm import _checks
from jedadmm._coding.segmentation import MAX_PDU_LEN

_PORT = pmt.intern(ALL_USERS)
_POLL_SECONDS = 0.01


class stream_to_pdu(Block):
    """Cuts a stream of bytes, such as a file, into PDUs on the port `pdu`, and loses none.

    It holds nothing back to fill a PDU, so a file's last bytes leave too. Connected straight to a
    transmitter, it waits while that has no room.

    Args:
        pdu_len: the most bytes in a PDU.
    """

    def __init__(self, pdu_len: int = 4096) -> None:
        self._pdu_len = _checks.integer("pdu_len", pdu_len, 1, MAX_PDU_LEN, unit="bytes")
        super().__init__("jedadmm stream_to_pdu", [np.uint8], [])
        self.message_port_register_out(_PORT)
        self._size_buffers(0, 4 * self._pdu_len, 0)

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        transmitters = list(self._transmitters())
        running = [(inbox, port) for inbox, port in transmitters if not inbox.has_ended()]
        if transmitters and not running:
            return WORK_DONE
        if not all(inbox.has_room(port, self._pdu_len) for inbox, port in running):
            time.sleep(_POLL_SECONDS)  # no event tells the scheduler of room
            return 0
        data = inputs[0][: self._pdu_len].tolist()
        pdu = pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(data), data))
        self.gateway.message_port_pub(_PORT, pdu)
        self.gateway.consume_each(len(data))
        return 0

    def _transmitters(self) -> Iterator[tuple[Inbox, str]]:
        subscribers = self.gateway.message_subscribers(_PORT)
        while pmt.is_pair(subscribers):
            target, subscribers = pmt.car(subscribers), pmt.cdr(subscribers)
            if inbox := inbox_of(pmt.symbol_to_string(pmt.car(target))):
                yield inbox, pmt.symbol_to_string(pmt.cdr(target))
