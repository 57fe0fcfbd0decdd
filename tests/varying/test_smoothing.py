"""Frames with pilots first, on subcarriers whose channels may be alike."""

import numpy as np
import pytest
from grids import FAST, ber, send

from jedadmm import FrameFormat, Receiver
from jedadmm._receiver import channel_choice

SHORT = FrameFormat(4, 12, "16qam", subcarriers=48)
STILL = FAST | {"doppler": 0}


def with_and_without(monkeypatch, fmt, y, **options):
    smoothed = Receiver(fmt, **options).detect(y)
    with monkeypatch.context() as patch:
        patch.setattr(channel_choice, "LEAST_CARRIERS", np.inf)
        return smoothed, Receiver(fmt, **options).detect(y)


@pytest.mark.parametrize("delay", [0, 0.125])
def test_a_smooth_channel_makes_far_fewer_errors(monkeypatch, delay):
    sent = send(SHORT, 8, 15, 8, **STILL)
    y = sent.y * np.exp(-2j * np.pi * delay * np.arange(48))[:, None, None]
    smoothed, plain = with_and_without(monkeypatch, SHORT, y)
    assert ber(smoothed, sent) < 0.45 * ber(plain, sent)


def test_independent_subcarriers_are_left_as_they_are(monkeypatch):
    smoothed, plain = with_and_without(monkeypatch, SHORT, send(SHORT, 8, 15, 4).y)
    assert np.array_equal(smoothed.llr, plain.llr)


def test_subcarriers_that_skip_bins_are_no_worse_and_gain_once_that_is_told(monkeypatch):
    bins = np.delete(np.arange(53), [5, 19, 26, 33, 47])
    sent = send(SHORT, 8, 15, 8, **STILL)
    y = sent.y * np.exp(-2j * np.pi * 0.16 * bins)[:, None, None]
    smoothed, plain = with_and_without(monkeypatch, SHORT, y)
    assert ber(smoothed, sent) <= ber(plain, sent)
    assert ber(Receiver(SHORT)._detect(y, carriers=bins), sent) < 0.5 * ber(plain, sent)


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_over_the_air_frames_are_no_worse(monkeypatch, measured_data, modulation, track_phase):
    with np.load(measured_data / "renew" / f"{modulation}.npz") as frame:
        y, pilots, symbols = frame["y"], frame["pilots"], frame["symbols"]
    fmt = FrameFormat(2, symbols.shape[-1], modulation, pilots, subcarriers=48)
    halves = np.stack([y[:, :4], y[:, 4:]])
    results = with_and_without(monkeypatch, fmt, halves, track_phase=track_phase)
    smoothed, plain = ((np.abs(found.symbols - symbols) > 0.1).sum((1, 2, 3)) for found in results)
    assert (smoothed <= plain).all()
