"""What every registered algorithm must do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import ber, link

from gnuradio import digital
from jedadmm import ALGORITHMS, ChannelModel, FrameFormat, Receiver, simulate_frames

pytestmark = pytest.mark.parametrize("algorithm", ALGORITHMS)
both_backends = pytest.mark.parametrize("backend", ["auto", "numpy"])
ARRAYS = ("symbols", "equalized", "bits", "llr", "channel", "noise_var")


def all_finite(found):
    return found.valid.all() and all(np.isfinite(getattr(found, name)).all() for name in ARRAYS)


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 20), ("16qam", 28), ("64qam", 35)])
def test_a_good_link_gives_bits_channel_and_noise(algorithm, modulation, snr_db):
    fmt, sent = link(8, 3, snr_db, 20, modulation, 200)
    found = Receiver(fmt, algorithm).detect(sent.y)
    np.testing.assert_array_equal(found.bits, sent.bits)
    np.testing.assert_array_equal(found.symbols, sent.symbols)
    assert np.mean(np.abs(found.equalized - sent.symbols) ** 2) < 3 * sent.noise_var
    assert np.mean(np.abs(found.channel - sent.channel) ** 2) < sent.noise_var
    assert np.mean(found.noise_var) == pytest.approx(sent.noise_var, rel=0.1)
    assert np.mean(found.snr_db) == pytest.approx(snr_db, abs=0.7)


@given(
    sizes=st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 70)),
    modulation=st.sampled_from(["bpsk", "qpsk", "16qam", "64qam"]),
    snr_db=st.integers(-20, 80),
    track_phase=st.booleans(),
)
def test_outputs_are_finite_and_consistent(algorithm, sizes, modulation, snr_db, track_phase):
    antennas, users, data_len = sizes
    fmt, sent = link(antennas, users, snr_db, 6, modulation, data_len)
    y = sent.y.reshape(2, 3, antennas, -1)
    found = Receiver(fmt, algorithm, track_phase=track_phase).detect(y)
    assert all_finite(found)
    assert found.llr.shape == (2, 3, users, data_len * fmt.bits_per_symbol)
    assert found.channel.shape == (2, 3, antennas, users)
    np.testing.assert_array_equal(found.bits, found.llr > 0)
    np.testing.assert_array_equal(found.symbols, fmt.modulate(found.bits))
    distance = np.abs(found.equalized[..., None] - fmt.points).min(-1)
    np.testing.assert_allclose(np.abs(found.equalized - found.symbols), distance, 1e-3, 1e-3)


@given(
    sizes=st.tuples(st.integers(1, 19), st.integers(1, 19), st.sampled_from([1, 7, 130])),
    correlation=st.sampled_from([0, 1]),
    snr_db=st.sampled_from([-100, 20, 300]),
    noise_var=st.sampled_from([None, 0, 1e9]),
    seed=st.integers(0, 1000),
)
def test_singular_channels_and_wrong_noise_stay_finite(
    algorithm, sizes, correlation, snr_db, noise_var, seed
):
    (antennas, users, data_len), rng = sizes, np.random.default_rng(seed)
    channel = {"rx_correlation": correlation, "user_power_db": rng.choice([0, -40, -200], users)}
    fmt, sent = link(antennas, users, snr_db, 4, "16qam", data_len, seed, **channel)
    y = sent.y * np.append(1, rng.choice([1, 1e-3, 0], antennas - 1))[:, None]
    receiver = Receiver(fmt, algorithm, noise_var=noise_var, track_phase=bool(seed % 2))
    assert all_finite(receiver.detect(y))


@pytest.mark.parametrize("gain", [1e-25, 1e-6, 1e6, 1e25])
@pytest.mark.parametrize("known", [False, True])
def test_gain_changes_no_decision(algorithm, gain, known):
    fmt, sent = link(8, 8, 14, 6, data_len=128)
    plain, scaled = (
        Receiver(fmt, algorithm, noise_var=sent.noise_var * g**2 if known else None).detect(
            sent.y * np.float32(g)
        )
        for g in (1, gain)
    )
    # Scaling rounds the input, which may tip a bit that is all but a tie.
    decided = np.abs(plain.llr) > 0.01
    assert decided.mean() > 0.995
    np.testing.assert_array_equal(scaled.bits[decided], plain.bits[decided])
    np.testing.assert_allclose(scaled.channel / np.float32(gain), plain.channel, atol=2e-3)
    np.testing.assert_allclose(scaled.noise_var / gain**2, plain.noise_var, rtol=1e-2)


@pytest.mark.parametrize(("size", "snr_db", "frames"), [(4, 14, 500), (16, 11, 60)])
def test_unknown_noise_costs_less_than_a_third_of_a_decibel(algorithm, size, snr_db, frames):
    fmt, sent = link(size, size, snr_db, frames)
    _, weaker = link(size, size, snr_db - 0.3, frames)
    known = ber(fmt, weaker, algorithm=algorithm, noise_var=weaker.noise_var)
    assert ber(fmt, sent, algorithm=algorithm) <= known


@both_backends
@pytest.mark.parametrize("track_phase", [False, True])
def test_a_bad_frame_is_marked_and_harms_no_other(algorithm, backend, track_phase):
    fmt, sent = link(4, 2, 12, 3, data_len=37)
    receiver = Receiver(fmt, algorithm, backend=backend, track_phase=track_phase)
    y = sent.y[[0, 1, 1, 1, 1, 2]].astype(complex)
    y[1], y[2:5, 2, -1] = 0, [np.nan, np.inf, 1e300]
    found, clean = receiver.detect(y), receiver.detect(sent.y)
    assert found.valid.tolist() == [True, False, False, False, False, True]
    for name in ARRAYS:
        assert not getattr(found, name)[1:5].any()
        np.testing.assert_array_equal(getattr(found, name)[::5], getattr(clean, name)[::2])


@both_backends
def test_a_bad_subcarrier_harms_no_other(algorithm, backend):
    fmt = FrameFormat(2, 30, subcarriers=5)
    sent = simulate_frames(fmt, ChannelModel(6, 2), 25, 1)
    y = sent.y[0].copy()
    y[1], y[3, 0, 0] = 0, np.nan
    found = Receiver(fmt, algorithm, backend=backend, track_phase=True).detect(y)
    assert found.valid.tolist() == [True, False, True, False, True]
    np.testing.assert_array_equal(found.bits[::2], sent.bits[0, ::2])


@both_backends
@pytest.mark.parametrize("noise_var", [None, 0.0])
@pytest.mark.parametrize("antennas", [4, 8])
def test_noiseless_input_is_exact(algorithm, backend, noise_var, antennas):
    fmt, sent = link(antennas, 4, 300, 8, data_len=100)
    found = Receiver(fmt, algorithm, noise_var=noise_var, backend=backend).detect(sent.y)
    assert all_finite(found)
    np.testing.assert_array_equal(found.bits, sent.bits)


@both_backends
@pytest.mark.parametrize("snr_db", [22, 300])
@pytest.mark.parametrize("track_phase", [False, True])
def test_a_dead_antenna_and_a_silent_user(algorithm, backend, snr_db, track_phase):
    fmt, sent = link(9, 4, snr_db, 6, data_len=200, user_power_db=[0, 0, -200, 0])
    y = sent.y.copy()
    y[:, 5] = 0
    found = Receiver(fmt, algorithm, backend=backend, track_phase=track_phase).detect(y)
    assert all_finite(found)
    np.testing.assert_array_equal(found.bits[:, [0, 1, 3]], sent.bits[:, [0, 1, 3]])
    assert np.mean(np.abs(found.channel[..., 2]) ** 2) < 0.01
    assert np.mean(np.abs(found.llr[:, 2])) < 0.25 * np.mean(np.abs(found.llr[:, 0]))


@pytest.mark.parametrize("antennas", [1, 3, 8])
@pytest.mark.parametrize("track_phase", [False, True])
def test_input_that_is_no_frame_stays_finite(algorithm, antennas, track_phase):
    fmt = FrameFormat(4, 50, "16qam")
    y = np.zeros((5, antennas, 54), np.complex64)
    y[0], y[1, 0, 20], y[2, :, :4], y[3, :, 4:] = 1, 1, 1j, 1
    y[4] = np.exp(0.3j * np.arange(54))
    assert all_finite(Receiver(fmt, algorithm, track_phase=track_phase).detect(y))


@both_backends
@pytest.mark.parametrize("stock", [digital.constellation_qpsk, digital.constellation_16qam])
def test_stock_constellations_keep_their_labels_and_scale(algorithm, backend, stock):
    fmt = FrameFormat(2, 60, stock().points(), "diagonal", 4)
    sent = simulate_frames(fmt, ChannelModel(6, 2), 32, 3)
    found = Receiver(fmt, algorithm, backend=backend).detect(sent.y)
    np.testing.assert_array_equal(found.bits, sent.bits)
    np.testing.assert_array_equal(found.symbols, sent.symbols)
    np.testing.assert_allclose(found.channel, sent.channel, atol=0.08)
    np.testing.assert_allclose(found.equalized, sent.symbols, atol=0.2)


PATTERN_ERRORS = {  # as measured, in the order of ALGORITHMS
    ("qpsk", "zeros"): (339, 423, 444, 2, 1),
    ("qpsk", "two alike"): (479, 201, 154, 7, 3),
    ("qpsk", "padded"): (352, 246, 267, 3, 2),
    ("16qam", "zeros"): (365, 604, 354, 19, 14),
    ("16qam", "two alike"): (1038, 985, 907, 15, 7),
    ("16qam", "padded"): (297, 126, 86, 17, 14),
}


@pytest.mark.parametrize(("modulation", "pattern"), PATTERN_ERRORS)
def test_data_that_is_not_random_does_no_great_harm(algorithm, modulation, pattern):
    fmt, sent = link(8, 4, 13 if modulation == "qpsk" else 20, 60, modulation)
    bits = sent.bits.copy()
    if pattern == "two alike":
        bits[:, 1] = bits[:, 0]
    else:
        bits[..., 0 if pattern == "zeros" else 100 :] = 0
    y = sent.y + sent.channel @ (fmt.frame(fmt.modulate(bits)) - fmt.frame(sent.symbols))
    measured = dict(zip(ALGORITHMS, PATTERN_ERRORS[modulation, pattern], strict=False))
    errors = np.sum(Receiver(fmt, algorithm).detect(y).bits != bits)
    assert errors <= 1.03 * measured.get(algorithm, 5e-3 * bits.size) + 2


def test_threads_and_memory_layout_change_nothing(algorithm):
    fmt, sent = link(5, 4, 10, 9, data_len=70)
    expected = Receiver(fmt, algorithm).detect(sent.y)
    by_antenna = np.ascontiguousarray(sent.y.swapaxes(0, 1)).swapaxes(0, 1)
    for y in by_antenna, np.asfortranarray(sent.y), sent.y[::-1].copy()[::-1], sent.y.tolist():
        found = Receiver(fmt, algorithm, threads=3).detect(y)
        np.testing.assert_array_equal(found.llr, expected.llr)


@both_backends
def test_one_frame_and_none(algorithm, backend):
    fmt, sent = link(4, 2, 25, 1, data_len=20)
    receiver = Receiver(fmt, algorithm, backend=backend, track_phase=True)
    np.testing.assert_array_equal(receiver.detect(sent.y[0]).bits, sent.bits[0])
    assert receiver.detect(sent.y[0]).noise_var.shape == ()
    assert receiver.detect(sent.y[:0]).bits.shape == (0, 2, 40)
