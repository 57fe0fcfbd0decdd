"""The PDU format, and the accounting of what is lost."""

import numpy as np
import pytest

from jedadmm._coding.segmentation import MIN_PAYLOAD_LEN, NUMBERS, Reassembler, split


def join(payloads):
    """The PDUs, the count of those lost, and the kinds of warning. None is a packet that failed."""
    kinds, pdus = [], []
    reassembler = Reassembler(lambda kind, _: kinds.append(kind))
    for payload in payloads:
        if payload is None:
            reassembler.miss(sent=True)
        elif pdu := reassembler.add(payload):
            pdus.append(pdu.data)
    reassembler.abandon()
    assert reassembler.received == len(pdus)
    return pdus, reassembler.lost, kinds


def stream(pdus, payload_len=20, session=7, first=0):
    return [p for n, data in enumerate(pdus, first) for p in split(data, payload_len, session, n)]


def test_version_1_is_pinned():
    payloads = [
        bytes.fromhex(text)
        for text in ("30abcdef01020300000c87ef48656c6c", "216f2c20776f726c6409e0d32a000000")
    ]
    assert list(split(b"Hello, world", 16, 0xABCDEF, 0x010203)) == payloads
    assert join(payloads)[0] == [b"Hello, world"]


@pytest.mark.parametrize("payload_len", [MIN_PAYLOAD_LEN, 17, 60])
def test_every_length_comes_back(payload_len):
    pdus = [bytes(range(length)) for length in range(1, 256)]
    payloads = stream(pdus, payload_len)
    assert {len(payload) for payload in payloads} == {payload_len}
    assert join(payloads) == (pdus, 0, [])


@pytest.mark.parametrize("seed", range(30))
def test_each_pdu_arrives_whole_or_is_counted(seed):
    rng = np.random.default_rng(seed)
    pdus = [rng.bytes(length) for length in rng.integers(1, rng.choice([5, 50, 900]), 60)]
    heard, expected, loss = [], [], rng.choice([0.01, 0.1, 0.6])
    for number, data in enumerate(pdus):
        payloads = stream([data], first=number)
        kept = rng.random(len(payloads)) > (loss if number < len(pdus) - 1 else -1)
        expected += [data] * bool(kept.all())
        # A loss is a packet that failed, or a frame that was never seen.
        heard += [p if k else None for p, k in zip(payloads, kept, strict=True) if k or seed % 2]
    assert join(heard)[:2] == (expected, len(pdus) - len(expected))


def test_fragments_of_different_pdus_never_join():
    one, two = (stream([bytes(300)], session=session) for session in (1, 2))
    assert join(one[:5] + two[5:])[:2] == ([], 1)


def test_the_sequence_number_wraps():
    reassembler = Reassembler(lambda *_: None)
    reassembler.add(*stream([b"a"], first=NUMBERS - 2))
    before = reassembler.lost
    assert reassembler.add(*stream([b"b"], first=NUMBERS + 1)) == (b"b", 1)
    assert reassembler.lost - before == 2


def test_a_repeat_is_dropped_but_a_restart_is_not():
    pdus = [b"short", bytes(100)]
    assert join(stream(pdus) * 2) == (pdus, 0, ["repeat"] * 2)
    assert join(stream(pdus) + stream(pdus, session=8)) == (pdus * 2, 0, [])


def test_other_payloads_give_a_warning_and_no_pdu():
    rng = np.random.default_rng(0)
    pdus, lost, kinds = join(rng.bytes(20) for _ in range(5000))
    assert (pdus, lost) == ([], 1)
    assert "version" in kinds
