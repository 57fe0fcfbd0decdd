"""Interferers in simulated frames, against theory."""

import numpy as np
import pytest

from jedadmm import ChannelModel, FrameFormat, Interferer, simulate_frames

FMT = FrameFormat(2, 126, "16qam")
OFDM = FrameFormat(2, 30, subcarriers=12)
CHANNEL = ChannelModel(4, 2)
EVERY_KIND = [
    Interferer(3),
    Interferer(-10, "tone"),
    Interferer(20, "qam"),
    Interferer(0, "qpsk", bandwidth=0.25),
    Interferer(6, "burst"),
    Interferer(0, "noise", 0.5, 0.3, -0.2),
]


def simulate(interferers, fmt=FMT, frames=400, channel=CHANNEL, seed=1):
    return simulate_frames(fmt, channel, 10, frames, seed, interferers=interferers)


def interference(sent):
    return sent.interferer_channel @ sent.interferer_signal


@pytest.mark.parametrize("fmt", [FMT, OFDM], ids=["single", "ofdm"])
def test_interferers_change_nothing_else(fmt):
    generators = [np.random.default_rng(3) for _ in "ab"]
    for _ in range(2):
        clean = simulate((), fmt, 5, seed=generators[0])
        sent = simulate(EVERY_KIND, fmt, 5, seed=generators[1])
        assert np.array_equal(sent.bits, clean.bits)
        assert np.array_equal(sent.channel, clean.channel)
        assert np.array_equal(sent.y, clean.y + interference(sent))
        assert sent.y.dtype == np.complex64
    assert np.array_equal(clean.noise_covariance.reshape(-1, 4, 4)[-1], 0.1 * np.eye(4))
    assert simulate(EVERY_KIND, fmt, 0).y.shape == (0, *clean.y.shape[1:])


@pytest.mark.parametrize("fmt", [FMT, OFDM], ids=["single", "ofdm"])
@pytest.mark.parametrize("interferer", EVERY_KIND, ids=lambda one: one.kind)
def test_the_power_is_as_asked_and_the_covariance_whitens(fmt, interferer):
    sent = simulate(interferer, fmt, channel=ChannelModel(4, 2, user_power_db=[0, 10]))
    users = sent.channel @ fmt.frame(sent.symbols)
    ratio = np.var(interference(sent)) / np.var(users)
    assert ratio == pytest.approx(interferer.duty * 10 ** (interferer.power_db / 10), rel=0.1)
    white = np.linalg.solve(np.linalg.cholesky(sent.noise_covariance), sent.y - users)
    white = np.moveaxis(white, -2, 0).reshape(4, -1)
    np.testing.assert_allclose(white @ white.conj().T / white.shape[1], np.eye(4), atol=0.03)


def test_each_has_its_own_channel_from_the_users_model():
    channel = ChannelModel(4, 2, rx_correlation=0.8)
    sent = simulate([Interferer()] * 2, FrameFormat(2, 1), 8000, channel)
    g = sent.interferer_channel.swapaxes(1, 2).reshape(-1, 8)
    rx = 0.8 ** abs(np.arange(4) - np.arange(4)[:, None])
    np.testing.assert_allclose(g.T @ g.conj() / len(g), np.kron(np.eye(2), rx), atol=0.05)
    z = sent.interferer_signal
    assert abs(np.mean(z[:, 0] * z[:, 1].conj())) < 0.02


@pytest.mark.parametrize(("kind", "modulation"), [("qam", "16qam"), ("64qam", "64qam")])
def test_another_link_sends_its_constellation(kind, modulation):
    z = simulate(Interferer(0, kind), frames=20).interferer_signal.ravel()
    distance = abs(z[:, None] - FrameFormat(modulation=modulation).points)
    assert distance.min(1).max() < 1e-6
    assert distance.min(0).max() < 1e-6


def test_a_tone_has_its_frequency_or_a_new_one_in_each_frame():
    z = simulate([Interferer(0, "tone", frequency=0.1), Interferer(0, "tone")]).interferer_signal
    cycles = np.angle(z[..., 1:] / z[..., :-1]) / (2 * np.pi)
    np.testing.assert_allclose(cycles[:, 0], 0.1, atol=1e-6)
    assert cycles[:, 1].std(1).max() < 1e-6
    assert cycles[:, 1].std() == pytest.approx(12**-0.5, rel=0.1)


def test_a_burst_is_one_piece_anywhere_in_the_frame():
    on = simulate(Interferer(0, "burst"), frames=1000).interferer_signal[:, 0] != 0
    first = on.argmax(1)
    assert np.array_equal(on, abs(np.arange(128) - first[:, None] - 15.5) < 16)
    assert (first.min(), first.max()) == (0, 96)


def test_a_narrow_interferer_keeps_to_its_band():
    narrow = Interferer(0, bandwidth=0.25, frequency=0.125)
    z = simulate(narrow).interferer_signal.ravel()
    power = abs(np.fft.fft(z)) ** 2
    outside = abs(np.fft.fftfreq(len(z)) - 0.125) > 0.25 * 1.35 / 2
    assert power[outside].sum() < 1e-3 * power.sum()
    sent = simulate([narrow, Interferer(0, bandwidth=0.25), Interferer(0, "tone")], OFDM)
    used = sent.interferer_channel.any(2)
    assert (used[..., 0] == np.isin(np.arange(12), [6, 7, 8])).all()
    assert (used.sum(1) == [3, 3, 1]).all()
    assert used[..., 1:].any(0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"power_db": 1000}, "power_db.* dB"),
        ({"kind": "radar"}, "kind"),
        ({"duty": 25}, "duty.* of a frame"),
        ({"bandwidth": 2e4}, "bandwidth.*sample rate"),
        ({"frequency": 1e5}, "frequency.*sample rate"),
        ({"kind": "tone", "bandwidth": 0.1}, "tone"),
    ],
)
def test_impossible_interferers_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Interferer(**arguments)


@pytest.mark.parametrize("interferers", [2, "tone", [20], [Interferer()] * 65])
def test_only_a_few_interferers_are_taken(interferers):
    with pytest.raises((TypeError, ValueError), match="interferers"):
        simulate(interferers)
