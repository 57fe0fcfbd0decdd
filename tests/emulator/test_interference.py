"""Interferers in the streaming channel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jedadmm import ChannelModel, FrameFormat, Interferer
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.channels import complex_normal

FMT = FrameFormat(2, 62)
OFDM = FrameFormat(2, 6, subcarriers=12)
X = complex_normal(np.random.default_rng(1), (2, 9000))
SEVERAL = [Interferer(9, "tone"), Interferer(0, "qam", 0.5, 0.3), Interferer(3, "burst")]
CASES = {
    "frames": (FMT, {}),
    "subcarriers": (OFDM, {"doppler": 0.01}),
    "waveform": (OFDM, {"coherence_len": 5000, "taps": [1, 0, 0.5], "delay": [0.5, 9]}),
}


def make(fmt=FMT, snr_db=300, model="rayleigh", **options):
    return ChannelStream(fmt, ChannelModel(4, 2, model), snr_db, 5, **options)


def rank(y):
    values = np.linalg.svd(y, compute_uv=False)
    return int(np.sum(values > 1e-4 * values[0]))


@settings(max_examples=15)
@given(st.sampled_from(list(CASES)), st.lists(st.integers(0, 9000), max_size=6))
def test_any_cutting_gives_the_same_bits(case, cuts):
    fmt, options = CASES[case]
    whole, cut = (make(fmt, 9, interferers=SEVERAL, **options) for _ in "ab")
    pieces = [cut.process(piece) for piece in np.split(X, sorted(cuts), axis=1)]
    assert np.array_equal(np.hstack(pieces), whole.process(X))


@pytest.mark.parametrize("case", CASES)
def test_they_add_to_the_same_channels_and_noise(case):
    fmt, options = CASES[case]
    y = make(fmt, 9, interferers=SEVERAL, **options).process(X)
    alone = make(fmt, interferers=SEVERAL, **options).process(0 * X)
    np.testing.assert_allclose(y - alone, make(fmt, 9, **options).process(X), atol=1e-5)


@pytest.mark.parametrize("fmt", [FMT, OFDM], ids=["single", "ofdm"])
@pytest.mark.parametrize("interferer", [Interferer(-6), *SEVERAL], ids=lambda one: one.kind)
def test_the_power_is_relative_to_the_users_at_any_scale(fmt, interferer):
    matrices = 1e-3 * X[:, :4].T
    y = make(fmt, model=matrices, interferers=interferer).process(np.zeros((2, 40_000)))
    ratio = np.mean(abs(y) ** 2) / (2 * np.mean(abs(matrices) ** 2))
    assert ratio == pytest.approx(interferer.duty * 10 ** (interferer.power_db / 10), rel=0.08)


def test_each_takes_one_dimension_and_a_new_one_in_each_frame():
    y = make(interferers=[Interferer()] * 2).process(0 * X)
    assert {rank(y[:, i : i + 64]) for i in range(0, 8960, 64)} == {2}
    assert rank(y[:, 32:96]) == 4


def test_one_that_is_turned_on_midway_keeps_to_the_frames():
    stream = make(FrameFormat(2, 4998))
    assert abs(stream.process(0 * X[:, :100])).max() < 1e-9
    stream.set_interferers(Interferer())
    y = np.hstack([np.zeros((4, 100)), stream.process(np.zeros((2, 14_900)))])
    assert [rank(frame) for frame in np.split(y, 3, axis=1)] == [1, 1, 1]
    assert rank(y) == 3


def test_a_slider_changes_only_the_power_and_has_an_off_position():
    steady, moved = (make(coherence_len=0, interferers=Interferer(0, "qam")) for _ in "ab")
    silence = np.zeros((2, 4096))
    for interferers, gain in [(Interferer(20, "qam"), 10), ((), 0), (Interferer(0, "qam"), 1)]:
        moved.set_interferers(interferers)
        expected = gain * steady.process(silence)
        np.testing.assert_allclose(moved.process(silence), expected, atol=1e-4)
