"""The encoder: against Sionna's digests, against its own checks, and as it goes over the air."""

import json
import runpy
import zlib
from pathlib import Path

import numpy as np
import pytest

from jedadmm._coding.layered import Layered
from jedadmm._coding.ldpc import LdpcCode, choose_base_graph
from jedadmm._coding.packet_code import CRC_LEN, VERSION, PacketCode

SIONNA = runpy.run_path(str(Path(__file__).with_name("sionna_digests.py")))
DIGESTS = json.loads(Path(__file__).with_name("sionna_digests.json").read_text())


def test_encoding_matches_sionna_on_every_lifting_set_of_both_base_graphs():
    covered = set()
    for k, n, width in SIONNA["CASES"]:
        code = LdpcCode(k, n, choose_base_graph(k, k / n))
        bits = code.encode(SIONNA["info_bits"](k).T)[code.rate_match(n, width)].T
        assert SIONNA["digest"](bits) == DIGESTS[f"{k} {n} {width}"], (k, n, width)
        covered.add((code.base_graph, code.lifting // (code.lifting & -code.lifting)))
    assert len(covered) == 16


@pytest.mark.parametrize(
    ("sizes", "digest"),
    [
        ((120, 1 / 3, 1), "c37991f653ab"),
        ((1024, 1 / 2, 2), "f167e7550a07"),
        ((3072, 8 / 9, 6), "4589e1fb3bc2"),
        ((25_364, 1 / 3, 4), "b7c58679d2cf"),
        ((50_002, 3 / 4, 2), "0b00d4659558"),
    ],
)
def test_version_1_stays_the_same_on_the_air(sizes, digest):
    code = PacketCode(*sizes)
    payload = np.arange(3 * code.payload_len).reshape(3, -1) % 251
    assert (VERSION, SIONNA["digest"](code.encode(payload))) == (1, digest)


def test_any_size_loses_only_the_crc_and_gives_codewords():
    rng = np.random.default_rng(0)
    for _ in range(60):
        width, rate = int(rng.choice([1, 2, 4, 6, 8])), rng.uniform(1 / 3, 8 / 9)
        code = PacketCode(width * int(10 ** rng.uniform(2.1, 4.5)), rate, width)
        assert 0 <= rate * code.coded_bits / 8 - code.payload_len - CRC_LEN < 1
        words = code.ldpc.encode(rng.integers(0, 2, (code.ldpc.info_bits, 2), np.uint8))
        assert not Layered(code.ldpc).failed_checks(-words.astype(np.int16)).any()
        assert min(map(len, code.ldpc.layers)) >= 2
    assert PacketCode(1024, 1 / 2, 2).payload_len == 60
    assert PacketCode(720, 0.7).payload_len == 59


def test_the_crc_is_zlibs_from_the_users_number():
    message = np.frombuffer(b"123456789" * 2, np.uint8).reshape(1, 2, 9)
    sums = PacketCode(1024, 0.5).crc(message, (0, 7)).view("<u4").ravel()
    assert list(sums) == [0xCBF43926, zlib.crc32(b"123456789", 7)]


def test_equal_payloads_look_independent():
    signs = 1.0 - 2 * PacketCode(4096, 0.5, 2).encode(np.zeros((32, 252), np.uint8))
    assert np.abs(signs @ signs.T / 4096 - np.eye(32)).max() < 4.5 / 64
    assert np.abs(signs.mean(axis=1)).max() < 4.5 / 64


def test_a_batch_is_its_frames_and_users_one_by_one():
    code = PacketCode(1024, 0.5, 2)
    payload = np.random.default_rng(0).integers(0, 256, (7, 9, 5, 60), np.uint8)
    bits = code.encode(payload)
    np.testing.assert_array_equal(bits[6, 8], code.encode(payload[6, 8]))
    np.testing.assert_array_equal(bits[..., 3:4, :], code.encode(payload[..., 3:4, :], users=[3]))
    assert code.encode(payload[:0]).shape == (0, 9, 5, 1024)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ((78, 0.5, 2), "takes 80 bits, or 40 symbols"),
        ((119, 1 / 3, 1), "takes 120 bits"),
        ((1024, 0.3, 2), "between 1/3 and 8/9"),
        ((1024, 0.9, 2), "between 1/3 and 8/9"),
        ((1024, float("nan"), 2), "code_rate must be finite"),
        ((1025, 0.5, 2), "whole symbols"),
    ],
)
def test_bad_sizes_are_named(sizes, message):
    with pytest.raises(ValueError, match=message):
        PacketCode(*sizes)


def test_bad_payloads_are_named():
    code = PacketCode(80, 0.5, 2)
    for payload, message in [([1], "shape"), ([[1, 2]], "shape"), ([[256]], "0 to 255")]:
        with pytest.raises(ValueError, match=message):
            code.encode(payload)
    with pytest.raises(TypeError, match="bytes"):
        code.encode([[0.5]])
    with pytest.raises(ValueError, match="users lists 2"):
        code.encode([[1]], users=[4, 5])
