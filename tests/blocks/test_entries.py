"""Dictionaries that are built in serialised form are those that PMT would build."""

import numpy as np
import pmt
from hypothesis import given
from hypothesis import strategies as st

from gnuradio.jedadmm._entries import dictionary, entries, entries_of
from gnuradio.jedadmm._tags import is_dict, pmt_dict


@given(
    numbers=st.lists(st.integers(-(1 << 40), 1 << 40) | st.integers(0, 9), min_size=1, max_size=4),
    real=st.floats(allow_nan=False, width=32),
    flags=st.lists(st.booleans(), min_size=1, max_size=300),
)
def test_every_kind_of_value(numbers, real, flags):
    count, reals = len(numbers), [real * flag for flag in flags if np.isfinite(real)] or [real]
    rows = entries(
        number=np.array(numbers),
        real=np.full(count, real, np.float32),
        flag=np.full(count, flags[0]),
        flags=np.tile(flags, (count, 1)),
        singles=np.tile(np.float32(reals), (count, 1)),
        doubles=np.asfortranarray(np.tile(reals, (count, 1))),
    )
    other = {"time": pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.25))}
    for number, row in zip(numbers, rows, strict=True):
        expected = {
            "number": pmt.from_long(number),
            "real": pmt.from_double(real),
            "flag": pmt.from_bool(flags[0]),
            "flags": pmt.to_pmt(flags),
            "singles": pmt.init_f32vector(len(reals), reals),
            "doubles": pmt.init_f64vector(len(reals), reals),
            **other,
        }
        found = dictionary(row + entries_of(pmt_dict(**other)))
        assert is_dict(found)
        assert pmt.length(found) == len(expected)
        for key, value in expected.items():
            assert pmt.equal(pmt.dict_ref(found, pmt.intern(key), pmt.PMT_NIL), value), key
