"""`auto`'s loop for a few users: beside its reference, and beside the general loop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import assert_agree, impaired, link

from jedadmm import ChannelModel, FrameFormat, Interferer, Receiver, _kernel, simulate_frames

SMOOTH = {"delay_profile": "tdl-a", "delay_spread": 0.3}


def detect(monkeypatch, fmt, y, **options):
    """The detection, and which frames the loop settled."""
    run, settled = Receiver._run, []

    def noting(*arguments):
        out = run(*arguments)
        settled.append(out[1].copy())
        return out

    with monkeypatch.context() as patch:
        patch.setattr(Receiver, "_run", noting)
        return Receiver(fmt, **options).detect(y), settled[-1]


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize(
    ("antennas", "fmt", "snr_db", "channel"),
    [
        (1, FrameFormat(1, 33), 18, {}),
        (2, FrameFormat(2, 130), 22, {}),
        (5, FrameFormat(3, 77, "16qam", pilot_len=5), 20, {}),
        (16, FrameFormat(4, 200, "64qam"), 20, {}),
        (4, FrameFormat(2, 12, "16qam", subcarriers=21), 22, {}),
        (4, FrameFormat(2, 12, "16qam", subcarriers=37), 20, SMOOTH),
        (8, FrameFormat(4, 20, subcarriers=26), 12, SMOOTH),
    ],
)
def test_the_kernel_agrees_with_its_reference(
    monkeypatch, antennas, fmt, snr_db, channel, track_phase
):
    sent = simulate_frames(fmt, ChannelModel(antennas, fmt.users), snr_db, 3, seed=4, **channel)
    y = impaired(fmt, sent, 0.3 * track_phase * np.linspace(0, 1, fmt.frame_len))
    if antennas > 4:
        y[1, ..., 2, :] = 0  # a dead antenna
    expected, settled = detect(monkeypatch, fmt, y, backend="numpy", track_phase=track_phase)
    assert settled.sum() >= 2
    for name in _kernel.instruction_sets():
        monkeypatch.setenv("JEDADMM_INSTRUCTION_SET", name)
        found, also = detect(monkeypatch, fmt, y, backend="native", track_phase=track_phase)
        np.testing.assert_array_equal(also, settled)
        assert_agree(found, expected)


@pytest.mark.parametrize(
    "arguments",
    [
        (2, 2, 20, 1500),
        (4, 2, 11, 1500),
        (4, 4, 15, 1000),
        (8, 4, 9, 1000),
        (8, 4, 16, 500, "16qam"),
    ],
)
def test_it_settles_most_frames_with_the_general_loops_errors(monkeypatch, request, arguments):
    fmt, sent = link(*arguments)
    found, settled = detect(monkeypatch, fmt, sent.y)
    request.getfixturevalue("general_loop")
    general, none = detect(monkeypatch, fmt, sent.y)
    errors, expected = (np.sum(each.bits != sent.bits) for each in (found, general))
    assert settled.mean() > 0.9
    assert not none.any()
    assert expected > 1000
    assert errors < 1.05 * expected


@pytest.mark.parametrize("fault", ["interferer", "doppler", "distortion", "padding", "noise"])
def test_it_leaves_what_it_does_not_model(monkeypatch, fault):
    fmt = FrameFormat(2, 512)
    options = {"interferer": {"interferers": [Interferer(0)]}, "doppler": {"doppler": 1e-3}}
    snr_db = -20 if fault == "noise" else 25
    sent = simulate_frames(fmt, ChannelModel(6, 2), snr_db, 40, **options.get(fault, {}))
    y = impaired(fmt, sent, distortion=0.03) if fault == "distortion" else sent.y
    if fault == "padding":
        y = y + sent.channel @ (fmt.frame(sent.symbols[:, [0, 0]]) - fmt.frame(sent.symbols))
    assert not detect(monkeypatch, fmt, y)[1].any()


@given(
    users=st.integers(1, 4),
    spare=st.integers(1, 12),
    data_len=st.integers(1, 70),
    subcarriers=st.none() | st.integers(1, 35),
    modulation=st.sampled_from(["qpsk", "16qam", "64qam"]),
    gain_db=st.floats(-200, 200),
)
def test_any_clean_link_is_exact_in_any_batch(
    users, spare, data_len, subcarriers, modulation, gain_db
):
    fmt = FrameFormat(users, data_len, modulation, subcarriers=subcarriers)
    sent = simulate_frames(fmt, ChannelModel(users + spare, users), 70, 3)
    y, receiver = sent.y * np.float32(10 ** (gain_db / 20)), Receiver(fmt)
    found = receiver.detect(y)
    np.testing.assert_array_equal(found.bits, sent.bits)
    np.testing.assert_array_equal(receiver.detect(y[2]).llr, found.llr[2])
