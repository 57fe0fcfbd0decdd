"""What the decoder achieves, and what it must never pass."""

import numpy as np
import pytest

from jedadmm._coding.decoder import CERTAIN
from jedadmm._coding.packet_code import PacketCode
from jedadmm._kernel.coding import NativeDecoder

CODE = PacketCode(1024, 1 / 2, 2)


def send(code, frames, ebn0_db, users=8):
    """Payloads, bits, and LLRs of BPSK in white noise."""
    rng = np.random.default_rng(code.coded_bits)
    payload = rng.integers(0, 256, (frames, users, code.payload_len), np.uint8)
    bits = code.encode(payload)
    mean = 4 * code.code_rate * 10 ** (ebn0_db / 10)
    noise = (2 * mean) ** 0.5 * rng.standard_normal(bits.shape, np.float32)
    return payload, bits, (2 * bits.astype(np.float32) - 1) * mean + noise


def decode(code, llr, **options):
    return NativeDecoder(code, llr.shape[-2]).decode(llr, **options)


# The Eb/N0 at which Sionna's decoder loses a tenth of the blocks; see benchmarks/decoder.py.
@pytest.mark.parametrize(
    ("coded_bits", "rate", "ebn0_db"),
    [(1024, 1 / 2, 1.48), (1024, 1 / 3, 0.94), (1024, 3 / 4, 2.68), (1024, 8 / 9, 3.9)],
)
def test_it_loses_no_more_than_sionna(coded_bits, rate, ebn0_db):
    code = PacketCode(coded_bits, rate)
    payload, bits, llr = send(code, 200_000 // coded_bits, ebn0_db)
    out = decode(code, llr)
    assert out.crc_ok.mean() > 0.9
    np.testing.assert_array_equal(out.payload[out.crc_ok], payload[out.crc_ok])
    np.testing.assert_array_equal(out.posterior[out.crc_ok], CERTAIN * (2.0 * bits - 1)[out.crc_ok])


@pytest.mark.parametrize("scale", [0.5, 1, 2, 4])
def test_the_scale_of_the_llrs_leaves_no_floor(scale):
    assert decode(CODE, np.clip(scale * send(CODE, 300, 3.2)[2], -30, 30)).crc_ok.all()


def test_confident_errors_are_corrected():
    _, bits, _ = send(CODE, 100, 0)
    flipped = bits ^ (np.random.default_rng(0).random(bits.shape) < 0.05)
    out = decode(CODE, 60.0 * flipped - 30)
    assert out.crc_ok.all()
    np.testing.assert_array_equal(out.posterior > 0, bits)


@pytest.mark.parametrize("rate", [1 / 3, 2 / 3, 8 / 9])
def test_every_short_code_decodes_a_clean_packet(rate):
    for coded_bits in range(int(40 / rate) + 1, 600, 5):
        code = PacketCode(coded_bits, rate)
        payload, _, llr = send(code, 1, 20, users=2)
        out = decode(code, llr)
        assert out.crc_ok.all(), coded_bits
        np.testing.assert_array_equal(out.payload, payload)


def test_a_packet_of_millions_of_bits_arrives():
    code = PacketCode(2_000_004, 0.6, 6)
    payload, _, llr = send(code, 1, 2.5, users=1)
    out = decode(code, llr)
    assert out.crc_ok.all()
    np.testing.assert_array_equal(out.payload, payload)


@pytest.mark.parametrize("lost", [np.s_[:, :16], np.s_[:, :, 100:150], np.s_[:, ::3]])
def test_a_faded_band_or_a_burst_is_spread_over_the_blocks(lost):
    code = PacketCode(48 * 150 * 6, 1 / 2, 6)
    llr = send(code, 1, 12, users=4)[2].reshape(4, 48, 150, 6)
    llr[lost] = np.nan
    assert code.blocks == 3
    assert decode(code, llr.reshape(4, -1)).crc_ok.all()


@pytest.mark.parametrize("code", [PacketCode(45, 8 / 9), CODE, PacketCode(20_000, 0.5)])
def test_nothing_passes_but_a_users_own_packet(code):
    frames = 100_000 // code.coded_bits
    llr = send(code, frames, 20)[2]
    zeros = 60.0 * code.encode(np.zeros((8, code.payload_len), np.uint8)) - 30
    all_zero_codeword = 60.0 * code.scrambler(tuple(range(8))) - 30
    noise = np.random.default_rng(0).standard_normal(llr.shape)
    others = np.roll(llr, 1, axis=1), np.roll(zeros, 1, axis=0)
    for given in (0 * llr, np.nan * llr, 1e-5 * llr, noise, all_zero_codeword, *others):
        assert not decode(code, given, iterations=5).crc_ok.any()
    assert not decode(code, np.nan * llr).posterior.any()


@pytest.mark.parametrize("ebn0_db", [-2, 0])
def test_the_extrinsic_llrs_of_failed_packets_are_calibrated(ebn0_db):
    _, bits, llr = send(CODE, 60, ebn0_db)
    out = decode(CODE, llr, iterations=10)
    margin = ((out.posterior - llr) * (2.0 * bits - 1))[~out.crc_ok]
    margin = margin[np.abs(margin) > 0.5]
    assert margin.size > 5000
    claimed = np.mean(1 / (1 + np.exp(np.abs(margin))))
    assert 0.8 < np.mean(margin < 0) / claimed < 1.25


def test_kept_messages_carry_the_work_over():
    rounds = np.repeat(send(CODE, 30, 1.6)[2][None], 6, axis=0)
    decoder = NativeDecoder(CODE, 8)
    assert decoder.decode_rounds(rounds, 3).crc_ok.mean() < 0.2
    assert decoder.decode_rounds(rounds, 3, keep_messages=True).crc_ok.mean() > 0.9
