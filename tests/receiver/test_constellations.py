"""BPSK, rotated QAM and 256-QAM, through every algorithm and backend."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import ber, calibration, impaired, link

from gnuradio import digital
from jedadmm import ALGORITHMS, ChannelModel, FrameFormat, Receiver, simulate_frames
from jedadmm._signal.frame import describe, from_description

MODULATIONS = {
    "bpsk": ("bpsk", 14),
    "stock bpsk": (digital.constellation_bpsk(), 14),
    "turned bpsk": ([3 - 4j, -3 + 4j], 14),
    "psk 4": (digital.psk_constellation(4).points(), 20),
    "turned 16qam": (FrameFormat(modulation="16qam").points * (2 + 1j), 28),
    "256qam": ("256qam", 42),
}
RECEIVERS = [*itertools.product(ALGORITHMS, ["native", "numpy"]), ("jed-u-admm", "torch")]


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize(("algorithm", "backend"), RECEIVERS)
@pytest.mark.parametrize("name", MODULATIONS)
def test_a_good_link_gives_its_own_points_and_channel(name, algorithm, backend, track_phase):
    modulation, snr_db = MODULATIONS[name]
    fmt, sent = link(8, 2, snr_db, 2, modulation, 300)
    drift = track_phase * np.array([[1.2], [-0.8]]) * np.arange(302) / 302
    receiver = Receiver(fmt, algorithm, backend=backend, track_phase=track_phase)
    found = receiver.detect(impaired(fmt, sent, drift))
    np.testing.assert_array_equal(found.bits, sent.bits)
    np.testing.assert_array_equal(found.symbols, sent.symbols)
    assert np.mean(np.abs(found.equalized - sent.symbols) ** 2) < 2 * sent.noise_var
    assert np.mean(np.abs(found.channel - sent.channel) ** 2) < 10 ** (-snr_db / 10)
    assert np.mean(found.noise_var) == pytest.approx(sent.noise_var, rel=0.15)


@given(st.sampled_from(["bpsk", "qpsk", "64qam"]), st.floats(-4, 4), st.floats(1e-3, 1e3))
def test_turning_and_scaling_a_link_changes_no_llr(name, angle, size):
    fmt, sent = link(4, 3, 6 * FrameFormat(modulation=name).bits_per_symbol, 1, name, 40)
    factor = size * np.exp(1j * angle)
    turned = FrameFormat(3, 40, fmt.points * factor, fmt.pilots * factor)
    assert from_description(describe(turned)) == turned
    expected, found = (Receiver(each, "lmmse").detect(sent.y) for each in (fmt, turned))
    np.testing.assert_allclose(found.llr, expected.llr, rtol=0.02, atol=0.02)
    np.testing.assert_allclose(found.channel * factor, expected.channel, atol=1e-3)


@pytest.mark.parametrize("arguments", [(4, 8, 14, 60), (8, 8, 7, 40)])
def test_bpsk_comes_near_maximum_likelihood_with_the_true_channel(arguments):
    fmt, sent = link(*arguments, "bpsk")
    bits = np.array(list(itertools.product([0, 1], repeat=8))).T
    candidates = sent.channel @ fmt.points[bits]
    match = (candidates.conj().swapaxes(1, 2) @ sent.y[..., 8:]).real
    best = (np.sum(np.abs(candidates) ** 2, 1)[..., None] - 2 * match).argmin(1)
    ideal = np.mean(bits[:, best].swapaxes(0, 1) != sent.bits)
    assert ideal * sent.bits.size > 150
    assert ber(fmt, sent) < 1.15 * ideal


@pytest.mark.parametrize("snr_db", [28, 42])
def test_tracking_does_not_lock_256qam_onto_its_neighbours(snr_db):
    fmt, sent = link(8, 4, snr_db, 40, "256qam")
    drift = np.random.default_rng(1).uniform(-4, 4, (40, 4, 1)) * np.arange(516) / 516
    assert ber(fmt, sent, impaired(fmt, sent, drift), track_phase=True) <= 1.2 * ber(fmt, sent)


def test_bpsk_serves_twice_as_many_users_as_antennas():
    assert ber(*link(16, 32, 12, 20, "bpsk")) < 4.6e-4


@pytest.mark.parametrize("arguments", [(8, 4, 3, 200), (8, 8, 7, 200), (16, 16, 6, 60)])
def test_the_llrs_of_bpsk_are_calibrated(arguments):
    fmt, sent = link(*arguments, "bpsk")
    llr = Receiver(fmt).detect(sent.y).llr
    np.testing.assert_allclose(calibration(llr, sent.bits, (1, 2, 4)), 1, atol=0.2)


@pytest.mark.parametrize(
    "points",
    [digital.constellation_8psk().points(), np.exp(2j * np.pi * np.arange(16) / 16), [0, 1]],
)
def test_other_constellations_are_refused_with_the_reason(points):
    with pytest.raises(ValueError, match="decides I and Q separately"):
        FrameFormat(modulation=points)


def test_a_symbol_map_is_warned_of_with_a_remedy_that_works():
    stock = digital.constellation_calcdist([-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j], [0, 1, 3, 2], 4, 1)
    with pytest.warns(UserWarning, match=r"symbol map \[0, 1, 3, 2\] is not applied") as caught:
        fmt = FrameFormat(2, 8, stock)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(fmt.points, stock.points())

    remedy = "[c.points()[i] for i in c.pre_diff_code()]"
    assert remedy in str(caught[0].message)
    mapped = FrameFormat(2, 8, eval(remedy, {"c": stock}))
    sent = simulate_frames(mapped, ChannelModel(2, 2), 30, 1)
    decided = [stock.decision_maker_v([complex(x)]) for x in sent.symbols.ravel()]
    labels = sent.bits.reshape(-1, 2) @ [2, 1]
    np.testing.assert_array_equal(np.argsort(stock.pre_diff_code())[decided], labels)


def test_no_symbol_map_gives_no_warning():
    identity = digital.constellation_calcdist([1, 1j, -1, -1j], [0, 1, 2, 3], 4, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for stock in identity, digital.constellation_qpsk(), digital.constellation_16qam():
            np.testing.assert_array_equal(FrameFormat(modulation=stock).points, stock.points())
