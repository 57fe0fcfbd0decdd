"""PMT dictionaries for many frames at a time.

Adding a dozen entries one by one takes as long as detecting a small frame. So each frame's entries
are laid out in PMT's serialised form, which one call reads. That form is a header, then the value's
big-endian numbers, for each entry in turn. The headers are taken from GNU Radio's own output.
"""

import functools
from typing import Any

import numpy as np
import pmt

_END = pmt.serialize_str(pmt.make_dict())
_FALSE_AND_TRUE = np.frombuffer(pmt.serialize_str(pmt.PMT_F) + pmt.serialize_str(pmt.PMT_T), "u1")
_INT32 = 1 << 31


def entries(**columns: np.ndarray) -> list[bytes]:
    """Each frame's entries. A column is (F,) of bool, int or float, or (F, K) of bool or float.

    >>> [one] = entries(frame=np.array([7]), good=np.array([[True, False]]))
    >>> pmt.to_python(dictionary(one + entries(snr=np.array([1.5]))[0])) == {
    ...     "frame": 7, "good": [True, False], "snr": 1.5}
    True
    """
    parts = []
    for name, values in columns.items():
        large = values.dtype.kind == "i" and np.abs(values).max(initial=0) >= _INT32
        header, stored = _layout(name, values.dtype, values.shape[1:], bool(large))
        if values.dtype == bool:
            values = _FALSE_AND_TRUE.take(values)
        numbers = values.astype(stored, order="C").reshape(len(values), -1).view(np.uint8)
        parts += [np.broadcast_to(header, (len(values), len(header))), numbers]
    return [row.tobytes() for row in np.concatenate(parts, axis=1)]


def entries_of(mark: Any) -> bytes:
    """Those of a PMT dictionary."""
    return bytes(pmt.serialize_str(mark)[: -len(_END)])


def dictionary(joined: bytes) -> Any:
    """The PMT dictionary of some entries, whose keys must differ."""
    return pmt.deserialize_str(joined + _END)


@functools.cache
def _layout(
    name: str, dtype: np.dtype, shape: tuple[int, ...], large: bool
) -> tuple[np.ndarray, str]:
    """An entry's header, and the type in which its numbers are stored."""
    count = shape[0] if shape else 1
    if dtype.kind == "b":
        value, stored = pmt.make_vector(count, pmt.PMT_T) if shape else pmt.PMT_T, "u1"
    elif dtype.kind == "i":
        value, stored = pmt.from_long(_INT32 * large), ">i8" if large else ">i4"
    elif not shape:
        value, stored = pmt.from_double(0), ">f8"
    else:
        make = pmt.make_f32vector if dtype == np.float32 else pmt.make_f64vector
        one, two = (len(pmt.serialize_str(make(length, 0))) for length in (1, 2))
        value, stored = make(count, 0), f">f{two - one}"
    whole = entries_of(pmt.dict_add(pmt.make_dict(), pmt.intern(name), value))
    return np.frombuffer(whole[: -count * np.dtype(stored).itemsize], np.uint8), stored
