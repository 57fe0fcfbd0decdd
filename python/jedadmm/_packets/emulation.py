"""What lets the channel emulator, which is built for frames, carry packets."""

import math

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks
from jedadmm._packets.format import PacketFormat
from jedadmm._signal.channels import per_user
from jedadmm._signal.frame import FrameFormat

_TYPICAL_PAYLOAD_LEN = 100


def as_frames(
    fmt: PacketFormat, senders: int, power_db: ArrayLike = 0
) -> tuple[FrameFormat, np.ndarray]:
    """Frames as long as a typical burst with a user for each sender, and their `user_power_db`.

    The SNR of frames is that of all users together. With these powers it is each sender's own.
    """
    senders = _checks.integer("senders", senders, 1, fmt.max_sender + 1)
    gains = per_user("user_power_db", power_db, senders, -170, 170, "dB") + 10 * math.log10(senders)
    return FrameFormat(senders, fmt.burst_len(_TYPICAL_PAYLOAD_LEN), fmt.modulation), gains
