"""Nothing reaches the kernel that it would read past or misread."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from links import link

from jedadmm import ChannelModel, FrameFormat, Receiver, _kernel, simulate_frames
from jedadmm._kernel.job import Job, Template
from jedadmm._receiver import native
from jedadmm._receiver.detection import allocate, allocate_quality
from jedadmm._stages import constants
from jedadmm._stages.problem import SideInformation, Windows

both_backends = pytest.mark.parametrize("backend", ["native", "numpy"])
ORTHOGONAL = np.fft.fft(np.eye(6))[1:5]  # complex128
ASSIGNMENTS = [
    {"data_len": 20},
    {"data_len": 700},
    {"subcarriers": 3},
    {"pilots": ORTHOGONAL},
    {"pilots": np.asfortranarray(ORTHOGONAL, np.complex64)},
    {"pilots": np.eye(4).tolist()},
    {"users": 2},
    {"users": 6, "pilots": np.fft.fft(np.eye(6))},
    {"pilots": np.fft.fft(np.eye(6)), "users": 6},
]


@both_backends
@pytest.mark.parametrize("algorithm", ["auto", "jed-admm"])
@pytest.mark.parametrize("changes", ASSIGNMENTS, ids=lambda changes: "+".join(changes))
def test_a_receiver_follows_assignments_to_its_format(changes, algorithm, backend):
    fmt, before = link(12, 4, 25, 1, data_len=100)
    earlier = Receiver(fmt, algorithm, backend=backend)
    earlier.detect(before.y)
    for name, value in changes.items():
        setattr(fmt, name, value)
    fresh = FrameFormat(**{"users": 4, "data_len": 100, "pilots": fmt.pilots, **changes})
    assert fmt == fresh
    sent = simulate_frames(fresh, ChannelModel(12, fmt.users), 25, 2)
    expected = Receiver(fresh, algorithm, backend=backend).detect(sent.y)
    np.testing.assert_array_equal(expected.bits, sent.bits)
    for receiver in earlier, Receiver(fmt, algorithm, backend=backend):
        np.testing.assert_array_equal(receiver.detect(sent.y).equalized, expected.equalized)


@both_backends
def test_more_users_than_pilots_are_refused(backend):
    fmt, sent = link(8, 4, 25, 1, data_len=100)
    receiver = Receiver(fmt, backend=backend)
    receiver.detect(sent.y)
    fmt.users = 8
    for use in lambda: receiver.detect(sent.y), lambda: Receiver(fmt), lambda: fmt.frame([]):
        with pytest.raises(ValueError, match=r"fmt\.users is 8, but fmt\.pilots has shape"):
            use()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("users", 10**6),
        ("users", 2.0),
        ("data_len", -1),
        ("data_len", None),
        ("subcarriers", 0),
        ("pilots", "dft"),
        ("pilots", np.ones(4)),
        ("pilots", np.ones((4, 4))),
        ("pilots", np.eye(4) * 1e60),
    ],
)
def test_an_impossible_assignment_is_refused_and_changes_nothing(name, value):
    fmt = FrameFormat(4, 10)
    with pytest.raises((TypeError, ValueError), match=name):
        setattr(fmt, name, value)
    assert repr(fmt) == repr(FrameFormat(4, 10))


@pytest.fixture
def parts(monkeypatch):
    """What a sound job is made of."""
    fmt, sent = link(3, 2, 20, 2, "16qam", 24)
    monkeypatch.setattr(native, "Template", lambda *arguments: arguments)
    numbers, fixed, count = Receiver(fmt, "jed-u-admm", track_phase=True)._plan(3).template
    known = {"times": np.arange(26.0), "start_frequency": np.zeros((2, 2))}
    known["user_errors"], known["pilot_errors"], known["settled"] = allocate_quality(fmt, 2)
    outputs = vars(allocate(fmt, (2,), 3, True))
    outputs = {
        name: array for name, array in outputs.items() if hasattr(Job, name) and array is not None
    }
    return numbers, fixed, count, sent.y[:, None], {**known, **outputs}


def damaged(array):
    unaligned = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    yield np.zeros_like(array, np.complex128)
    yield array[..., :-1].copy()
    yield np.repeat(array, 2, -1)[..., ::2]
    if array.itemsize > 1:
        yield unaligned
        yield array.astype(array.dtype.newbyteorder())


def test_every_array_is_checked(parts):
    numbers, fixed, count, y, arrays = parts
    template = Template(numbers, fixed, count)
    template.job(y, arrays)
    for name, array in fixed.items():
        for wrong in *damaged(array), None:
            with pytest.raises(ValueError, match=f"needs {name}"):
                Template(numbers, {**fixed, name: wrong}, count)
    for wrong in damaged(y):
        with pytest.raises(ValueError, match="needs y"):
            template.job(wrong, arrays)
    for name in set(arrays) & {field for field, _ in _kernel.Job._fields_}:
        frozen = arrays[name].copy()
        frozen.flags.writeable = False
        unwritable = [] if name in ("times", "start_frequency") else [frozen, None]
        for wrong in *damaged(arrays[name]), arrays[name][:1], *unwritable:
            with pytest.raises(ValueError, match=f"needs {name}"):
                template.job(y, {**arrays, name: wrong})
    with pytest.raises(ValueError, match="labels of 4 bits"):
        Template(numbers, {**fixed, "labels": fixed["labels"] + 1}, count)


@pytest.mark.parametrize(
    "change",
    [
        {"users": 257},
        {"pilot_len": 1},
        {"level_count": 128},
        {"algorithm": 5},
        {"em_ep_iterations": 0},
        {"em_ep_length": 32},
        {"rounds": 1},
        {"paths": 12},
        {"few_passes": 1},
    ],
)
def test_every_size_is_checked(parts, change):
    numbers, fixed, count, *_ = parts
    with pytest.raises(ValueError, match=f"needs {next(iter(change))}"):
        Template({**numbers, **change}, fixed, count)


@pytest.mark.parametrize(
    ("length", "starts"),
    [(3, None), (3, [0] * 12), (3, [-1] * 12), (3, range(12)), (13, [0] * 12), (1, range(12))],
)
def test_windows_that_leave_the_frame_are_refused(length, starts):
    fmt = FrameFormat(2, 4, subcarriers=12)
    windows = Windows(length, starts and np.array(starts, np.int32))
    y, out = np.ones((1, 12, 3, 6), np.complex64), allocate(fmt, (1, 12), 3, False)
    template, quality = Receiver(fmt)._plan(3).template, allocate_quality(fmt, 1)
    with pytest.raises(ValueError, match="the kernel"):
        native.job(template, y, SideInformation(windows=windows), out, quality)


def test_both_languages_have_the_same_constants():
    assert set(_kernel.constant_names()) == {name for name in vars(constants) if name.isupper()}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_used_receiver_can_be_copied(clone):
    fmt, sent = link(4, 2, 25, 2, data_len=30)
    receiver = Receiver(fmt)
    receiver.detect(sent.y)
    receiver = clone(receiver)
    np.testing.assert_array_equal(receiver.detect(sent.y).bits, sent.bits)


def test_a_result_stays_whole_while_the_interpreter_exits():
    script = """
import atexit
def last():
    receiver.detect(sent.y[::-1]).llr.fill(0)
    print((found.llr == before).all())
atexit.register(last)  # before any finalizer's, and so run after them
import jedadmm
fmt = jedadmm.FrameFormat(4, 512)
sent = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(8, 4), 20, 8)
receiver = jedadmm.Receiver(fmt, "lmmse")
found = receiver.detect(sent.y)
before = found.llr.copy()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=60
    )
    assert done.stdout == "True\n", done.stderr
