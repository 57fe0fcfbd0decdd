"""A receiver's message ports: from each frame's packets to PDUs."""

import time
from typing import Any

import pmt

from gnuradio.jedadmm._block import Block
from gnuradio.jedadmm._clock import TIME, Stamp
from gnuradio.jedadmm._pdus.ports import checked_payload_len, port_names
from gnuradio.jedadmm._tags import pmt_dict
from jedadmm import Detection, FrameFormat
from jedadmm._receiver.reassembly import Arrival, Reassembly
from jedadmm._warnings import SparseWarnings

_OF_THE_FIRST_FRAME = [pmt.intern(key) for key in ("frame", "sample", "time")]


class Outbox:
    """Gives `block` its PDU ports.

    Attributes:
        reassembly: has the counts. It outlasts a restart, so what that loses is counted too.
    """

    def __init__(self, block: Block, fmt: FrameFormat) -> None:
        checked_payload_len(fmt, "output")
        self.reassembly = Reassembly(fmt.users, SparseWarnings(block._log.warn))
        self._gateway = block.gateway
        self._ports = [pmt.intern(name) for name in port_names(fmt.users)]
        for port in self._ports:
            block.message_port_register_out(port)

    def publish(self, found: Detection, marks: list[Any]) -> None:
        """Send the PDUs that these frames complete. `marks` are their `frame_start` values."""
        for arrival in self.reassembly.add(found, marks):
            data = pmt.init_u8vector(len(arrival.data), list(arrival.data))
            pdu = pmt.cons(_metadata(arrival), data)
            self._gateway.message_port_pub(self._ports[arrival.user], pdu)
            self._gateway.message_port_pub(self._ports[-1], pdu)


def _metadata(arrival: Arrival) -> Any:
    seconds, nanoseconds = divmod(time.time_ns(), 10**9)
    meta = pmt_dict(
        user=pmt.from_long(arrival.user),
        sequence=pmt.from_long(arrival.sequence),
        snr_db=pmt.from_double(arrival.snr_db),
        time=Stamp(0, seconds, nanoseconds * 1e-9).to_pmt(),
        time_source=pmt.intern("radio" if pmt.dict_has_key(arrival.first, TIME) else "host"),
    )
    for key in _OF_THE_FIRST_FRAME:
        if pmt.dict_has_key(arrival.first, key):
            meta = pmt.dict_add(meta, key, pmt.dict_ref(arrival.first, key, pmt.PMT_NIL))
    return meta


class ReceiverCounts:
    """The counters of a detector or receiver. They stay zero unless its output is PDUs."""

    fmt: FrameFormat
    _outbox: Outbox | None = None

    def received_pdus(self) -> list[int]:
        """For each user, the PDUs that arrived whole."""
        return self._outbox.reassembly.received if self._outbox else [0] * self.fmt.users

    def lost_pdus(self) -> list[int]:
        """For each user, the PDUs that are known to have been sent, and did not arrive."""
        return self._outbox.reassembly.lost if self._outbox else [0] * self.fmt.users
