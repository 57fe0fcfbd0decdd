"""Seeded frames with the impairments of real radios, and error counts."""

import numpy as np

import jedadmm
from jedadmm._signal.channels import complex_normal


def link(antennas, users, snr_db, frames, modulation="qpsk", data_len=512, seed=1, **channel):
    fmt = jedadmm.FrameFormat(users, data_len, modulation)
    model = jedadmm.ChannelModel(antennas, users, **channel)
    return fmt, jedadmm.simulate_frames(fmt, model, snr_db, frames, seed)


def ber(fmt, sent, y=None, **options):
    found = jedadmm.Receiver(fmt, **options).detect(sent.y if y is None else y)
    return np.mean(found.bits != sent.bits)


def impaired(fmt, sent, phase=0.0, noise_gain=1.0, distortion=0.0):
    """The same frames and noise, with the users' phase turned and their symbols distorted."""
    x = fmt.frame(sent.symbols)
    noise = sent.y - sent.channel @ x
    x = x + np.sqrt(distortion) * complex_normal(np.random.default_rng(2), x.shape)
    return (sent.channel @ (x * np.exp(1j * phase)) + noise * noise_gain).astype(np.complex64)


def assert_agree(found, expected, tolerance=1e-3):
    """Single precision against double: a relative error in norm, and all but no other bits."""
    np.testing.assert_array_equal(found.valid, expected.valid)
    assert np.mean(found.bits != expected.bits) <= tolerance
    assert np.mean(found.symbols != expected.symbols) <= 3 * tolerance
    measures = "noise_var", "snr_db", "inr_db", "frequency_offset", "phase"
    for name in ("equalized", "llr", "channel", *measures):
        if getattr(expected, name) is not None:
            a, b = (np.nan_to_num(getattr(each, name)) for each in (found, expected))
            # A vector on the edge of doubt may be searched by one and not by the other.
            limit = 20 * tolerance if name == "llr" else tolerance
            assert np.linalg.norm(a - b) <= limit * np.linalg.norm(b) + 1e-6, name


def decoder_llrs(bits, sigma, seed=3):
    """LLRs of standard deviation `sigma` that mean what they say, as a decoder's would."""
    noise = np.random.default_rng(seed).standard_normal(bits.shape)
    return (sigma**2 / 2 * (2.0 * bits - 1) + sigma * noise).astype(np.float32)


def calibration(llr, bits, sizes):
    """Among the LLRs of about each size: the errors made, over those that the LLRs expect."""
    size, wrong = np.abs(llr), (llr > 0) != bits
    groups = [np.abs(size - centre) < 0.5 for centre in sizes]
    expected = np.array([np.sum(1 / (1 + np.exp(size[near]))) for near in groups])
    assert expected.min() > 20
    return np.array([wrong[near].sum() for near in groups]) / expected
