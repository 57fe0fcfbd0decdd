"""Coded formats, from `encode` to `Detection.payload`."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

from jedadmm import ChannelModel, FrameFormat, Receiver, simulate_frames
from jedadmm._algorithms import REGISTRY
from jedadmm._signal.frame import describe, from_description


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("subcarriers", [None, 3])
@pytest.mark.parametrize("algorithm", REGISTRY)
def test_every_algorithm_gives_the_payload(algorithm, subcarriers, backend):
    fmt = FrameFormat(2, 64, subcarriers=subcarriers, code_rate=1 / 2)
    sent = simulate_frames(fmt, ChannelModel(8, 2), 12, 4)
    sent.y[1] = 0
    out = Receiver(fmt, algorithm, backend=backend).detect(sent.y)
    assert out.crc_ok.tolist() == [[True] * 2, [False] * 2, [True] * 2, [True] * 2]
    assert np.array_equal(out.payload, sent.payload * out.crc_ok[..., None])


@pytest.mark.parametrize("modulation", ["bpsk", "16qam", "256qam"])
@pytest.mark.parametrize("lead", [(), (0,), (2, 3)])
def test_leading_axes_are_kept(lead, modulation):
    fmt = FrameFormat(2, 40, modulation, subcarriers=4, code_rate=3 / 4)
    payload = np.random.default_rng(0).integers(0, 256, (*lead, 2, fmt.payload_len), np.uint8)
    out = Receiver(fmt).detect(np.eye(3, 2) @ fmt.frame(fmt.modulate(fmt.encode(payload))))
    assert out.crc_ok.shape == (*lead, 2)
    assert np.array_equal(out.payload, payload)


def test_coded_bits_run_over_subcarriers_and_then_time():
    wide = FrameFormat(2, 32, subcarriers=4, code_rate=1 / 2)
    long = FrameFormat(2, 128, code_rate=1 / 2)
    payload = np.random.default_rng(0).integers(0, 256, (2, 12), np.uint8)
    assert np.array_equal(np.hstack(list(wide.encode(payload))), long.encode(payload))


def test_noise_gives_no_payload():
    fmt = FrameFormat(2, 128, code_rate=1 / 2)
    out = Receiver(fmt).detect(simulate_frames(fmt, ChannelModel(4, 2), -20, 20).y)
    assert not out.crc_ok.any()
    assert not out.payload.any()


def test_without_a_code_there_are_no_packets():
    fmt = FrameFormat(2, 16)
    sent = simulate_frames(fmt, ChannelModel(4, 2), 10, 1)
    out = Receiver(fmt).detect(sent.y)
    assert fmt.payload_len is sent.payload is out.payload is out.crc_ok is None
    assert "code_rate" not in describe(fmt)
    with pytest.raises(ValueError, match="code_rate"):
        fmt.encode(np.zeros((2, 1), np.uint8))


def test_the_code_is_part_of_the_format():
    fmt = FrameFormat(2, 512, code_rate=Fraction(1, 2))
    assert fmt == from_description(describe(fmt)) == pickle.loads(pickle.dumps(fmt))
    assert fmt not in (FrameFormat(2, 512), FrameFormat(2, 512, code_rate=2 / 3))
    assert repr(fmt).endswith("code_rate=0.5)")


def test_a_receiver_follows_assignments_to_its_format():
    fmt = FrameFormat(2, 512, code_rate=1 / 2)
    receiver = Receiver(fmt)
    for name, value, length in [("users", 2, 60), ("code_rate", 0.75, 92), ("data_len", 64, 8)]:
        setattr(fmt, name, value)
        sent = simulate_frames(fmt, ChannelModel(8, 2), 20, 1)
        assert fmt.payload_len == length
        assert np.array_equal(receiver.detect(sent.y).payload, sent.payload)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"code_rate": 1}, "between 1/3 and 8/9"),
        ({"code_rate": 0}, "between 1/3 and 8/9"),
        ({"code_rate": "half"}, "code_rate must be a real number"),
        ({"code_rate": 0.5, "data_len": 39}, "data_len is too short.* 40 symbols"),
    ],
)
def test_a_wrong_code_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FrameFormat(2, **options)


@pytest.mark.parametrize("payload", [np.zeros((3, 60), np.uint8), np.zeros((2, 59), int), b"text"])
def test_a_payload_of_the_wrong_shape_is_refused(payload):
    with pytest.raises(ValueError, match=r"\(\.\.\., 2, 60\)"):
        FrameFormat(2, code_rate=1 / 2).encode(payload)
