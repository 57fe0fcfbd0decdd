import numpy as np
import pytest
from links import assert_agree, ber, impaired, link

from jedadmm import ALGORITHMS, ChannelModel, FrameFormat, Receiver, simulate_frames


def drifts(fmt, frames, most):
    """Each user's phase (frames, K, T), for drifts of up to `most` radians a frame."""
    total = np.random.default_rng(4).uniform(-most, most, (frames, fmt.users, 1))
    return total * np.arange(fmt.frame_len) / fmt.frame_len


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "frames", "modulation"),
    [(8, 4, 8, 300, "qpsk"), (16, 8, 7, 100, "qpsk"), (8, 4, 15, 150, "16qam")],
)
def test_tracking_loses_little(antennas, users, snr_db, frames, modulation):
    fmt, sent = link(antennas, users, snr_db, frames, modulation)
    for loss_db, radians in (0.2, [0]), (0.5, [1.5, 6]):
        allowed = ber(*link(antennas, users, snr_db - loss_db, frames, modulation))
        for most in radians:
            y = impaired(fmt, sent, drifts(fmt, frames, most))
            assert ber(fmt, sent, y, track_phase=True) <= allowed, most


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("subcarriers", [None, 6])
def test_offset_phase_and_channel_are_reported(algorithm, subcarriers):
    fmt = FrameFormat(3, 200, subcarriers=subcarriers)
    sent = simulate_frames(fmt, ChannelModel(8, 3), 25, 5)
    phase = drifts(fmt, 5, 3)
    y = impaired(fmt, sent, phase[:, None] if subcarriers else phase)
    found = Receiver(fmt, algorithm, track_phase=True).detect(y)
    np.testing.assert_array_equal(found.bits, sent.bits)
    np.testing.assert_allclose(found.frequency_offset, phase[..., 1] / (2 * np.pi), atol=4e-5)
    np.testing.assert_allclose(found.phase, phase, atol=0.06)
    assert np.mean(np.abs(found.channel - sent.channel) ** 2) < sent.noise_var


def with_gaps(fmt):
    """Times with gaps of uneven length, some of them among the pilots and inside a segment."""
    gaps = np.zeros(fmt.frame_len)
    gaps[[2, 9, fmt.frame_len // 3, -7]] = np.array([0.01, 0.1, 0.17, 0.1]) * fmt.frame_len
    return 5.5 + np.arange(fmt.frame_len) + gaps.cumsum()


@pytest.mark.parametrize(
    ("algorithm", "backend"),
    [("auto", "numpy"), ("jed-u-admm", "torch"), *((name, "native") for name in ALGORITHMS)],
)
@pytest.mark.parametrize(("data_len", "subcarriers"), [(40, 4), (300, None), (20000, None)])
def test_gaps_and_large_known_offsets(algorithm, backend, data_len, subcarriers):
    fmt = FrameFormat(3, data_len, "16qam", subcarriers=subcarriers)
    frames, times = 1 if data_len > 1000 else 3, with_gaps(fmt)
    sent = simulate_frames(fmt, ChannelModel(8, 3), 32, frames)
    times[:3] = times[2] + np.arange(-2.3, 0.1, 1.15)  # the pilots keep their rank
    rng, elapsed = np.random.default_rng(6), times - times[0]
    rough = rng.uniform(-0.05, 0.05, (frames, 3))
    true = rough + rng.uniform(-4, 4, (frames, 3)) / (2 * np.pi * elapsed[-1])
    phase = 2 * np.pi * true[..., None] * elapsed
    y = impaired(fmt, sent, phase[:, None] if subcarriers else phase)

    found = Receiver(fmt, algorithm, backend=backend, track_phase=True)._detect(y, times, rough)
    np.testing.assert_array_equal(found.bits, sent.bits)
    np.testing.assert_allclose(found.frequency_offset, true, atol=0.02 / elapsed[-1])
    np.testing.assert_allclose(found.phase, phase, atol=0.1)
    assert np.mean(np.abs(found.channel - sent.channel) ** 2) < 3 * sent.noise_var


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 3), ("qpsk", 8), ("16qam", 15)])
def test_gaps_and_known_offsets_cost_little(modulation, snr_db):
    fmt, sent = link(8, 4, snr_db, 150, modulation)
    times, rng = with_gaps(fmt), np.random.default_rng(7)
    times[:4] = times[3] + np.arange(-3, 1)
    rough = rng.uniform(-0.05, 0.05, (150, 4))
    slope = 2 * np.pi * rough + rng.uniform(-3, 3, (150, 4)) / times[-1]
    y = impaired(fmt, sent, slope[..., None] * (times - times[0]))
    found = Receiver(fmt, track_phase=True)._detect(y, times, rough)
    assert np.mean(found.bits != sent.bits) < 1.08 * ber(fmt, sent)
    expected = Receiver(fmt, backend="numpy", track_phase=True)._detect(y[:3], times, rough[:3])
    assert_agree(Receiver(fmt, track_phase=True)._detect(y[:3], times, rough[:3]), expected)


@pytest.mark.parametrize(
    ("known", "track_phase", "cause"),
    [
        ({"times": np.arange(11)}, True, r"times must have shape \(12,\)"),
        ({"times": np.zeros(12)}, True, "times must rise"),
        ({"times": [*range(11), np.inf]}, True, "times must rise"),
        ({"frequency": np.zeros(2)}, True, r"frequency must have shape \(5, 2\)"),
        ({"frequency": np.full((5, 2), 300)}, True, "cycles per symbol"),
        ({"frequency": np.zeros((5, 2))}, False, "needs track_phase"),
    ],
)
def test_bad_times_and_frequencies_are_refused(known, track_phase, cause):
    with pytest.raises(ValueError, match=cause):
        Receiver(FrameFormat(2, 10), track_phase=track_phase)._detect(np.ones((5, 3, 12)), **known)


def test_phase_noise_is_followed():
    fmt, sent = link(8, 4, 19, 100, "16qam")
    walk = np.random.default_rng(5).normal(0, 0.012, (100, 4, fmt.frame_len)).cumsum(-1)
    y = impaired(fmt, sent, walk)
    assert ber(fmt, sent, y, track_phase=True) < 5.3e-5 < 5e-3 < ber(fmt, sent, y)


@pytest.mark.parametrize(("modulation", "most"), [("qpsk", 0), ("16qam", 5.25e-3)])
def test_over_the_air_frames(modulation, most, measured_data):
    with np.load(measured_data / "renew" / f"{modulation}.npz") as frame:
        y, pilots, symbols = frame["y"], frame["pilots"], frame["symbols"]
    fmt = FrameFormat(2, symbols.shape[-1], modulation, pilots, subcarriers=48)
    labels = np.abs(symbols[..., None] - fmt.points).argmin(-1)
    bits = labels[..., None] >> np.arange(fmt.bits_per_symbol)[::-1] & 1
    found = Receiver(fmt, track_phase=True).detect(y)
    assert np.mean(found.bits != bits.reshape(found.bits.shape)) <= most
