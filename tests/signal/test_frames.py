import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jedadmm import FrameFormat
from jedadmm._signal.frame import describe, from_description


def test_points_follow_3gpp():
    def signs(width):
        return 1 - 2 * (np.arange(2**width)[None] >> np.arange(width)[::-1, None] & 1)

    s = signs(1)
    np.testing.assert_allclose(
        FrameFormat(1, 1, "bpsk").points, s[0] * (1 + 1j) / 2**0.5, atol=1e-6
    )
    s = signs(8)
    i, q = (s[a] * (8 - s[a + 2] * (4 - s[a + 4] * (2 - s[a + 6]))) for a in (0, 1))
    np.testing.assert_allclose(
        FrameFormat(1, 1, "256qam").points, (i + 1j * q) / 170**0.5, atol=1e-6
    )
    s = signs(2)
    np.testing.assert_allclose(FrameFormat(1, 1).points, (s[0] + 1j * s[1]) / 2**0.5, atol=1e-6)
    s = signs(4)
    expected = (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / 10**0.5
    np.testing.assert_allclose(FrameFormat(1, 1, "16qam").points, expected, atol=1e-6)
    s = signs(6)
    expected = (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / 42**0.5
    np.testing.assert_allclose(FrameFormat(1, 1, "64qam").points, expected, atol=1e-6)


def test_bits_are_read_most_significant_first():
    fmt = FrameFormat(1, 2, "16qam")
    np.testing.assert_array_equal(fmt.modulate([1, 0, 0, 0, 0, 0, 1, 1]), fmt.points[[8, 3]])


@given(st.integers(1, 12), st.integers(0, 9), st.sampled_from([1.0, 2.0]))
def test_dft_pilots_are_orthogonal_and_as_strong_as_data(users, extra, scale):
    fmt = FrameFormat(users, 4, scale * FrameFormat().points, pilot_len=users + extra)
    np.testing.assert_allclose(np.abs(fmt.pilots), scale, rtol=1e-5)
    gram = fmt.pilots @ fmt.pilots.conj().T / (scale**2 * fmt.pilot_len)
    np.testing.assert_allclose(gram, np.eye(users), atol=1e-5)


def test_diagonal_pilots_take_turns():
    pilots = FrameFormat(2, 4, pilots="diagonal", pilot_len=4).pilots
    np.testing.assert_array_equal(pilots, [[1, 0, 1, 0], [0, 1, 0, 1]])


@pytest.mark.parametrize(
    "fmt",
    [
        FrameFormat(3, 7, "64qam", "diagonal", 5, subcarriers=4),
        FrameFormat(3, 7, "bpsk"),
        FrameFormat(3, 7, [-1, 1]),
        FrameFormat(2, 9, [1 + 1j, -1 - 1j, 1 - 1j, -1 + 1j], [[1, 1j, 0], [1, -1, 2]]),
    ],
)
def test_a_description_gives_the_format_back(fmt):
    assert from_description(describe(fmt)) == fmt != FrameFormat()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"users": 0}, "users"),
        ({"users": 2.5}, "users"),
        ({"users": True}, "users"),
        ({"users": 10**9}, "users"),
        ({"data_len": 0}, "data_len"),
        ({"data_len": 10**12}, "data_len"),
        ({"users": 256, "data_len": 2**20}, "limit"),
        ({"users": 256, "pilot_len": 2**20}, "limit"),
        ({"subcarriers": 0}, "subcarriers"),
        ({"modulation": "8psk"}, "modulation"),
        ({"modulation": [1, 1j]}, "modulation"),
        ({"modulation": [1 + 1j] * 4}, "modulation"),
        ({"modulation": [0] * 4}, "modulation"),
        ({"modulation": None}, "modulation"),
        ({"pilots": "random"}, "pilots"),
        ({"users": 4, "pilot_len": 3}, "pilot_len"),
        ({"users": 2, "pilots": np.ones((2, 4))}, "pilots must have rank"),
        ({"users": 2, "pilots": np.eye(3)}, "pilots"),
        ({"users": 2, "pilots": np.eye(2), "pilot_len": 3}, "pilot_len"),
        ({"users": 1, "pilots": [[np.nan]]}, "pilots"),
    ],
)
def test_impossible_formats_name_the_argument(arguments, named):
    with pytest.raises((TypeError, ValueError), match=named):
        FrameFormat(**arguments)


@pytest.mark.parametrize("shape", [(1, 2**20 + 1), (2, 10**10), (256, 2**20), (10**6, 10**6)])
@pytest.mark.parametrize("listed", [False, True])
def test_huge_pilots_are_refused_before_they_are_copied(shape, listed):
    pilots = np.broadcast_to(np.int8(1), shape)
    pilots = [pilots[0]] * len(pilots) if listed else pilots
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"limit|1 to 256 users"):
        FrameFormat(min(shape[0], 256), 8, pilots=pilots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e5


@pytest.mark.parametrize("bits", [[0, 1, 1], [0, 2], [0.5, 1]])
def test_bad_bits_are_refused(bits):
    with pytest.raises(ValueError, match="bits"):
        FrameFormat().modulate(bits)
