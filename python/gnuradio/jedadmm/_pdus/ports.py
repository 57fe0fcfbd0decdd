"""What both ends of a link of PDUs share: the ports' names, and what the format must offer."""

import pmt

from jedadmm import FrameFormat
from jedadmm._coding.segmentation import MIN_PAYLOAD_LEN
from jedadmm._signal.formats import Format

ALL_USERS = "pdu"
USER = pmt.intern("user")


def port_names(users: int) -> list[str]:
    """Each user's port, and then the one for all. GRC numbers a row of ports in the same way."""
    return [*(f"{ALL_USERS}{user}" for user in range(users)), ALL_USERS]


def checked_payload_len(fmt: Format, argument: str) -> int:
    """The format's `payload_len`, if it can carry the PDUs that `argument` asks for."""
    if fmt.payload_len is None:
        raise ValueError(
            f'{argument}="pdu" needs a code: give the frame format a code_rate, such as 1/2'
        )
    if fmt.payload_len < MIN_PAYLOAD_LEN:
        size = "data_len" if isinstance(fmt, FrameFormat) else "the grid's size"
        raise ValueError(
            f'{argument}="pdu" needs a payload_len of at least {MIN_PAYLOAD_LEN} bytes, and the '
            f"frame format's is {fmt.payload_len}: raise {size} or code_rate"
        )
    return fmt.payload_len
