"""What lets the channel emulator, which is built for frames, carry packets."""

import math

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._packets.format import PacketFormat
from jedadmm._signal.channels import per_user
from jedadmm._signal.frame import FrameFormat

_TYPICAL_PAYLOAD_LEN = 100
_PAUSE = 16  # zeros in a row: fewer than end a burst, and more than any holds within it


def as_frames(
    fmt: PacketFormat, senders: int, power_db: ArrayLike = 0
) -> tuple[FrameFormat, np.ndarray]:
    """Frames as long as a typical burst with a user for each sender, and their `user_power_db`.

    The SNR of frames is that of all users together. With these powers it is each sender's own.
    """
    senders = _checks.integer("senders", senders, 1, fmt.max_sender + 1)
    gains = per_user("user_power_db", power_db, senders, -170, 170, "dB") + 10 * math.log10(senders)
    return FrameFormat(senders, fmt.burst_len(_TYPICAL_PAYLOAD_LEN), fmt.modulation), gains


class Onsets:
    """Finds where the senders' bursts begin, in streams that arrive in any pieces.

    It goes by the silence before each, since tags are lost in a file and mixed in a vector.
    """

    def __init__(self, senders: int) -> None:
        self._zeros = np.full(senders, _PAUSE)  # in a row, at the end of each stream so far

    def __call__(self, x: np.ndarray) -> dict[int, np.ndarray]:
        """For each of the next samples (K, n) at which any begin, in order: whose do (K,)."""
        onsets: dict[int, np.ndarray] = {}
        for sender, samples in enumerate(x):
            live = np.r_[-1 - self._zeros[sender], np.flatnonzero(samples)]
            for start in live[1:][np.diff(live) > _PAUSE].tolist():
                onsets.setdefault(start, np.zeros(len(x), bool))[sender] = True
            self._zeros[sender] = len(samples) - 1 - live[-1]
        return dict(sorted(onsets.items()))
