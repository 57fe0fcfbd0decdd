"""The kernel and torch against the NumPy reference, and the reference against the paper."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from links import impaired, link

import jedadmm
from jedadmm._models.model import load_model
from jedadmm._signal.constellation import unit_levels

BACKENDS = ("native", "numpy", "torch")
QAM_256 = 3 * (unit_levels(16)[:, None] + 1j * unit_levels(16)).ravel()  # and not of unit energy


def detect(fmt, y, backend, **options):
    return jedadmm.Receiver(fmt, "jed-u-admm", backend=backend, **options).detect(y)


def assert_backends_agree(fmt, y, **options):
    expected = detect(fmt, y, "numpy", **options)
    scale = np.sqrt(np.mean(np.abs(fmt.points) ** 2))
    for backend in ("native", "torch"):
        found = detect(fmt, y, backend, **options)
        assert np.quantile(np.abs(found.equalized - expected.equalized), 0.99) < 5e-3 * scale
        assert np.mean(found.bits != expected.bits) < 1e-3
        assert (
            np.abs(found.channel - expected.channel).max() < 5e-3 * np.abs(expected.channel).max()
        )
        np.testing.assert_allclose(found.noise_var, expected.noise_var, rtol=0.02)


@pytest.mark.parametrize("noise_given", [False, True])
@pytest.mark.parametrize(
    ("antennas", "snr_db", "frame"),
    [
        (1, 15, {"users": 1, "data_len": 5}),
        (16, 15, {"users": 16, "data_len": 100}),
        (17, 24, {"users": 19, "data_len": 77}),
        (9, 20, {"users": 5, "data_len": 33, "modulation": "16qam", "pilot_len": 7}),
        (8, 28, {"users": 3, "data_len": 64, "modulation": "64qam", "pilots": "diagonal"}),
        (6, 32, {"users": 2, "data_len": 40, "modulation": QAM_256}),
        (5, 9, {"users": 6, "data_len": 50, "modulation": "bpsk"}),
        (4, 15, {"users": 2, "data_len": 20, "subcarriers": 3}),
    ],
)
def test_backends_agree_on_the_bundled_networks(antennas, snr_db, frame, noise_given):
    fmt = jedadmm.FrameFormat(**frame)
    sent = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(antennas, fmt.users), snr_db, 3)
    assert_backends_agree(fmt, sent.y, noise_var=sent.noise_var if noise_given else None)


@pytest.mark.parametrize(
    ("form", "antennas", "modulation"),
    [("adaptive", 7, "16qam"), ("shared", 4, "qpsk"), ("unshared", 7, "16qam")],
)
def test_backends_agree_on_a_trained_file(tmp_path, form, antennas, modulation):
    fmt, channel = jedadmm.FrameFormat(5, 37, modulation), jedadmm.ChannelModel(antennas, 5)
    path = tmp_path / "model.pt"
    jedadmm.train(fmt, channel, path, form=form, layers=4, steps=5, batch=2)
    assert_backends_agree(fmt, jedadmm.simulate_frames(fmt, channel, 22, 4).y, model=path)


def drifting(fmt, sent):
    drift = np.random.default_rng(4).uniform(-3, 3, (len(sent.y), fmt.users, 1))
    return impaired(fmt, sent, drift * np.arange(fmt.frame_len) / fmt.frame_len)


@pytest.mark.parametrize("form", [None, "adaptive", "unshared"])
def test_backends_agree_while_tracking(tmp_path, form):
    fmt, sent = link(7, 4, 17, 4, "16qam", 150)
    path = form and tmp_path / "model.pt"
    if form:
        jedadmm.train(fmt, jedadmm.ChannelModel(7, 4), path, form=form, layers=4, steps=2, batch=2)
    assert_backends_agree(fmt, drifting(fmt, sent), model=path, track_phase=True)


class ZeroForcing(torch.nn.Module):
    """A network of a user's own, which presumes a channel that holds still."""

    def forward(self, y, pilots):
        yt, yd = y[..., : pilots.shape[1]], y[..., pilots.shape[1] :]
        h = yt @ torch.linalg.pinv(pilots)
        x = torch.linalg.pinv(h) @ yd
        return x, h, (yd - h @ x).abs().square().mean([1, 2])


def test_a_network_of_ones_own_gets_frames_without_the_drift(tmp_path):
    fmt, sent = link(8, 4, 12, 40, data_len=256)
    path, y = tmp_path / "own.pt", drifting(fmt, sent)
    torch.jit.trace(ZeroForcing(), (torch.tensor(sent.y), torch.tensor(fmt.pilots))).save(path)
    still, lost = (detect(fmt, each, "torch", model=path) for each in (sent.y, y))
    tracked = detect(fmt, y, "torch", model=path, track_phase=True)
    errors = [np.sum(found.bits != sent.bits) for found in (still, tracked, lost)]
    assert errors[0] > 200
    assert errors[1] == pytest.approx(errors[0], rel=0.25)
    assert errors[2] > 20 * errors[0]
    assert np.mean(np.abs(tracked.channel - sent.channel) ** 2) < 0.3 * sent.noise_var


@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_the_unshared_form_is_algorithm_3_as_printed(tmp_path, fmt, channel, sent):
    path = tmp_path / "model.pt"
    jedadmm.train(fmt, channel, path, form="unshared", layers=4, steps=10, batch=2)
    network = load_model(path, fmt).parameters

    # The paper's symbols are ±1 ± j. With Y scaled alike H and ρ stay, and γ doubles.
    y = np.sqrt(2) * sent.y[0] / np.sqrt(np.mean(np.abs(sent.y[0]) ** 2))
    yt, yd, xt, eye = (
        np.asmatrix(y[:, :4]),
        np.asmatrix(y[:, 4:]),
        np.sqrt(2) * np.asmatrix(fmt.pilots),
        np.eye(4),
    )
    h = yt @ xt.H @ (xt @ xt.H + 2 * network.first_gamma * eye).I
    z = dual = np.zeros((4, fmt.data_len))
    for rho, theta, alpha, gamma, *_ in network.layers:
        x = (h.H @ h + rho * eye).I @ (h.H @ yd + rho * (z - dual))
        z = np.tanh((x + dual).real / theta) + 1j * np.tanh((x + dual).imag / theta)
        dual = dual + alpha * (x - z)
        h = (yt @ xt.H + yd @ x.H) @ (xt @ xt.H + x @ x.H + 2 * gamma * eye).I

    found = detect(fmt, sent.y[0], "numpy", model=path).equalized
    np.testing.assert_allclose(np.sqrt(2) * found, x, atol=1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("gain", [1e-6, 1e6])
def test_gain_changes_no_decision(fmt, sent, backend, gain):
    plain, scaled = detect(fmt, sent.y, backend), detect(fmt, gain * sent.y, backend)
    np.testing.assert_array_equal(scaled.bits, plain.bits)
    np.testing.assert_allclose(scaled.noise_var, gain**2 * plain.noise_var, rtol=0.01)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("noise_var", [None, 0.0])
@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
def test_noiseless_input_with_a_dead_antenna_or_a_silent_user(backend, noise_var, modulation):
    fmt = jedadmm.FrameFormat(4, 64, modulation)
    sent = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(6, 4), 0, 5)
    h = sent.channel.copy()
    h[1, 2], h[2, :, 0], h[3], h[4] = 0, 0, 0, np.nan
    found = detect(fmt, h @ fmt.frame(sent.symbols), backend, noise_var=noise_var)
    assert found.valid.tolist() == [True, True, True, False, False]
    assert all(np.isfinite(a).all() for a in (found.equalized, found.llr, found.channel))
    np.testing.assert_array_equal(found.bits[:3, 1:], sent.bits[:3, 1:])
    np.testing.assert_allclose(found.channel[:3], h[:3], atol=0.01)


@given(
    antennas=st.integers(1, 20),
    users=st.integers(1, 20),
    data_len=st.integers(1, 40),
    modulation=st.sampled_from(["qpsk", "16qam", "64qam"]),
    correlation=st.sampled_from([0, 0.9, 1]),
    snr_db=st.sampled_from([-30, 10, 200]),
    layers=st.integers(1, 30),
)
def test_any_link_gives_finite_results(
    antennas, users, data_len, modulation, correlation, snr_db, layers
):
    fmt = jedadmm.FrameFormat(users, data_len, modulation)
    channel = jedadmm.ChannelModel(antennas, users, rx_correlation=correlation)
    y = jedadmm.simulate_frames(fmt, channel, snr_db, 2).y
    found = detect(fmt, y, "native", iterations=layers)
    assert found.valid.all()
    assert all(np.isfinite(a).all() for a in (found.equalized, found.llr, found.channel))
