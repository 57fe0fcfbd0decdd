"""`auto` with the decoder inside its loop, and users that are silent."""

import numpy as np
import pytest
from links import impaired

from jedadmm import ChannelModel, FrameFormat, Interferer, Receiver, _kernel, simulate_frames


def coded(antennas, users, snr_db, frames, interferers=(), **options):
    fmt = FrameFormat(users, **{"code_rate": 1 / 2, **options})
    model = ChannelModel(antennas, users)
    return fmt, simulate_frames(fmt, model, snr_db, frames, 5, interferers=interferers)


def lost(found, sent):
    np.testing.assert_array_equal(found.payload[found.crc_ok], sent.payload[found.crc_ok])
    assert not found.payload[~found.crc_ok].any()
    return 1 - found.crc_ok.mean()


@pytest.mark.parametrize(
    ("antennas", "users", "modulation", "snr_db", "frames", "most"),
    [
        (16, 16, "qpsk", 4.4, 40, 0.03),
        (16, 16, "16qam", 11.2, 20, 0.04),
        (8, 4, "qpsk", 1.7, 300, 0.055),
        (16, 16, "qpsk", 30, 30, 0),
        (8, 8, "64qam", 45, 30, 0),
    ],
)
def test_packet_loss(antennas, users, modulation, snr_db, frames, most):
    fmt, sent = coded(antennas, users, snr_db, frames, modulation=modulation)
    assert lost(Receiver(fmt).detect(sent.y), sent) <= most


def test_effort_bounds_the_rounds():
    fmt, sent = coded(16, 16, 4.6, 8)
    once, few, default = (lost(Receiver(fmt, effort=e).detect(sent.y), sent) for e in (0, 1, 2))
    assert once > 0.4 > few > default


def test_feedback_works_beside_an_interferer_and_under_drift():
    fmt, sent = coded(12, 8, 4.5, 30, [Interferer(10)])
    assert lost(Receiver(fmt).detect(sent.y), sent) < 0.09
    fmt, sent = coded(8, 8, 6, 30)
    y = impaired(fmt, sent, np.outer(np.linspace(-1, 1, 8), np.linspace(0, 1, fmt.frame_len)))
    assert lost(Receiver(fmt, track_phase=True).detect(y), sent) < 0.05


def test_a_subcarrier_of_nan_is_an_erasure():
    fmt, sent = coded(4, 2, 12, 3, data_len=16, subcarriers=24)
    sent.y[:, 5], sent.y[2] = np.nan, 0
    found = Receiver(fmt).detect(sent.y)
    assert found.crc_ok.tolist() == found.active.tolist() == [[True] * 2, [True] * 2, [False] * 2]
    assert lost(found, sent) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("snr_db", "options", "tracked"),
    [
        (4.5, {"data_len": 200}, False),
        (12, {"data_len": 20, "subcarriers": 6, "modulation": "16qam"}, True),
    ],
)
def test_the_kernel_agrees_with_its_reference(snr_db, options, tracked, monkeypatch):
    fmt, sent = coded(6, 6, snr_db, 3, **options)
    expected = Receiver(fmt, backend="numpy", track_phase=tracked).detect(sent.y)
    assert lost(expected, sent) < lost(
        Receiver(fmt, effort=0, track_phase=tracked).detect(sent.y), sent
    )
    for name in _kernel.instruction_sets():
        monkeypatch.setenv("JEDADMM_INSTRUCTION_SET", name)
        found = Receiver(fmt, track_phase=tracked).detect(sent.y)
        np.testing.assert_array_equal(found.crc_ok, expected.crc_ok)
        # Rounding decides how a packet that fails wanders, so only those that pass are compared.
        whole = expected.crc_ok.all(1)
        assert np.mean(found.bits[whole] != expected.bits[whole]) < 0.01


def with_silent(fmt, sent, active):
    """Only the `active` users (F, K) send, at the same SNR in all."""
    x, gains = fmt.frame(sent.symbols), active * np.sqrt(fmt.users / active.sum(1, keepdims=True))
    gains = gains.reshape(len(gains), *[1] * (x.ndim - 2), -1)
    return sent.y + (sent.channel * (gains - 1)) @ x


@pytest.mark.parametrize(
    ("antennas", "users", "count", "snr_db", "frames"), [(4, 16, 3, 10, 100), (16, 64, 12, 8, 12)]
)
def test_silent_users_cost_next_to_nothing(antennas, users, count, snr_db, frames):
    fmt, sent = coded(antennas, users, snr_db, frames, code_rate=None)
    active = np.random.default_rng(0).permutation(users) < count
    y = with_silent(fmt, sent, np.tile(active, (frames, 1)))
    found = Receiver(fmt).detect(y)
    told = Receiver(FrameFormat(count, pilots=fmt.pilots[active])).detect(y)
    errors = (told.bits != sent.bits[:, active]).sum()
    assert errors > 300
    assert (found.bits != sent.bits)[:, active].sum() < 1.05 * errors
    assert np.mean(found.active != active) < 0.003
    assert np.mean(np.abs(found.llr[~found.active]) <= 2) > 0.99


@pytest.mark.parametrize(
    ("users", "options"), [(16, {}), (3, {}), (4, {"data_len": 12, "subcarriers": 24})]
)
def test_only_active_users_give_packets(users, options):
    fmt, sent = coded(4, users, 18, 12, **options)
    active = np.random.default_rng(1).permuted(np.tile(np.arange(users) < 2, (12, 1)), axis=1)
    found = Receiver(fmt, track_phase=True).detect(with_silent(fmt, sent, active))
    np.testing.assert_array_equal(found.crc_ok, active)
    np.testing.assert_array_equal(found.active, active)
    np.testing.assert_array_equal(found.payload, sent.payload * active[..., None])
