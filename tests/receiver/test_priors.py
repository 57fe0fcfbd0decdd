"""Priors on the bits in, and extrinsic LLRs out."""

import itertools

import numpy as np
import pytest
from links import assert_agree, calibration, decoder_llrs, link

from gnuradio import digital
from jedadmm import ChannelModel, FrameFormat, Receiver, simulate_frames

both_backends = pytest.mark.parametrize("backend", ["native", "numpy"])


def information(llr, bits):
    """Bits of information in each LLR, for a decoder that takes it at its word."""
    return 1 - np.mean(np.logaddexp(0, -llr * (2.0 * bits - 1))) / np.log(2)


@pytest.mark.parametrize("effort", [0, 2])
def test_a_prior_of_zeros_is_no_prior(effort):
    fmt, sent = link(6, 6, 9, 10, data_len=200)
    receiver = Receiver(fmt, effort=effort)
    assert_agree(receiver._detect(sent.y, prior=np.zeros(sent.bits.shape)), receiver.detect(sent.y))


@pytest.mark.parametrize("track_phase", [False, True])
@pytest.mark.parametrize("sigma", [1.5, 9])
@pytest.mark.parametrize(
    ("modulation", "snr_db"),
    [("bpsk", 3), ("qpsk", 7), ("64qam", 24), (digital.constellation_16qam().points(), 16)],
)
def test_the_backends_agree(modulation, snr_db, sigma, track_phase):
    fmt = FrameFormat(5, 53, modulation, subcarriers=3)
    sent = simulate_frames(fmt, ChannelModel(6, 5), snr_db, 2)
    y, prior = sent.y.copy(), decoder_llrs(sent.bits, sigma)
    y[1, 0] = 0
    found, expected = (
        Receiver(fmt, backend=backend, track_phase=track_phase)._detect(y, prior=prior)
        for backend in ("native", "numpy")
    )
    assert_agree(found, expected, 2e-3)


@pytest.mark.parametrize(
    ("arguments", "least"),
    [((16, 16, 4.8, 20), (0.72, 0.82)), ((16, 16, 11.5, 10, "16qam"), (0.635, 0.79))],
)
def test_better_priors_give_better_llrs_that_do_not_repeat_them(arguments, least):
    fmt, sent = link(*arguments)
    receiver, sign = Receiver(fmt), 2.0 * sent.bits - 1
    assert information(receiver.detect(sent.y).llr, sent.bits) < least[0] - 0.15
    for sigma, wanted in zip((1.5, 3), least, strict=True):
        prior = decoder_llrs(sent.bits, sigma)
        llr = receiver._detect(sent.y, prior=prior).llr
        assert information(llr, sent.bits) > wanted
        assert abs(np.corrcoef((llr * sign).ravel(), (prior * sign).ravel())[0, 1]) < 0.09


@pytest.mark.parametrize("sigma", [1.5, 3, 8])
def test_extrinsic_llrs_are_calibrated(sigma):
    fmt, sent = link(4, 4, 5, 100)
    llr = Receiver(fmt)._detect(sent.y, prior=decoder_llrs(sent.bits, sigma)).llr
    np.testing.assert_allclose(calibration(llr, sent.bits, (1, 2, 4)), 1, atol=0.25)


@both_backends
@pytest.mark.parametrize("effort", [0, 2])
def test_sure_priors_give_the_matched_filters_llrs(backend, effort):
    fmt, sent = link(8, 8, 4, 2, data_len=1000)
    prior = np.where(sent.bits, np.inf, -np.inf)
    llr = Receiver(fmt, backend=backend, effort=effort)._detect(sent.y, prior=prior).llr
    h = sent.channel
    noise = sent.y[..., 8:] - h @ sent.symbols
    alone = h.conj().swapaxes(1, 2) @ noise + np.sum(abs(h) ** 2, 1)[..., None] * sent.symbols
    exact = -(8**0.5) / sent.noise_var * np.stack([alone.real, alone.imag], -1).reshape(llr.shape)
    assert np.corrcoef(llr.ravel(), exact.ravel())[0, 1] > 0.985
    assert information(llr, sent.bits) > information(exact, sent.bits) - 0.03


@both_backends
def test_the_search_gives_the_exact_extrinsic_llrs_of_a_small_link(backend):
    fmt, sent = link(2, 2, 4, 1, data_len=8000, seed=3)
    prior = decoder_llrs(sent.bits, 2.5)
    found = Receiver(fmt, backend=backend)._detect(sent.y, prior=prior)

    bits = np.array(list(itertools.product([0, 1], repeat=4)))
    received = found.channel[0] @ fmt.modulate(bits).T
    own = prior[0].reshape(2, -1, 2).swapaxes(0, 1).reshape(-1, 4)
    distance = np.sum(abs(sent.y[0, :, 2:, None] - received[:, None]) ** 2, 0)
    score = own @ bits.T - distance / found.noise_var[0]
    total = np.logaddexp.reduce
    exact = np.transpose([total(score[:, b == 1], 1) - total(score[:, b == 0], 1) for b in bits.T])
    llr = found.llr[0].reshape(2, -1, 2).swapaxes(0, 1).reshape(-1, 4)
    doubtful = np.abs(exact).min(1) < 4
    assert doubtful.sum() > 1000
    llr, exact = llr[doubtful].ravel(), (exact - own)[doubtful].ravel()
    confidence = llr @ exact / (exact @ exact)  # the calibration for the channel's error
    assert 0.8 < confidence < 1
    assert np.quantile(np.abs(llr - confidence * exact), 0.9) < 0.3


@pytest.mark.parametrize(
    ("algorithm", "prior", "cause"),
    [
        ("lmmse", np.zeros((2, 20)), "prior is for algorithm 'auto'"),
        ("auto", np.zeros((2, 10)), r"prior must have shape \(2, 20\)"),
        ("auto", np.full((2, 20), np.nan), "NaN"),
        ("auto", np.zeros((2, 20), complex), "real numbers"),
    ],
)
def test_a_bad_prior_is_refused(algorithm, prior, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Receiver(FrameFormat(2, 10), algorithm)._detect(np.ones((3, 12)), prior=prior)
