"""What the detector adds to each frame's `frame_start` dictionary."""

from gnuradio.jedadmm._entries import entries
from jedadmm import Detection
from jedadmm._receiver.summary import frame_inr_db, mean_of_valid


def findings(found: Detection) -> list[bytes]:
    """Each frame's entries."""
    valid = found.valid.reshape(len(found.valid), -1)
    offsets = {} if found.frequency_offset is None else {"frequency_offset": found.frequency_offset}
    return entries(
        snr_db=mean_of_valid(found.snr_db, valid),
        valid=valid.all(1),
        inr_db=frame_inr_db(found),
        reliable=found.reliable,
        active=found.active,
        user_snr_db=found.user_snr_db,
        **offsets,
    )
