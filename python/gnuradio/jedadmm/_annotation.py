"""What the detector adds to each frame's `frame_start` dictionary."""

import functools
from itertools import repeat
from typing import Any

import numpy as np
import pmt

from jedadmm import Detection
from jedadmm._receiver.summary import frame_inr_db, mean_of_valid

_SNR_DB, _VALID, _FREQUENCY_OFFSET = map(pmt.intern, ("snr_db", "valid", "frequency_offset"))
_INR_DB, _RELIABLE, _USER_SNR_DB, _ACTIVE = map(
    pmt.intern, ("inr_db", "reliable", "user_snr_db", "active")
)


def annotated(marks: list[Any], found: Detection, replace: bool) -> list[Any]:
    """The dictionaries of these frames, with what was `found` in each.

    It takes half the time if they are known to hold nothing to `replace`.
    """
    valid, users = found.valid.reshape(len(marks), -1), found.reliable.shape[-1]
    # Most frames have the same of these, and share their values.
    flags, double = functools.cache(_flags), functools.cache(pmt.from_double)
    vector = functools.partial(pmt.init_f32vector, users)
    columns = {
        _SNR_DB: map(pmt.from_double, mean_of_valid(found.snr_db, valid).tolist()),
        _VALID: map(_flag, valid.all(1).tolist()),
        _INR_DB: map(double, frame_inr_db(found).tolist()),
        _RELIABLE: map(flags, map(np.ndarray.tobytes, found.reliable)),
        _ACTIVE: map(flags, map(np.ndarray.tobytes, found.active)),
        _USER_SNR_DB: map(vector, found.user_snr_db.tolist()),
    }
    if found.frequency_offset is not None:
        columns[_FREQUENCY_OFFSET] = map(vector, found.frequency_offset.tolist())
    for key, values in columns.items():
        if replace:
            marks = list(map(pmt.dict_add, marks, repeat(key), values))
        else:
            marks = list(map(pmt.acons, repeat(key), values, marks))
    return marks


def _flag(value: Any) -> Any:
    return pmt.PMT_T if value else pmt.PMT_F


def _flags(values: bytes) -> Any:
    flags = pmt.make_vector(len(values), pmt.PMT_T)
    for index, value in enumerate(values):
        pmt.vector_set(flags, index, _flag(value))
    return flags
