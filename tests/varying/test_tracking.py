import numpy as np
import pytest
from grids import ber, send

from jedadmm import FrameFormat, Interferer, Receiver, _kernel


def moving(fmt, antennas, snr_db, cycles, frames, **options):
    return send(fmt, antennas, snr_db, frames, doppler=cycles / fmt.frame_len, **options)


@pytest.mark.parametrize(
    ("fmt", "antennas", "snr_db", "cycles", "frames", "most"),
    [
        (FrameFormat(4), 8, 8, 1, 80, 2.8e-3),
        (FrameFormat(4, modulation="16qam"), 8, 15, 0.3, 60, 2e-3),
        (FrameFormat(16), 16, 11, 0.3, 12, 3e-3),
        (FrameFormat(2, modulation="bpsk"), 4, 5, 0.5, 100, 5e-3),
        (FrameFormat(4, 3000), 8, 8, 5, 8, 2.5e-3),
        (FrameFormat(4, pilot_len=40), 8, 8, 1, 40, 2.6e-3),
    ],
    ids=["8x4", "16qam", "16x16", "bpsk", "tiles", "long pilots"],
)
def test_within_a_decibel_of_a_still_channel(fmt, antennas, snr_db, cycles, frames, most):
    sent, still = (
        moving(fmt, antennas, snr_db, cycles, frames),
        send(fmt, antennas, snr_db - 1, frames),
    )
    found = Receiver(fmt, track_channel=True).detect(sent.y)
    assert 2e-4 < ber(found, sent) <= min(most, ber(Receiver(fmt).detect(still.y), still))
    assert np.mean(1 / (1 + np.exp(np.abs(found.llr)))) == pytest.approx(ber(found, sent), rel=0.35)
    assert found.noise_var.mean() == pytest.approx(sent.noise_var, rel=0.1)
    assert np.mean(np.abs(found.channel - sent.channel) ** 2) < 0.3 * sent.noise_var


@pytest.mark.parametrize("interferers", [(), Interferer(5), Interferer(10, "burst")])
def test_a_still_channel_loses_nothing(interferers):
    fmt = FrameFormat(4)
    sent = send(fmt, 8, 8, 40, interferers=interferers)
    plain, tracked = (Receiver(fmt, track_channel=on).detect(sent.y) for on in (False, True))
    assert ber(tracked, sent) <= 1.03 * ber(plain, sent)


def test_motion_that_is_not_seen_before_detection_is_still_followed():
    fmt = FrameFormat(4, 80, "16qam")  # too short for the covariances of eight antennas
    sent = moving(fmt, 8, 17, 0.1, 100)
    plain, tracked = (Receiver(fmt, track_channel=on).detect(sent.y) for on in (False, True))
    assert ber(tracked, sent) < 0.6 * ber(plain, sent)


def test_short_frames_on_independent_subcarriers():
    fmt = FrameFormat(2, 30, subcarriers=16)
    sent = moving(fmt, 6, 12, 0.3, 6)
    plain, tracked = (Receiver(fmt, track_channel=on).detect(sent.y) for on in (False, True))
    assert ber(tracked, sent) < 0.02 * ber(plain, sent)


@pytest.mark.parametrize("cycles", [0.3, 1, 2.5])
@pytest.mark.parametrize("track_channel", [False, True])
def test_long_ofdm_frames_are_followed_or_flagged(cycles, track_channel):
    fmt = FrameFormat(4, 64, subcarriers=48)
    sent = moving(fmt, 8, 10, cycles, 2, delay_profile="tdl-a", delay_spread=0.5)
    found = Receiver(fmt, track_channel=track_channel).detect(sent.y)
    wrong = (found.bits != sent.bits).mean((1, 3))
    assert not (found.reliable & (wrong > 0.03)).any()
    assert not track_channel or cycles > 1 or wrong.mean() < 1e-3


def test_together_with_frequency_offsets():
    fmt = FrameFormat(4)
    offsets = np.array([0.9, -0.6, 0.3, 0]) / fmt.frame_len
    sent, y = moving(fmt, 8, 12, 0.3, 20), 0
    for user, offset in enumerate(offsets):
        alone = moving(fmt, 8, 300, 0.3, 20, user_power_db=np.where(np.arange(4) == user, 0, -200))
        y += alone.y * (np.exp(2j * np.pi * offset * np.arange(fmt.frame_len)) - 1)
    found = Receiver(fmt, track_phase=True, track_channel=True).detect(sent.y + y)
    assert ber(found, sent) < 1e-4
    np.testing.assert_allclose(found.frequency_offset.mean(0), offsets, atol=0.06 / fmt.frame_len)


@pytest.mark.parametrize(("users", "data_len"), [(4, 512), (8, 512), (10, 3000)])
def test_every_variant_holds_lock_with_a_state_wider_than_its_vectors(monkeypatch, users, data_len):
    fmt = FrameFormat(users, data_len)
    sent = moving(fmt, users + 1, 14, 0.3 * data_len / 512, 4)
    for name in _kernel.instruction_sets():
        monkeypatch.setenv("JEDADMM_INSTRUCTION_SET", name)
        assert ber(Receiver(fmt, track_channel=True).detect(sent.y), sent) < 1e-3, name


def test_packets_pass_on_a_moving_channel():
    fmt = FrameFormat(8, code_rate=1 / 2)
    sent = moving(fmt, 8, 11, 0.3, 8)
    found = Receiver(fmt, track_channel=True).detect(sent.y)
    assert found.crc_ok.all()
    assert np.array_equal(found.payload, sent.payload)
    assert not Receiver(fmt).detect(sent.y).crc_ok.all()


@pytest.mark.parametrize(
    ("users", "antennas", "snr_db", "cycles", "frames"),
    [(4, 8, 10, 6, 8), (4, 8, 25, 8, 6), (16, 16, 13, 1.2, 2), (2, 2, 18, 1, 150)],
)
def test_lost_lock_is_flagged(users, antennas, snr_db, cycles, frames):
    fmt = FrameFormat(users)
    sent = moving(fmt, antennas, snr_db, cycles, frames)
    found = Receiver(fmt, track_channel=True).detect(sent.y)
    lost = (found.bits != sent.bits).mean(-1) > 0.1
    assert lost.sum() >= 8
    assert found.reliable[lost].mean() <= 0.05


def test_good_frames_are_seldom_flagged():
    fmt = FrameFormat(4)
    sent = moving(fmt, 8, 10, 1, 100)
    found = Receiver(fmt, track_channel=True).detect(sent.y)
    assert found.reliable[(found.bits != sent.bits).mean(-1) < 1e-3].mean() >= 0.98


def test_a_frame_does_not_depend_on_the_others():
    fmt = FrameFormat(2, 300)
    y = np.concatenate([moving(fmt, 4, 10, cycles, 2).y for cycles in (0, 0.3, 1.5)])
    y[3, 0, 7] = np.inf
    receiver = Receiver(fmt, track_channel=True)
    together = receiver.detect(y)
    assert np.array_equal([receiver.detect(frame).llr for frame in y], together.llr)
    assert together.valid.tolist() == [True, True, True, False, True, True]
    assert receiver.detect(y[:0]).bits.shape == (0, 2, 600)


@pytest.mark.parametrize("algorithm", ["lmmse", "jed-admm"])
def test_only_auto_tracks(algorithm):
    with pytest.raises(ValueError, match="track_channel is for algorithm 'auto'"):
        Receiver(FrameFormat(2), algorithm, track_channel=True)
