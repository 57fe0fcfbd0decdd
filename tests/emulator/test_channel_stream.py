"""The streaming channel against theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jedadmm import ChannelModel, FrameFormat
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.channels import complex_normal

FMT = FrameFormat(2, 6)
OFDM = FrameFormat(2, 6, subcarriers=3)
QUIET = 300


def white(samples, users=2):
    return complex_normal(np.random.default_rng(1), (users, samples))


def listen(stream, x):
    """The output, and the channels that were announced."""
    heard = []
    y = stream.process(x, lambda number, h, noise_var: heard.append((number, h)))
    assert [number for number, _ in heard] == list(range(len(heard)))
    return y, np.array([h for _, h in heard])


def bessel_j0(x):
    return np.cos(np.multiply.outer(x, np.sin(np.linspace(0, np.pi, 999, endpoint=False)))).mean(-1)


CASES = {
    "frames": (FMT, {}),
    "long blocks": (FMT, {"coherence_len": 5000, "frequency_offset": [0.01, -0.003]}),
    "subcarriers": (OFDM, {"doppler": 0.01, "frequency_offset": 0.02}),
    "everything": (
        FMT,
        {"delay": [0.3, 40], "taps": [1, 0, 0.5], "doppler": 1e-3, "coherence_len": 0},
    ),
}


@given(st.sampled_from(list(CASES)), st.lists(st.integers(0, 9000), max_size=6))
def test_any_cutting_gives_the_same_bits(case, cuts):
    fmt, options = CASES[case]
    x = white(9000)
    whole, cut = (ChannelStream(fmt, ChannelModel(3, 2, "rician"), 9, 5, **options) for _ in "ab")
    pieces = [cut.process(piece) for piece in np.split(x, sorted(cuts), axis=1)]
    assert np.array_equal(np.hstack(pieces), whole.process(x))


def test_seeds_and_restarts_differ():
    first, other = (ChannelStream(FMT, ChannelModel(3, 2), seed=seed) for seed in (0, 1))
    y = first.process(white(8))
    first.restart()
    assert not np.allclose(y, other.process(white(8)))
    assert not np.allclose(y, first.process(white(8)))


@pytest.mark.parametrize("frame_len", [8, 5000])
def test_each_frame_is_its_announced_channel_times_the_input(frame_len):
    x = white(3 * frame_len)
    stream = ChannelStream(FrameFormat(2, frame_len - 2), ChannelModel(3, 2), QUIET)
    y, h = listen(stream, x)
    expected = np.hstack([m @ part for m, part in zip(h, np.split(x, 3, axis=1), strict=True)])
    np.testing.assert_allclose(y, expected, atol=1e-5)
    assert not np.allclose(h[0], h[1])


def test_subcarriers_fade_apart_and_drift_together():
    x = white(2 * 8 * 3)
    y, h = listen(ChannelStream(OFDM, ChannelModel(4, 2), QUIET, frequency_offset=[0.01, 0]), x)
    drift = np.exp(2j * np.pi * np.outer([0.01, 0], np.arange(8)))
    expected = np.einsum("fsnk,kt,kfts->nfts", h, drift, x.reshape(2, 2, 8, 3))
    np.testing.assert_allclose(y, expected.reshape(4, -1), atol=1e-5)
    assert not np.allclose(h[0, 0], h[0, 1])


@pytest.mark.parametrize("scale", [1, 3])
def test_noise_is_white_circular_gaussian_at_the_snr(scale):
    fmt = FrameFormat(2, 6, FMT.points * scale)
    y = ChannelStream(fmt, ChannelModel(3, 2), 7).process(np.zeros((2, 50_000)))
    y = y / (scale * 10 ** (-7 / 20))
    np.testing.assert_allclose(y @ y.conj().T / 50_000, np.eye(3), atol=0.02)
    assert abs(np.mean(y**2)) < 0.015
    assert abs(np.mean(y[:, 1:] * y[:, :-1].conj())) < 0.015
    assert np.mean(abs(y) ** 4) == pytest.approx(2, rel=0.03)


def test_kronecker_covariance_and_user_power():
    rx = 0.7 ** abs(np.arange(3) - np.arange(3)[:, None])
    tx = np.array([[1, 0.5j], [-0.5j, 1]])
    model = ChannelModel(3, 2, "kronecker", 0.7, tx, user_power_db=[0, -6])
    _, h = listen(ChannelStream(FMT, model, coherence_len=1), white(12_000))
    h = h / 10 ** (np.array([0, -6]) / 20)
    np.testing.assert_allclose((h @ h.conj().swapaxes(1, 2)).mean(0), rx, atol=0.03)
    np.testing.assert_allclose((h.conj().swapaxes(1, 2) @ h).mean(0) * 2 / 3, tx, atol=0.03)


@pytest.mark.parametrize("doppler", [0, 0.01])
@pytest.mark.parametrize(("model", "k"), [("rayleigh", 0), ("rician", 4)])
def test_envelope_has_the_fourth_moment_of_its_model(model, k, doppler):
    stream = ChannelStream(FMT, ChannelModel(8, 2, model), coherence_len=1, doppler=doppler)
    power = 2 * abs(listen(stream, white(3000))[1]) ** 2
    assert power.mean() == pytest.approx(1, rel=0.02)
    assert np.mean(power**2) == pytest.approx((k * k + 4 * k + 2) / (k + 1) ** 2, rel=0.04)


def test_doppler_follows_clarkes_autocorrelation():
    stream = ChannelStream(
        FrameFormat(1, 99), ChannelModel(64, 1), QUIET, doppler=0.02, coherence_len=100
    )
    h = stream.process(np.ones((1, 20_000))).reshape(-1, 100)
    correlation = (h * h[:, :1].conj()).mean(0)
    np.testing.assert_allclose(correlation, bessel_j0(2 * np.pi * 0.02 * np.arange(100)), atol=0.03)


def test_doppler_is_smooth_when_the_channel_is_never_redrawn():
    stream = ChannelStream(FMT, ChannelModel(4, 2), QUIET, doppler=1e-3, coherence_len=0)
    y = stream.process(np.ones((2, 20_000)))
    assert abs(np.diff(y)).max() < 0.03
    assert y.std(1).min() > 0.3


def test_taps_convolve_and_have_their_profile():
    x = white(9000)
    stream = ChannelStream(FMT, ChannelModel(3, 2), QUIET, taps=[2, 0, 1], coherence_len=0)
    y, (h,) = listen(stream, x)
    expected = h[0] @ x + h[2] @ np.pad(x, ((0, 0), (2, 0)))[:, :-2]
    np.testing.assert_allclose(y, expected, atol=1e-5)
    stream = ChannelStream(FMT, ChannelModel(8, 2), taps=[2, 0, 1], coherence_len=1)
    taps = listen(stream, x[:, :2000])[1].swapaxes(0, 1).reshape(3, -1)
    covariance = 2 * taps @ taps.conj().T / taps.shape[1]
    np.testing.assert_allclose(covariance, np.diag([0.8, 0, 0.2]), atol=0.02)


@pytest.mark.parametrize("delay", [(0, 7), (5000, 1), (0.5, 3), (0.01, 20.99)])
@pytest.mark.parametrize("frequency", [0.02, -0.41])
def test_each_user_has_its_delay(delay, frequency):
    stream = ChannelStream(FMT, ChannelModel(2, 2, np.eye(2)), QUIET, delay=delay)
    time = np.arange(9000)
    y = stream.process(np.exp(2j * np.pi * frequency * time) * np.ones((2, 1)))
    assert stream.latency == (16 if delay[0] % 1 else 0)
    expected = np.exp(2j * np.pi * frequency * (time - np.array(delay)[:, None] - stream.latency))
    assert abs(y - expected)[:, 5100:].max() < 10 ** (-70 / 20)


def test_each_user_has_its_frequency_and_a_change_keeps_the_phase():
    stream = ChannelStream(
        FMT, ChannelModel(2, 2, np.eye(2)), QUIET, frequency_offset=[0.01, -0.02]
    )
    y = stream.process(np.ones((2, 10_000)))
    expected = np.exp(2j * np.pi * np.outer([0.01, -0.02], np.arange(10_000)))
    np.testing.assert_allclose(y, expected, atol=1e-5)
    stream.set_frequency_offset(0)
    y = np.hstack([y, stream.process(np.ones((2, 10_000)))])
    steps = abs(np.angle(y[:, 1:] / y[:, :-1])) / (2 * np.pi)
    assert steps.max() < 0.0201
    assert steps[:, -5000:].max() < 1e-6


def test_matrices_are_replayed_in_order_with_the_noise_at_their_scale():
    matrices = 1e-3 * white(3 * 4 * 2, 1).reshape(3, 4, 2)
    stream = ChannelStream(FMT, ChannelModel(4, 2, matrices), 10)
    noise, h = listen(stream, np.zeros((2, 8 * 1000)))
    np.testing.assert_allclose(h, matrices[np.arange(1000) % 3], rtol=1e-6)
    signal_power = 2 * np.mean(abs(matrices) ** 2)
    assert signal_power / np.mean(abs(noise) ** 2) == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"snr_db": float("nan")}, "snr_db"),
        ({"snr_db": 1000}, "snr_db.* dB"),
        ({"snr_db": 10**400}, "snr_db"),
        ({"interferers": 2}, "interferers"),
        ({"seed": -1}, "seed"),
        ({"delay": -1}, "delay"),
        ({"delay": [1, 2, 3]}, "delay"),
        ({"delay": 1e9}, "delay.* samples"),
        ({"frequency_offset": [0, 1000]}, "frequency_offset.* cycles per sample.* not 1000"),
        ({"doppler": 50}, "doppler.* cycles per sample"),
        ({"taps": []}, "taps"),
        ({"taps": [0, 0]}, "taps"),
        ({"coherence_len": 2.5}, "coherence_len"),
        ({"fmt": OFDM, "taps": [1, 1]}, "coherence_len"),
        ({"channel": ChannelModel(2, 2, np.eye(2)), "doppler": 0.1}, "doppler"),
        ({"channel": ChannelModel(2, 3)}, "users"),
    ],
)
def test_impossible_settings_are_named(options, named):
    with pytest.raises((TypeError, ValueError), match=named):
        ChannelStream(**{"fmt": FMT, "channel": ChannelModel(3, 2), **options})


def test_too_many_paths_are_refused_before_they_are_drawn():
    with pytest.raises(ValueError, match="taps and doppler"):
        ChannelStream(FrameFormat(64), ChannelModel(256, 64), taps=[1] * 200, doppler=0.1)
