"""A new channel for each burst of a waveform."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jedadmm import ChannelModel, FrameFormat, Interferer
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.channels import complex_normal

X = complex_normal(np.random.default_rng(1), (2, 9000))
STARTS = [0, 300, 600, 900, 1000, 1007, 6000, 8990]


def make(snr_db=300, subcarriers=3, **options):
    fmt = FrameFormat(2, 6, subcarriers=subcarriers)
    return ChannelStream(fmt, ChannelModel(3, 2), snr_db, bursts=True, **options)


def send(stream, x, starts=STARTS, cuts=()):
    """The output, and the channels that were announced."""
    edges, pieces, heard = sorted({0, *starts, *cuts, x.shape[1]}), [], []
    for first, last in pairwise(edges):
        if first in starts:
            stream.begin_burst()
        pieces.append(stream.process(x[:, first:last], lambda *news: heard.append(news[:2])))
    return np.hstack(pieces), heard


@pytest.mark.parametrize("delay", [(0, 0), (3, 40), (5000, 0)])
def test_each_burst_arrives_whole_through_its_own_channel(delay):
    y, heard = send(make(delay=delay, taps=[1, 0, 1]), X)
    assert [number for number, _ in heard] == list(range(len(STARTS)))
    expected = np.zeros((3, 15_000), complex)
    for start, burst, (_, h) in zip(STARTS, np.split(X, STARTS[1:], axis=1), heard, strict=True):
        for lag, user in np.ndindex(3, 2):
            first = start + lag + delay[user]
            expected[:, first : first + burst.shape[1]] += np.outer(h[lag, :, user], burst[user])
    np.testing.assert_allclose(y, expected[:, :9000], atol=1e-5)
    assert not np.allclose(heard[0][1], heard[1][1])


def test_the_announced_channel_holds_at_the_first_sample_under_drift():
    stream = make(frequency_offset=[0.013, -0.002], doppler=0.003)
    y, heard = send(stream, X)
    for start, (_, h) in zip(STARTS, heard, strict=True):
        np.testing.assert_allclose(y[:, start], h @ X[:, start], atol=1e-5)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 9000), max_size=6), st.sampled_from([STARTS, STARTS[2:]]))
def test_any_cutting_gives_the_same_bits(cuts, starts):
    options = {"delay": [0.3, 700], "taps": [1, 1], "frequency_offset": 0.01}
    whole, cut = (make(9, interferers=Interferer(0, "tone"), **options) for _ in "ab")
    assert np.array_equal(send(whole, X, starts)[0], send(cut, X, starts, cuts)[0])


def test_an_interferer_keeps_its_channel_and_its_phase():
    y, _ = send(make(interferers=Interferer(0, "tone", frequency=0.01)), 0 * X)
    np.testing.assert_allclose(y, y[:, :1] * np.exp(0.02j * np.pi * np.arange(9000)), atol=1e-5)


@pytest.mark.parametrize("coherence_len", [0, 250])
def test_a_given_coherence_length_wins(coherence_len):
    marked, plain = (make(9, coherence_len=coherence_len) for _ in "ab")
    assert np.array_equal(send(marked, X)[0], plain.process(X))


def test_a_restart_goes_back_to_frames():
    stream = make()
    assert send(stream, X)[1][0][1].shape == (3, 2)
    stream.restart()
    assert send(stream, X[:, :24], [])[1][0][1].shape == (3, 3, 2)
