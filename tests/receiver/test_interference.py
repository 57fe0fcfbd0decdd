"""Nulling interferers of which nothing is told."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import assert_agree, calibration, impaired, link

import jedadmm
from jedadmm import ChannelModel, FrameFormat, Interferer, Receiver, simulate_frames
from jedadmm._signal.channels import complex_normal
from jedadmm._stages import joint, nulling


def beside(interferers, antennas, fmt, snr_db, frames, seed=2):
    model = ChannelModel(antennas, fmt.users)
    return simulate_frames(fmt, model, snr_db, frames, seed, interferers=interferers)


def errors(fmt, y, bits, **options):
    return int((Receiver(fmt, **options).detect(y).bits != bits).sum())


def whitened(y, covariance):
    return np.linalg.solve(np.linalg.cholesky(covariance.astype(complex)), y)


@pytest.mark.parametrize(
    ("antennas", "users", "modulation", "snr_db", "interferers", "frames", "most"),
    [
        (4, 2, "qpsk", 12, [Interferer(0)], 400, 1.3),
        (4, 2, "16qam", 19, [Interferer(20)], 300, 1.3),
        (4, 2, "qpsk", 16, [Interferer(10)] * 2, 400, 1.3),
        (4, 3, "qpsk", 15, [Interferer(0)], 300, 1.3),
        (8, 4, "qpsk", 8, [Interferer(-10)], 100, 1.2),
        (8, 4, "qpsk", 9, [Interferer(20)], 150, 1.2),
        # One frame in 400 locks wrongly, and the last bit of its samples decides which.
        (8, 4, "16qam", 21, [Interferer(10)] * 4, 1200, 1.7),
        (16, 8, "16qam", 16, [Interferer(0)] * 4, 30, 1.2),
        (8, 4, "16qam", 17, [Interferer(10, "tone")] * 2, 100, 1.2),
        (8, 4, "qpsk", 9, [Interferer(10, "burst")] * 2, 100, 1.2),
        (8, 4, "bpsk", 4, [Interferer(10)], 150, 1.3),
    ],
)
def test_about_as_few_errors_as_with_the_true_covariance(
    antennas, users, modulation, snr_db, interferers, frames, most
):
    fmt = FrameFormat(users, 512, modulation)
    sent = beside(interferers, antennas, fmt, snr_db, frames)
    told = errors(fmt, whitened(sent.y, sent.noise_covariance), sent.bits)
    assert told > 300
    assert errors(fmt, sent.y, sent.bits) < most * told


def test_pilots_tell_the_users_from_another_links_qam():
    fmt = FrameFormat(4, 512)
    sent = beside([Interferer(10, "qam")], 8, fmt, 12, 300)
    found = Receiver(fmt).detect(sent.y)
    wrong = (found.bits != sent.bits).mean(-1) > 0.1
    assert wrong.any(1).sum() <= 4
    assert not (wrong & found.reliable).any()


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_an_interferer_does_not_pass_for_a_silent_user(backend):
    fmt, model = FrameFormat(2, 256), ChannelModel(8, 2, user_power_db=[0, -35])
    sent = simulate_frames(fmt, model, 20, 60, 0, interferers=[Interferer(0)])
    some = slice(17, 21) if backend == "numpy" else slice(None)
    found = Receiver(fmt, track_phase=True, backend=backend).detect(sent.y[some])
    assert (found.inr_db > 5).all()
    assert (found.reliable == [True, False]).all()


def multipath(rng, frames, antennas, senders):
    """(F, 48, N, senders): seven taps behind a delay of each sender's own, in an FFT of 64."""
    profile = np.exp(-np.arange(7) / 3)[:, None, None]
    taps = complex_normal(rng, (frames, 7, antennas, senders)) * profile / np.linalg.norm(profile)
    delays = np.arange(7)[:, None] + rng.uniform(2, 9, senders)
    turns = np.exp(-2j * np.pi * np.arange(48)[:, None, None] * delays / 64)
    return np.einsum("slk,flnk->fsnk", turns, taps)


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize(("data_len", "hit", "most"), [(32, 48, 1.4), (32, 3, 1.2), (12, 48, 2)])
def test_short_ofdm_frames_borrow_from_their_neighbours(data_len, hit, most, track_phase):
    fmt, rng = FrameFormat(4, data_len, subcarriers=48), np.random.default_rng(3)
    bits = rng.integers(0, 2, (10, 48, 4, 2 * data_len))
    g = 4 * multipath(rng, 10, 8, 1) * (np.roll(np.arange(48), 20) < hit)[:, None, None]
    y = multipath(rng, 10, 8, 4) / 2 @ fmt.frame(fmt.modulate(bits))
    y += g * complex_normal(rng, (10, 48, 1, fmt.frame_len)) + 0.4 * complex_normal(rng, y.shape)
    told = errors(fmt, whitened(y, g * g.conj().swapaxes(2, 3) + 0.16 * np.eye(8)), bits)
    found = Receiver(fmt, track_phase=track_phase).detect(y)
    assert 200 < (found.bits != bits).sum() < most * told
    assert ((found.inr_db > 10) == g.any((2, 3))).mean() > 0.97


@pytest.mark.parametrize("kind", ["noise", "tone", "burst"])
def test_llrs_stay_calibrated(kind):
    fmt = FrameFormat(4, 512)
    sent = beside([Interferer(5, kind)], 8, fmt, 7, 100)
    ratios = calibration(Receiver(fmt).detect(sent.y).llr, sent.bits, [2, 4, 6])
    assert ((ratios > 0.8) & (ratios < 1.5)).all(), ratios


def test_the_channel_and_the_levels_are_those_at_the_antennas():
    fmt = FrameFormat(4, 512)
    sent = beside([Interferer(10)], 8, fmt, 15, 20)
    found = Receiver(fmt).detect(300 * sent.y)
    inr = np.mean(np.abs(sent.interferer_channel @ sent.interferer_signal) ** 2, (1, 2))
    np.testing.assert_allclose(found.inr_db, 10 * np.log10(inr / sent.noise_var), atol=0.4)
    np.testing.assert_allclose(found.noise_var / 300**2, sent.noise_var, rtol=0.08)
    assert found.snr_db.mean() == pytest.approx(15, abs=0.5)
    assert np.mean(np.abs(found.channel / 300 - sent.channel) ** 2) < 1.3 * inr.mean() / 516


@pytest.mark.parametrize("algorithm", ["lmmse", "jed-am", "jed-admm", "jed-u-admm"])
@pytest.mark.parametrize("kind", ["noise", "burst"])
def test_the_other_algorithms_get_the_same_whitening(algorithm, kind):
    fmt = FrameFormat(4, 512)
    sent = beside([Interferer(5, kind)], 8, fmt, 9, 60)
    told = errors(fmt, whitened(sent.y, sent.noise_covariance), sent.bits, algorithm=algorithm)
    assert 100 < errors(fmt, sent.y, sent.bits, algorithm=algorithm) < 1.3 * told
    given = Receiver(fmt, algorithm, noise_var=sent.noise_var).detect(sent.y[:2])
    assert (given.inr_db == -30).all()


@pytest.mark.parametrize("data_len", [12, 512])
@pytest.mark.parametrize(("noise_gain", "distortion"), [(1, 0), (3, 0), (1, 0.01)])
def test_noise_unequal_antennas_and_distortion_are_no_interferers(data_len, noise_gain, distortion):
    fmt, sent = link(8, 4, 22, 200, "16qam", data_len)
    gains = np.geomspace(1 / noise_gain, noise_gain, 8)[:, None]
    found = Receiver(fmt).detect(impaired(fmt, sent, 0, gains, distortion))
    assert np.mean(found.inr_db > -30) <= 0.03


@pytest.mark.parametrize("algorithm", ["auto", "jed-admm", "jed-u-admm"])
@pytest.mark.parametrize(
    ("antennas", "users", "pilots", "snr_db", "frames"),
    [(2, 1, "dft", 8, 300), (16, 8, "diagonal", 6, 20)],
)
def test_users_that_weak_pilots_lose_are_no_interferers(
    antennas, users, pilots, snr_db, frames, algorithm
):
    fmt = FrameFormat(users, pilots=pilots)
    found = Receiver(fmt, algorithm).detect(beside([], antennas, fmt, snr_db, frames).y)
    assert not found.reliable.all()
    assert (found.inr_db == -30).all()


@pytest.mark.parametrize("algorithm", ["auto", "jed-admm"])
def test_correlated_antennas_are_acquitted_without_a_start(algorithm, monkeypatch, general_loop):
    fmt, sent = link(8, 4, 10, 8, rx_correlation=0.9)
    suspected, null = [], joint.null
    monkeypatch.setattr(joint, "null", lambda *a: suspected.append(a) or null(*a))
    monkeypatch.setattr(nulling, "separate", lambda *_, **__: pytest.fail("nulling began"))
    expected = Receiver(fmt, algorithm, backend="numpy").detect(sent.y)
    assert len(suspected) >= 4
    assert_agree(Receiver(fmt, algorithm).detect(sent.y), expected, 5e-3)


@pytest.mark.parametrize(
    ("fmt", "interferers", "options"),
    [
        (FrameFormat(2, 200), [Interferer(0)] * 2, {}),
        (FrameFormat(3, 150, "16qam"), [Interferer(10, "tone")], {"noise_var": 0.004}),
        (FrameFormat(3, 150, "bpsk"), [Interferer(10, "burst")], {"track_phase": True}),
        (FrameFormat(2, 130, subcarriers=8), [Interferer(0, bandwidth=0.125)], {}),
        (FrameFormat(2, 130), [Interferer(10)], {"algorithm": "jed-admm"}),
        (FrameFormat(2, 130), [Interferer(10)], {"algorithm": "jed-u-admm"}),
    ],
)
def test_the_kernel_agrees_with_its_reference(fmt, interferers, options, monkeypatch):
    y = beside(interferers, 7, fmt, 24, 3).y
    y = y * np.exp(0.003j * np.arange(fmt.frame_len) * options.get("track_phase", 0))
    expected = Receiver(fmt, backend="numpy", **options).detect(y)
    assert (expected.inr_db > 15).any()
    for name in jedadmm._kernel.instruction_sets():
        monkeypatch.setenv("JEDADMM_INSTRUCTION_SET", name)
        assert_agree(Receiver(fmt, **options).detect(y), expected, 5e-3)


@given(
    users=st.integers(1, 5),
    spare=st.integers(1, 14),
    data_len=st.integers(1, 70),
    subcarriers=st.sampled_from([None, 2, 5]),
    power_db=st.sampled_from([0, 30, 90]),
    snr_db=st.sampled_from([-10, 20, 200]),
    dead=st.integers(0, 6),
    algorithm=st.sampled_from(["auto", "auto", "lmmse"]),
)
def test_any_interfered_link_gives_finite_results(
    users, spare, data_len, subcarriers, power_db, snr_db, dead, algorithm
):
    fmt = FrameFormat(users, data_len, subcarriers=subcarriers)
    y = beside([Interferer(power_db)] * 2, users + spare, fmt, snr_db, 2).y
    y[..., 1 : 1 + dead, :] = 0
    found = Receiver(fmt, algorithm, track_phase=data_len % 2).detect(y)
    assert found.valid.all()
    assert all(np.isfinite(array).all() for array in vars(found).values() if array is not None)
