import numpy as np
import pytest
from links import ber, impaired, link

from jedadmm import ALGORITHMS, ChannelModel, FrameFormat, Receiver, simulate_frames


def drifts(fmt, frames, most):
    """Each user's phase (frames, K, T), for drifts of up to `most` radians a frame."""
    total = np.random.default_rng(4).uniform(-most, most, (frames, fmt.users, 1))
    return total * np.arange(fmt.frame_len) / fmt.frame_len


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "frames", "modulation"),
    [(8, 4, 8, 300, "qpsk"), (16, 8, 7, 100, "qpsk"), (8, 4, 15, 150, "16qam")],
)
@pytest.mark.parametrize(("most", "loss_db"), [(0, 0.2), (1.5, 0.5), (6, 0.5)])
def test_tracking_loses_little(antennas, users, snr_db, frames, modulation, most, loss_db):
    fmt, sent = link(antennas, users, snr_db, frames, modulation)
    y = impaired(fmt, sent, drifts(fmt, frames, most))
    allowed = ber(*link(antennas, users, snr_db - loss_db, frames, modulation))
    assert ber(fmt, sent, y, track_phase=True) <= allowed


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
