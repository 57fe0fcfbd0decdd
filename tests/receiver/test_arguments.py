import os
import subprocess
import sys

import numpy as np
import pytest
from links import link

from jedadmm import FrameFormat, Receiver
from jedadmm._algorithms import REGISTRY, Algorithm
from jedadmm._algorithms.jed_am import jed_am

FMT = FrameFormat(2, 10)


@pytest.mark.parametrize(
    "arguments",
    [
        {"fmt": 4},
        {"algorithm": "zf"},
        {"iterations": 0},
        {"iterations": 2.5},
        {"iterations": 10**9},
        {"penalty": 0},
        {"penalty": float("nan")},
        {"noise_var": -1},
        {"noise_var": float("inf")},
        {"noise_var": "0.1"},
        {"model": "net.pt", "algorithm": "lmmse"},
        {"track_phase": "false"},
        {"backend": "cuda"},
        {"backend": "torch"},
        {"threads": 0},
        {"effort": 5},
    ],
)
def test_impossible_settings_name_the_argument(arguments):
    with pytest.raises((TypeError, ValueError), match=next(iter(arguments))):
        Receiver(**{"fmt": FMT, **arguments})


@pytest.mark.parametrize(
    ("fmt", "shape", "cause"),
    [
        (FMT, (12,), "shape"),
        (FMT, (4, 11), r"\(\.\.\., antennas, 12\)"),
        (FMT, (0, 12), "antennas"),
        (FMT, (1025, 12), "antennas"),
        (FrameFormat(2, 10, subcarriers=3), (4, 12), "shape"),
        (FrameFormat(2, 10, subcarriers=3), (2, 4, 12), r"\(\.\.\., 3, antennas, 12\)"),
        (FrameFormat(2, 2**20), (1000, 2**20 + 2), "limit"),
    ],
)
def test_wrong_shapes_are_refused_before_allocating(fmt, shape, cause):
    with pytest.raises(ValueError, match=cause):
        Receiver(fmt).detect(np.broadcast_to(np.complex128(1), shape))


def test_text_is_no_input():
    with pytest.raises(TypeError, match="y must"):
        Receiver(FMT).detect("samples.bin")


@pytest.mark.parametrize(
    ("antennas", "users", "data_len"), [(256, 128, 160), (4, 2, 65536), (1024, 2, 16)]
)
def test_large_frames(antennas, users, data_len):
    fmt, sent = link(antennas, users, 22, 1, data_len=data_len)
    np.testing.assert_array_equal(Receiver(fmt, track_phase=True).detect(sent.y).bits, sent.bits)


def test_one_line_registers_an_algorithm(monkeypatch):
    monkeypatch.setitem(REGISTRY, "new", Algorithm(jed_am, 3))
    fmt, sent = link(6, 2, 25, 2, data_len=40)
    receiver = Receiver(fmt, "new")
    assert receiver.backend == "numpy"
    np.testing.assert_array_equal(receiver.detect(sent.y).bits, sent.bits)


def test_without_the_kernel_numpy_is_used_and_that_is_said_once(tmp_path):
    script = """
import sys, jedadmm
fmt = jedadmm.FrameFormat(2, 10)
print(jedadmm.Receiver(fmt).backend, jedadmm.Receiver(fmt, "jed-u-admm").backend)
print(sorted({"torch", "gnuradio", "matplotlib"} & set(sys.modules)))
jedadmm.Receiver(fmt, backend="native")
"""
    environment = {**os.environ, "JEDADMM_KERNEL": str(tmp_path / "missing.so")}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=60
    )
    assert done.stdout == "numpy numpy\n[]\n"
    assert done.stderr.count("NumPy backend") == 1
    assert "ImportError: the native kernel is not built" in done.stderr


def test_a_view_of_a_result_outlives_later_calls():
    fmt, sent = link(4, 4, 20, 16)
    receiver = Receiver(fmt, "lmmse")
    view = receiver.detect(sent.y).llr[3].T[::2].view(np.int32)
    before = view.copy()
    for _ in range(6):
        receiver.detect(sent.y[::-1]).llr.fill(0)
    np.testing.assert_array_equal(view, before)
