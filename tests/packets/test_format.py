"""The burst as it goes over the air, and the sender's arguments."""

import hashlib

import numpy as np
import pytest

from jedadmm import PacketFormat
from jedadmm._packets import header as headers
from jedadmm._packets.layout import layout
from jedadmm._packets.pulse import SEGMENT, SPAN, Sync, matched


def test_100_bytes_take_2200_samples_and_end_in_silence():
    burst = PacketFormat().modulate(bytes(100), 0)
    assert (burst.dtype, burst.shape) == (np.complex64, (2200,))
    assert PacketFormat().burst_len(100) == 2200
    assert not burst[-76:].any()


@pytest.mark.parametrize(
    ("fmt", "length", "digest"),
    [
        (PacketFormat(), 100, "78a1d9c09ce43b68"),
        (PacketFormat("bpsk", 1 / 3, 3), 1, "2d4193b484fae722"),
        (PacketFormat("16qam", 3 / 4, 4), 256, "1b40a5b4a8628a7a"),
        (PacketFormat("64qam", 0.6), 33, "7f11963095d868fc"),
        (PacketFormat("256qam", 8 / 9), 4096, "13e3280d6dbbb538"),
    ],
)
def test_version_1_is_pinned(fmt, length, digest):
    """The digest is of the symbols, coarsely rounded, as the matched filter gives them."""
    assert fmt.version == 1
    payload, step = hashlib.shake_128(b"payload").digest(length), fmt.samples_per_symbol
    burst = fmt.modulate(payload, 201)
    shape = layout(fmt._header(length, 201))
    symbols = matched(burst[None], Sync(SPAN * step / 2), shape.length // SEGMENT + 1, step)[0]
    points = np.concatenate([shape.known_symbols(fmt._header(length, 201)), shape._points])
    points = np.unique(points.round(3))
    nearest = points[np.abs(symbols[:, None] - points).argmin(1)]
    assert np.abs(symbols - nearest).max() < 0.02
    rounded = np.floor(8 * nearest.view(np.float32) + 0.37).astype(np.int8)
    assert hashlib.sha256(rounded.tobytes()).hexdigest()[:16] == digest


def test_headers_survive_errors_and_random_words_do_not_pass():
    rng = np.random.default_rng(0)
    for _ in range(30):
        fields = rng.integers((0, 1, 0, 0), (256, 4097, 5, len(headers.CODE_RATES)))
        header = headers.Header(*fields.tolist())
        llr = 2.0 * (header.encode() ^ headers.SCRAMBLER) - 1
        llr[rng.choice(len(llr), 9, replace=False)] *= -1  # the free distance is 20
        assert headers.parse(headers.viterbi(llr)) == header
    assert not any(map(headers.parse, rng.integers(1 << 42, size=1000).tolist()))


def test_payloads_of_any_kind_give_the_same_burst():
    fmt, text = PacketFormat(), b"any kind"
    for payload in bytearray(text), memoryview(text), list(text), np.frombuffer(text, np.uint8):
        assert (fmt.modulate(payload, np.uint8(3)) == fmt.modulate(text, 3)).all()


def test_the_rate_is_rounded_to_one_that_the_header_can_name():
    assert PacketFormat(code_rate=0.333) == PacketFormat(code_rate=1 / 3)
    assert PacketFormat(code_rate=0.66).code_rate == 2 / 3


@pytest.mark.parametrize(
    ("call", "error", "match"),
    [
        (lambda: PacketFormat("8psk"), ValueError, "modulation must be one of"),
        (lambda: PacketFormat(code_rate=1), ValueError, "code_rate must be between"),
        (lambda: PacketFormat(code_rate=None), TypeError, "code_rate"),
        (lambda: PacketFormat(samples_per_symbol=1), ValueError, "samples_per_symbol"),
        (lambda: PacketFormat().modulate(b"", 0), ValueError, "between 1 and 4096 bytes"),
        (lambda: PacketFormat().modulate(bytes(4097), 0), ValueError, "4096 bytes"),
        (lambda: PacketFormat().modulate("text", 0), TypeError, "encode"),
        (lambda: PacketFormat().modulate(5, 0), TypeError, "payload must be bytes"),
        (lambda: PacketFormat().modulate([256], 0), ValueError, "from 0 to 255"),
        (lambda: PacketFormat().modulate(b"a", 256), ValueError, "sender"),
    ],
)
def test_bad_arguments_are_named(call, error, match):
    with pytest.raises(error, match=match):
        call()
