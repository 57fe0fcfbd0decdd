"""A receiver's message ports: from each frame's packets to PDUs."""

import time
from typing import Any

import pmt

from gnuradio.jedadmm._block import Block
from gnuradio.jedadmm._clock import TIME, Stamp
from gnuradio.jedadmm._pdus.ports import checked_payload_len, port_names
from gnuradio.jedadmm._tags import pmt_dict
from jedadmm import Detection
from jedadmm._receiver.reassembly import Arrival, Reassembly
from jedadmm._signal.formats import Format
from jedadmm._warnings import SparseWarnings

_OF_THE_FIRST_FRAME = [pmt.intern(key) for key in ("frame", "sample")]


class Outbox:
    """Gives `block` its PDU ports.

    Attributes:
        reassembly: has the counts. It outlasts a restart, so what that loses is counted too.
    """

    def __init__(self, block: Block, fmt: Format) -> None:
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


def with_time(meta: Any, radio_time: Any) -> Any:
    """Add `time` and `time_source` to a PDU's metadata. With no `radio_time`, it is now."""
    if radio_time is not None:
        return pmt_dict(meta, time=radio_time, time_source=pmt.intern("radio"))
    seconds, nanoseconds = divmod(time.time_ns(), 10**9)
    now = Stamp(0, seconds, nanoseconds * 1e-9)
    return pmt_dict(meta, time=now.to_pmt(), time_source=pmt.intern("host"))


def _metadata(arrival: Arrival) -> Any:
    meta = pmt_dict(
        user=pmt.from_long(arrival.user),
        sequence=pmt.from_long(arrival.sequence),
        snr_db=pmt.from_double(arrival.snr_db),
    )
    for key in _OF_THE_FIRST_FRAME:
        if pmt.dict_has_key(arrival.first, key):
            meta = pmt.dict_add(meta, key, pmt.dict_ref(arrival.first, key, pmt.PMT_NIL))
    timed = pmt.dict_has_key(arrival.first, TIME)
    return with_time(meta, pmt.dict_ref(arrival.first, TIME, pmt.PMT_NIL) if timed else None)


class ReceiverCounts:
    """The counters of a detector or receiver. They stay zero unless its output is PDUs."""

    fmt: Format
    _outbox: Outbox | None = None

    def received_pdus(self) -> list[int]:
        """For each user, the PDUs that arrived whole."""
        return self._outbox.reassembly.received if self._outbox else [0] * self.fmt.users

    def lost_pdus(self) -> list[int]:
        """For each user, the PDUs that are known to have been sent, and did not arrive."""
        return self._outbox.reassembly.lost if self._outbox else [0] * self.fmt.users
