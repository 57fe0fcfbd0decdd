"""Each variant of the kernel's decoder, against the NumPy reference."""

import numpy as np
import pytest

from jedadmm import _kernel
from jedadmm._coding.decoder import PacketDecoder
from jedadmm._coding.packet_code import PacketCode
from jedadmm._kernel.coding import NativeDecoder

USERS = [0, 1, 255, 4_000_000_000]
# Coded bits, rate, bits per symbol, and the SNR in dB at which some packets pass.
SIZES = [
    (45, 8 / 9, 1, 5),
    (121, 1 / 3, 1, -1),
    (300, 0.8, 4, 4.5),
    (1024, 1 / 2, 2, 1.3),
    (1026, 3 / 4, 6, 4.5),
    (2050, 1 / 2, 2, 1.3),
    (11_636, 1 / 3, 4, -0.6),  # the circular buffer wraps
    (20_002, 8 / 9, 2, 6.7),  # three blocks, of two lengths
]


def received(code, snr_db, rounds):
    """Rounds of LLRs for two frames, which grow clearer, with some hostile values."""
    rng = np.random.default_rng(code.coded_bits)
    bits = code.encode(rng.integers(0, 256, (2, 4, code.payload_len)), USERS)
    snr_db = snr_db + np.linspace(-1.5, 1.5, 8).reshape(2, 4, 1)
    variance = 10 ** (-np.add.outer(0.5 * np.arange(rounds), snr_db) / 10)
    llr = (2.0 * bits - 1 + variance**0.5 * rng.standard_normal(bits.shape)) * 2 / variance
    llr[..., 3], llr[..., 5] = np.nan, np.where(bits[..., 5], np.inf, -1e300)
    llr[:, 0, 0] = 0
    llr[:, 0, 1] = rng.choice([-30, 30], code.coded_bits)
    return llr


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual.crc_ok, expected.crc_ok)
    np.testing.assert_array_equal(actual.payload, expected.payload)
    np.testing.assert_allclose(actual.posterior, expected.posterior, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize("size", SIZES, ids=str)
@pytest.mark.parametrize(("rounds", "iterations", "keep"), [(1, 9, False), (3, 3, True)])
def test_variants_agree_with_the_reference(size, rounds, iterations, keep):
    code = PacketCode(*size[:3])
    llr = received(code, size[3], rounds)
    reference, expected = PacketDecoder(code, USERS, keep), None
    for given in llr:
        expected = reference.decode(given, iterations, expected)
    assert 0 < expected.crc_ok.mean() < 1
    assert "baseline" in _kernel.instruction_sets()
    for name in _kernel.instruction_sets():
        for threads in (1, 3):
            decoder = NativeDecoder(code, USERS, threads, name)
            assert_same(decoder.decode_rounds(llr, iterations, keep), expected)


def test_any_layout_and_batch_is_taken():
    code = PacketCode(300, 0.5, 2)
    llr, decoder = received(code, 2, 1)[0], NativeDecoder(code, USERS)
    expected = decoder.decode(llr)
    assert_same(decoder.decode(np.asfortranarray(llr)), expected)
    assert_same(decoder.decode(llr.astype(">f8")), expected)
    np.testing.assert_array_equal(decoder.decode(llr, soft=False).payload, expected.payload)
    assert decoder.decode(llr[:0]).payload.shape == (0, 4, code.payload_len)
    assert PacketDecoder(code, USERS).decode(llr[:0]).payload.shape == (0, 4, code.payload_len)


@pytest.mark.parametrize("kind", [PacketDecoder, NativeDecoder])
def test_bad_arguments_are_named(kind):
    decoder = kind(PacketCode(80, 0.5), 2)
    for shape in [(80,), (3, 80), (2, 81)]:
        with pytest.raises(ValueError, match=r"shape \(\.\.\., 2, 80\)"):
            decoder.decode(np.zeros(shape))
    for dtype in (complex, np.uint8, object):
        with pytest.raises(TypeError, match="real, signed"):
            decoder.decode(np.zeros((2, 80), dtype))
    with pytest.raises(ValueError, match="iterations"):
        decoder.decode(np.zeros((2, 80)), 0)
    with pytest.raises(ValueError, match="user's number"):
        kind(decoder.code, [-1])
