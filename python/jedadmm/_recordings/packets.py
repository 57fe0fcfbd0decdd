"""The packets of a coded recording, and the PDUs that they carry."""

import logging
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from jedadmm import Detection
from jedadmm._coding.segmentation import MIN_PAYLOAD_LEN
from jedadmm._receiver.reassembly import Reassembly

KINDS = ("payload", "pdus")  # the suffixes of each user's files
_log = logging.getLogger("jedadmm")


class PacketWriter:
    """Writes each user's payloads to one of `payloads`, and its whole PDUs to one of `pdus`."""

    def __init__(self, payloads: Sequence[IO[bytes]], pdus: Sequence[IO[bytes]]) -> None:
        self._payloads, self._pdus = payloads, pdus
        # Payloads of a sender's own are no fault here, so the totals speak in place of warnings.
        self._reassembly = Reassembly(len(pdus), lambda _kind, _message: None)
        self._passed = self._failed = 0

    def write(self, detection: Detection, entries: list[dict[str, Any]]) -> None:
        """Take the next frames, and add `crc_ok` and `pdus` to their entries in the report."""
        payload, crc_ok = detection.payload, detection.crc_ok
        assert payload is not None
        assert crc_ok is not None
        for user, file in enumerate(self._payloads):
            file.write(payload[:, user].tobytes())
        for entry, passed in zip(entries, crc_ok.tolist(), strict=True):
            entry.update(crc_ok=passed, pdus=[])
        self._passed += np.count_nonzero(crc_ok)
        self._failed += np.count_nonzero(detection.active & ~crc_ok)
        if payload.shape[-1] < MIN_PAYLOAD_LEN:
            return
        for pdu in self._reassembly.add(detection, entries):
            self._pdus[pdu.user].write(pdu.data)
            pdu.last["pdus"].append(
                {
                    "user": pdu.user,
                    "sequence": pdu.sequence,
                    "length": len(pdu.data),
                    "first_frame": pdu.first["frame"],
                }
            )

    def finish(self) -> str:
        """Warn of what is missing, and return the totals in words."""
        self._reassembly.finish()
        received, lost = sum(self._reassembly.received), sum(self._reassembly.lost)
        if not self._passed:
            _log.warning("no packet passed its CRC: the signal is weak, or the code rate is wrong")
        packets = f"{self._passed:,} packets passed and {self._failed:,} failed"
        if not received:
            return f"{packets}, with no whole PDU"
        if lost:
            _log.warning(f"{lost:,} PDUs were lost, and are left out of the .pdus files")
        return f"{packets}, {received:,} PDUs arrived and {lost:,} were lost"
