"""From the detections of successive frames to all users' PDUs."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from jedadmm._coding.segmentation import Reassembler
from jedadmm._receiver.detection import Detection
from jedadmm._warnings import Warn


class Arrival(NamedTuple):
    """A PDU that arrived whole.

    Attributes:
        sequence: its sender's count.
        snr_db: the mean of its frames' `user_snr_db`.
        first, last: the labels of its first and last frames.
    """

    user: int
    data: bytes
    sequence: int
    snr_db: float
    first: Any
    last: Any


class Reassembly:
    """`add` each batch of frames in turn, and `finish` at the end of the stream."""

    def __init__(self, users: int, warn: Warn) -> None:
        self._users = [Reassembler(functools.partial(_warn, warn, user)) for user in range(users)]
        self._so_far: list[tuple[Any, float, int]] = [(None, 0, 0)] * users  # first, Σ dB, frames

    @property
    def received(self) -> list[int]:
        """Each user's PDUs that arrived."""
        return [user.received for user in self._users]

    @property
    def lost(self) -> list[int]:
        """Each user's PDUs that are known to be lost."""
        return [user.lost for user in self._users]

    def add(self, found: Detection, labels: Sequence[Any]) -> list[Arrival]:
        """The PDUs that the frames (F, ...) complete. Each frame has a label of the caller's."""
        assert found.payload is not None
        assert found.crc_ok is not None
        arrivals = []
        rows = found.crc_ok.tolist(), found.active.tolist(), found.user_snr_db.tolist()
        for label, payload, passed, sent, snr_db in zip(labels, found.payload, *rows, strict=True):
            if not any(passed) and not any(sent):  # perhaps no frame was sent at all
                continue
            for user, reassembler in enumerate(self._users):
                if not passed[user]:
                    reassembler.miss(sent[user])
                    continue
                pdu = reassembler.add(payload[user].tobytes())
                first, total, frames = (label, 0, 0) if reassembler.begun else self._so_far[user]
                total, frames = total + snr_db[user], frames + 1
                self._so_far[user] = first, total, frames
                if pdu:
                    arrivals.append(Arrival(user, *pdu, total / frames, first, label))
        return arrivals

    def finish(self) -> None:
        """Count the unfinished PDUs as lost."""
        for user in self._users:
            user.abandon()


def _warn(warn: Warn, user: int, kind: str, message: str) -> None:
    warn(kind, f"user {user}: {message}")
