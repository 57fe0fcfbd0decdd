import numpy as np
import pytest

from jedadmm import ChannelModel, FrameFormat, simulate_frames


def draw(count=20000, **arguments):
    return ChannelModel(4, 3, **arguments).draw(np.random.default_rng(0), count)


@pytest.mark.parametrize("r", [0.0, 0.9, 0.6j])
def test_correlation_and_power_match_theory(r):
    h = draw(rx_correlation=r, user_power_db=[0, -10, 3])
    gains = 10 ** (np.array([0, -10, 3]) / 10)
    np.testing.assert_allclose(np.mean(np.abs(h) ** 2, (0, 1)), gains / 3, rtol=0.03)
    measured = np.mean(h @ h.conj().swapaxes(1, 2), 0) * 3 / gains.sum()
    np.testing.assert_allclose(measured[0], r ** np.arange(4), atol=0.03)


def test_rician_fading_has_its_fourth_moment():
    power = 3 * np.abs(draw(model="rician", rician_k=4)) ** 2
    assert power.mean() == pytest.approx(1, rel=0.02)
    assert np.mean(power**2) == pytest.approx((2 + 4 * 4 + 4**2) / 5**2, rel=0.02)


@pytest.mark.parametrize("model", ["rician", np.arange(1, 43).reshape(6, 7)])
def test_batching_does_not_change_the_draws(model):
    channel, rng = ChannelModel(4, 3, model), np.random.default_rng(0)
    pieces = [channel.draw(rng, count) for count in (1, 0, 4)]
    np.testing.assert_array_equal(np.concatenate(pieces), draw(5, model=model))


def test_snr_is_per_antenna_for_any_symbol_energy():
    fmt = FrameFormat(3, 100, 2 * FrameFormat().points)
    sent = simulate_frames(fmt, ChannelModel(4, 3), 10, 2000)
    signal = sent.channel @ fmt.frame(sent.symbols)
    assert np.var(sent.y - signal) == pytest.approx(sent.noise_var, rel=0.01)
    assert np.var(signal) / sent.noise_var == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize(
    "arguments",
    [
        {"model": "awgn"},
        {"model": np.ones((3, 3))},
        {"rx_correlation": 1.1},
        {"rx_correlation": np.eye(3)},
        {"tx_correlation": -np.eye(3)},
        {"rx_correlation": 1e200 * np.eye(4)},
        {"model": 1e200 * np.ones((4, 3))},
        {"user_power_db": [0, 10**400, 0]},
        {"rician_k": -1},
        {"user_power_db": [0, 0]},
    ],
)
def test_impossible_channels_name_the_argument(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        ChannelModel(4, 3, **arguments)
