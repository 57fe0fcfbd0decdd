import numpy as np
import pytest
from links import ber, calibration, impaired, link

from jedadmm import ALGORITHMS, Receiver


# The frames are seeded, so each bound is about 3% above the measured BER: room for rounding alone.
@pytest.mark.parametrize(
    ("arguments", "channel", "most"),
    [
        ((2, 2, 20, 1000), {}, 1.02e-3),
        ((4, 2, 12, 1000), {}, 2.9e-4),
        ((4, 4, 16, 4000), {}, 2.6e-4),
        ((16, 16, 12, 200), {}, 2.85e-4),
        ((32, 32, 12, 60), {}, 1.63e-4),
        ((32, 16, 8, 200), {}, 5.1e-4),
        ((64, 80, 13, 10), {}, 6.3e-4),
        ((64, 80, 16, 25), {}, 2e-6),
        ((8, 4, 18, 3000, "16qam", 12), {}, 4.15e-4),
        ((16, 16, 20, 60, "16qam"), {}, 1.26e-4),
        ((16, 16, 17, 60), {"rx_correlation": 0.9}, 8e-4),
        ((16, 16, 20, 100), {"rx_correlation": 0.9}, 4e-6),
    ],
)
def test_ber_with_neither_channel_nor_noise(arguments, channel, most):
    assert ber(*link(*arguments, **channel)) <= most


def assert_never_worse(fmt, sent, most=1):
    others = min(ber(fmt, sent, algorithm=name) for name in ALGORITHMS if name != "auto")
    assert others * sent.bits.size > 300
    assert ber(fmt, sent) <= min(1.03 * others, most)


@pytest.mark.parametrize(
    ("arguments", "channel", "most"),
    [
        ((16, 16, 12, 300, "qpsk", 32), {}, 2.77e-3),
        ((16, 16, 27, 15, "64qam"), {}, 4.3e-4),
        ((4, 4, 35, 300, "64qam"), {}, 2.67e-4),
        ((8, 8, 25, 60), {"user_power_db": np.linspace(-20, 0, 8)}, 8.8e-3),
        ((8, 16, 20, 10), {}, 3.1e-3),
        ((16, 16, 3, 10), {}, 0.214),
    ],
)
def test_never_worse_than_the_others(arguments, channel, most):
    assert_never_worse(*link(*arguments, **channel), most)


@pytest.mark.parametrize("arguments", [(16, 16, 24, 30), (32, 16, 14, 20)])
def test_never_worse_on_measured_channels(arguments, measured_data):
    assert_never_worse(*link(*arguments, model=np.load(measured_data / "lensfd_indoor.npy")))


@pytest.mark.parametrize(
    "arguments",
    [
        (4, 4, 10, 400),
        (8, 4, 4, 200),
        (16, 16, 7, 30),
        (16, 16, 10, 120),
        (16, 16, 18, 60, "16qam"),
        (8, 4, 18, 150, "64qam"),
    ],
)
def test_llrs_are_calibrated(arguments):
    fmt, sent = link(*arguments)
    ratios = calibration(Receiver(fmt).detect(sent.y).llr, sent.bits, range(1, 7))
    assert ((ratios > 0.5) & (ratios < 2)).all(), ratios


@pytest.mark.parametrize("arguments", [(64, 80, 300, 3), (16, 16, 300, 20, "64qam")])
def test_no_errors_without_noise(arguments):
    assert ber(*link(*arguments)) == 0


def test_effort_buys_fewer_errors():
    fmt, sent = link(16, 16, 18, 12, "16qam")
    errors = [ber(fmt, sent, effort=effort) for effort in range(5)]
    assert errors == sorted(errors, reverse=True)
    assert np.less(errors, [2.6e-2, 9.1e-3, 3.3e-3, 2.43e-3, 2.36e-3]).all()


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize("arguments", [(8, 4, 8, 150), (16, 16, 11, 40)])
def test_antennas_ten_decibels_apart_in_gain_and_noise(arguments, track_phase):
    fmt, sent = link(*arguments)
    gain, noise = 10 ** np.random.default_rng(3).uniform(-0.25, 0.25, (2, arguments[0], 1))
    y = impaired(fmt, sent, noise_gain=noise)
    told = ber(fmt, sent, y / noise)
    assert ber(fmt, sent, y * gain, track_phase=track_phase) < 1.15 * told


def test_transmitter_distortion_is_not_taken_for_noise():
    fmt, sent = link(8, 2, 28, 100, "16qam", tx_correlation=0.7)
    y = impaired(fmt, sent, distortion=0.025)
    zero_forcing = (np.linalg.pinv(sent.channel) @ y)[..., 2:]
    decided = fmt.points[np.abs(zero_forcing[..., None] - fmt.points).argmin(-1)]
    found = Receiver(fmt).detect(y)
    assert np.sum(found.symbols != sent.symbols) < 1.15 * np.sum(decided != sent.symbols)
    assert np.median(found.noise_var) == pytest.approx(sent.noise_var, rel=0.1)
