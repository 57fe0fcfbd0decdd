"""The error rates of the bundled networks, with the noise not given.

The frames are seeded, so each bound is about 3% above the measured BER: room for rounding alone.
"""

import numpy as np
import pytest

import jedadmm
from jedadmm._models import bundled
from jedadmm._signal.channels import complex_normal
from jedadmm._training import bundle


def error_rates(fmt, channel, snr_db, frames, *receivers):
    rng, errors, bits = np.random.default_rng(3), np.zeros(len(receivers)), 0
    for start in range(0, frames, 100):
        sent = jedadmm.simulate_frames(fmt, channel, snr_db, min(100, frames - start), rng)
        bits += sent.bits.size
        for i, options in enumerate(receivers):
            receiver = jedadmm.Receiver(fmt, **{"algorithm": "jed-u-admm", **options})
            errors[i] += np.count_nonzero(receiver.detect(sent.y).bits != sent.bits)
    return errors / bits


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "frames", "most"),
    [
        (16, 16, 12, 200, 1.08e-3),
        (16, 16, 16, 600, 3.25e-5),
        (64, 80, 14, 10, 2.4e-4),
        (64, 80, 20, 20, 0),
        (16, 16, 30, 611, 0),
    ],
)
def test_targets(antennas, users, snr_db, frames, most):
    link = jedadmm.FrameFormat(users), jedadmm.ChannelModel(antennas, users)
    assert error_rates(*link, snr_db, frames, {})[0] <= most


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "frames", "frame", "channel", "most"),
    [
        (1, 1, 10, 500, {}, {}, 7.43e-2),
        (3, 2, 12, 500, {}, {}, 3.70e-3),
        (7, 5, 10, 100, {}, {}, 2.96e-3),
        (64, 4, -5, 30, {}, {}, 1.50e-2),
        (11, 13, 18, 40, {}, {}, 4.43e-4),
        (256, 128, 7, 1, {}, {}, 3.89e-3),
        (16, 16, 14, 200, {"data_len": 32}, {}, 1.03e-3),
        (16, 16, 12, 400, {"data_len": 3}, {}, 2.08e-2),
        (8, 4, 8, 100, {"pilots": "diagonal"}, {}, 4.96e-3),
        (16, 16, 20, 20, {"modulation": "16qam"}, {}, 6.54e-3),
        (14, 16, 28, 20, {"modulation": "16qam"}, {}, 5.77e-3),
        (16, 16, 30, 20, {"modulation": "64qam"}, {}, 2.56e-3),
        (8, 4, 20, 100, {"modulation": "64qam"}, {}, 4.45e-3),
        (16, 16, 14, 30, {}, {"rx_correlation": 0.5}, 6.59e-4),
        (16, 16, 20, 30, {}, {"rx_correlation": 0.9}, 1.42e-3),
        (16, 16, 35, 30, {}, {"rx_correlation": 0.99}, 2.83e-4),
        (4, 4, 25, 300, {}, {"tx_correlation": 0.9}, 8.36e-4),
        (16, 16, 18, 30, {}, {"model": "rician"}, 1.50e-4),
        (16, 8, 18, 50, {}, {"user_power_db": np.linspace(-20, 0, 8)}, 3.70e-2),
    ],
)
def test_no_worse_than_jed_admm(antennas, users, snr_db, frames, frame, channel, most):
    link = jedadmm.FrameFormat(users, **frame), jedadmm.ChannelModel(antennas, users, **channel)
    ours, theirs = error_rates(*link, snr_db, frames, {}, {"algorithm": "jed-admm"})
    assert ours <= min(theirs, most)


@pytest.mark.parametrize(("antennas", "users", "snr_db"), [(8, 4, 20), (16, 16, 25), (32, 16, 15)])
def test_no_worse_than_jed_admm_on_measured_channels(measured_data, antennas, users, snr_db):
    channel = jedadmm.ChannelModel(antennas, users, np.load(measured_data / "lensfd_indoor.npy"))
    fmt = jedadmm.FrameFormat(users)
    ours, theirs = error_rates(fmt, channel, snr_db, 50, {}, {"algorithm": "jed-admm"})
    assert 0 < theirs >= ours


@pytest.mark.parametrize("options", [{}, {"noise_var": 1e-3}, {"track_phase": True}])
@pytest.mark.parametrize(("antennas", "users", "distortion"), [(8, 2, 0.02), (16, 16, 0.005)])
def test_no_worse_than_jed_admm_when_transmitters_distort(antennas, users, distortion, options):
    fmt = jedadmm.FrameFormat(users, 128, "16qam")
    sent = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(antennas, users), 30, 40)
    error = complex_normal(np.random.default_rng(1), (40, users, fmt.frame_len))
    y = sent.y + distortion**0.5 * sent.channel @ error
    ours, theirs = (
        np.mean(jedadmm.Receiver(fmt, algorithm, **options).detect(y).bits != sent.bits)
        for algorithm in ("jed-u-admm", "jed-admm")
    )
    assert 0 < theirs >= ours


def test_more_layers_give_fewer_errors():
    link = jedadmm.FrameFormat(16), jedadmm.ChannelModel(16, 16)
    rates = error_rates(*link, 12, 40, *({"iterations": n} for n in (1, 3, 5, 10, 60)))
    assert (np.diff(rates) < 0).all()


def test_a_given_noise_is_used_and_changes_little():
    link = jedadmm.FrameFormat(16), jedadmm.ChannelModel(16, 16)
    noise = 10**-1.1
    blind, told, misled = error_rates(*link, 11, 60, {}, {"noise_var": noise}, {"noise_var": 10})
    assert told == pytest.approx(blind, rel=0.2)
    assert misled > 2 * told


@pytest.mark.parametrize("name", ["qpsk-standard", "16qam-overloaded"])
def test_the_bundle_command_writes_sets_that_load(tmp_path, monkeypatch, name):
    monkeypatch.setattr(bundled, "PATH", tmp_path / "bundled.json")
    monkeypatch.setattr("sys.argv", ["bundle", name, "--steps", "2"])
    bundle.main()
    [(found, parameters)] = bundled._sets.__wrapped__().items()
    assert (found, parameters.form, len(parameters.layers)) == (name, "adaptive", 10)


def test_the_package_holds_the_sets_that_the_command_makes():
    assert tuple(bundled._sets()) == bundle.SETS
