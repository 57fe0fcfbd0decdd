"""What the `frame_start` tag and the decoding report both say of each frame."""

import numpy as np

from jedadmm._receiver.detection import Detection


def mean_of_valid(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """For each frame, the mean over its valid subcarriers; NaN where it has none."""
    values, valid = values.reshape(len(values), -1), valid.reshape(len(valid), -1)
    return np.where(valid, values, 0).sum(1) / np.where(valid.any(1), valid.sum(1), np.nan)


def frame_inr_db(found: Detection) -> np.ndarray:
    """Each frame's interference over its noise, from the mean ratio of its subcarriers."""
    return 10 * np.log10(mean_of_valid(10 ** (found.inr_db.astype(float) / 10), found.valid))
