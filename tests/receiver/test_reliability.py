"""`reliable`, `user_snr_db`, and the causes that the warnings name."""

import numpy as np
import pytest
from faults import FAULTS, faulty, tally
from links import impaired, link

from jedadmm import ALGORITHMS, ChannelModel, FrameFormat, Receiver, simulate_frames
from jedadmm._receiver.causes import likely_cause, warn_of_unreliable
from jedadmm._signal.channels import complex_normal
from jedadmm._warnings import SparseWarnings

LINKS = (
    (4, FrameFormat(2, 256), 30),
    (8, FrameFormat(4, 256, "16qam"), 30),
    (4, FrameFormat(4, 256), 30),
    (8, FrameFormat(4, 32, subcarriers=12), 10),
)


def counts(faults, **options):
    total = 0
    for fault in faults:
        for seed, (antennas, fmt, frames) in enumerate(LINKS):
            y, bits = faulty(fault, fmt, antennas, frames, seed)
            total += tally(Receiver(fmt, **options).detect(y), bits)
    return total


@pytest.mark.parametrize("track_phase", [False, True])
def test_wrong_frames_are_flagged_and_good_ones_are_not(track_phase):
    missed, bad, flagged, good = counts(set(FAULTS) - {"new channel"}, track_phase=track_phase)
    assert min(bad, good) > 1000
    assert missed < 0.03 * bad
    assert flagged < 0.02 * good


def test_most_frames_whose_channel_is_replaced_are_flagged():
    """With few users, the new channel can be near a turned or swapped copy of the old."""
    missed, bad, _, _ = counts(["new channel"])
    assert missed < 0.21 * bad


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_flags_the_usual_faults(algorithm):
    faults = "noise", "offset", "weak", "doppler", "distortion"
    missed, bad, flagged, good = counts(faults, algorithm=algorithm)
    assert missed < 0.02 * bad
    assert flagged < 0.02 * good


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "64qam"])
@pytest.mark.parametrize("subcarriers", [None, 12])
def test_each_users_snr_is_that_of_its_equalized_symbols(modulation, subcarriers):
    fmt = FrameFormat(3, 400, modulation, subcarriers=subcarriers)
    model = ChannelModel(8, 3, user_power_db=[0, -6, 6])
    sent = simulate_frames(fmt, model, 3 + 3.3 * fmt.bits_per_symbol, 6)
    found = Receiver(fmt).detect(sent.y)
    error = (np.abs(found.equalized - sent.symbols) ** 2).reshape(6, -1, 3, 400).mean((1, 3))
    assert found.user_snr_db.shape == found.reliable.shape == (6, 3)
    assert (found.user_snr_db.dtype, found.reliable.dtype) == (np.float32, bool)
    np.testing.assert_allclose(found.user_snr_db, -10 * np.log10(error), atol=1.3)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_invalid_samples_are_never_reliable(backend):
    fmt = FrameFormat(2, 16, subcarriers=12)
    y = simulate_frames(fmt, ChannelModel(6, 2), 25, 3).y
    y[0], y[1, :4] = 0, np.nan
    found = Receiver(fmt, backend=backend).detect(y)
    assert found.reliable.tolist() == [[False, False], [False, False], [True, True]]
    assert np.isnan(found.user_snr_db).tolist() == [[True, True], [False, False], [False, False]]
    assert "NaN" in likely_cause(fmt, found, 1, 0)


@pytest.mark.parametrize("fault", ["noise", "offset", "late", "weak"])
def test_the_kernel_judges_as_its_reference_does(fault):
    for antennas, fmt, _ in LINKS[1:]:
        y, _ = faulty(fault, fmt, antennas, 3)
        native, numpy = (
            Receiver(fmt, "lmmse", noise_var=0.01, backend=b).detect(y) for b in ("native", "numpy")
        )
        np.testing.assert_array_equal(native.reliable, numpy.reliable)
        np.testing.assert_allclose(native.user_snr_db, numpy.user_snr_db, atol=0.05)


@pytest.mark.parametrize(
    ("fault", "track_phase", "words"),
    [
        ("offset", False, "frequency offset"),
        ("offset", True, "frequency offset"),
        ("late", True, "early or late"),
        ("silent", True, "silent"),
        ("noise", True, "weak"),
    ],
)
def test_the_cause_is_named(fault, track_phase, words):
    fmt, sent = link(8, 2, -6 if fault == "noise" else 25, 20)
    y, first = sent.y, sent.channel[..., :1] @ fmt.frame(sent.symbols)[:, :1]
    if fault == "offset":
        y = impaired(fmt, sent, np.outer([0.03, 0], np.arange(fmt.frame_len)))
    if fault == "late":
        y = y + 0.45 * (np.roll(first, 1, -1) - first)
    if fault == "silent":
        y = y - first + 1e-3 * complex_normal(np.random.default_rng(0), y.shape)
    found = Receiver(fmt, track_phase=track_phase).detect(y)
    causes = [likely_cause(fmt, found, frame, 0) for frame in np.flatnonzero(~found.reliable[:, 0])]
    assert len(causes) >= 19
    assert np.mean([words in cause for cause in causes]) > 0.8, causes


def test_many_unreliable_users_share_a_few_warnings():
    fmt, sent = link(16, 16, 12, 20)
    lines = []
    warn_of_unreliable(
        SparseWarnings(lines.append), fmt, Receiver(fmt, "lmmse").detect(sent.y), range(20)
    )
    assert len(lines) == 2
    assert "is unreliable in frame 9" in lines[1]
    assert lines[1].endswith("other users (10 times so far)")
    _, _, flagged, good = tally(Receiver(fmt).detect(sent.y), sent.bits)
    assert flagged < 0.01 * good
