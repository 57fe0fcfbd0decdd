"""Each variant that this processor runs, against the NumPy reference."""

import functools

import numpy as np
import pytest
from links import assert_agree, impaired

from jedadmm import ChannelModel, FrameFormat, Receiver, _kernel, simulate_frames
from jedadmm._algorithms import REGISTRY

# antennas, users, data_len, pilot_len, subcarriers, modulation, snr_db
SIZES = [
    (1, 1, 1, 1, None, "qpsk", 10),
    (3, 2, 5, 3, None, "16qam", 22),
    (4, 4, 100, 4, None, "qpsk", 12),
    (5, 7, 77, 7, None, "qpsk", 22),
    (7, 3, 531, 17, None, "16qam", 14),
    (12, 9, 64, 9, None, "64qam", 27),
    (19, 17, 131, 18, None, "qpsk", 11),
    (8, 2, 42, 2, 3, "16qam", 20),
    (7, 11, 45, 11, 2, "bpsk", 9),
    (51, 49, 24, 49, None, "qpsk", 12),
]
OPTIONS = {"blind": {}, "told": {"noise_var": 0.05}, "tracking": {"track_phase": True}}
NATIVE = [name for name, algorithm in REGISTRY.items() if algorithm.kernel_id is not None]


@functools.cache
def frames(size, tracking):
    antennas, users, data_len, pilot_len, subcarriers, modulation, snr_db = size
    fmt = FrameFormat(users, data_len, modulation, pilot_len=pilot_len, subcarriers=subcarriers)
    sent = simulate_frames(fmt, ChannelModel(antennas, users), snr_db, 2, seed=6)
    turn = np.linspace(-1, 1.2, users)[:, None] * np.arange(fmt.frame_len) / fmt.frame_len
    return fmt, impaired(fmt, sent, turn * tracking)


def each_variant(monkeypatch, fmt, y, tolerance=1e-3, **options):
    assert "baseline" in _kernel.instruction_sets()
    expected = Receiver(fmt, backend="numpy", **options).detect(y)
    for name in _kernel.instruction_sets():
        monkeypatch.setenv("JEDADMM_INSTRUCTION_SET", name)
        receiver = Receiver(fmt, backend="native", threads=2, **options)
        assert receiver.instruction_set == name
        assert_agree(receiver.detect(y), expected, tolerance)


@pytest.mark.parametrize("mode", OPTIONS)
@pytest.mark.parametrize("algorithm", NATIVE)
@pytest.mark.parametrize("size", SIZES, ids=lambda size: "x".join(map(str, size[:3])))
def test_agrees_with_the_reference(monkeypatch, size, algorithm, mode):
    fmt, y = frames(size, mode == "tracking")
    each_variant(monkeypatch, fmt, y, algorithm=algorithm, **OPTIONS[mode])


@pytest.mark.usefixtures("general_loop")
@pytest.mark.parametrize("mode", OPTIONS)
@pytest.mark.parametrize("size", [size for size in SIZES if size[1] <= 4], ids=str)
def test_the_general_loop_agrees_for_a_few_users(monkeypatch, size, mode):
    each_variant(monkeypatch, *frames(size, mode == "tracking"), **OPTIONS[mode])


@pytest.mark.parametrize("effort", [0, 1, 3, 4])
def test_every_effort_agrees(monkeypatch, effort):
    each_variant(monkeypatch, *frames(SIZES[3], False), effort=effort)


def test_distortion_unequal_antennas_and_bad_subcarriers_agree(monkeypatch):
    fmt = FrameFormat(2, 42, "16qam", subcarriers=6)
    sent = simulate_frames(fmt, ChannelModel(7, 2), 27, 2, seed=7)
    y = impaired(fmt, sent, distortion=0.02) * np.linspace(0.5, 2, 7)[:, None]
    y[0, 2], y[1, 4, 0, 0] = 0, np.nan
    each_variant(monkeypatch, fmt, y, track_phase=True)


@pytest.mark.parametrize("algorithm", NATIVE)
def test_users_that_send_alike_agree(monkeypatch, algorithm):
    fmt = FrameFormat(3, 100)
    sent = simulate_frames(fmt, ChannelModel(5, 3), 15, 2, seed=9)
    y = sent.y + sent.channel @ (fmt.frame(sent.symbols[:, [0, 0, 2]]) - fmt.frame(sent.symbols))
    each_variant(monkeypatch, fmt, y, algorithm=algorithm)


@pytest.mark.parametrize("levels", [2, 4, 16, 64])
def test_labels_in_any_order_agree(monkeypatch, levels):
    axis = np.arange(1 - levels, levels, 2)
    points = np.random.default_rng(8).permutation((axis[:, None] + 1j * axis).ravel())
    fmt = FrameFormat(3, 21, points)
    sent = simulate_frames(fmt, ChannelModel(4, 3), 10 + 6 * np.log2(levels), 2)
    # Single precision resolves the noise to about 1e-7 of the power, and here it is as low as 2e-5.
    each_variant(monkeypatch, fmt, sent.y, tolerance=1e-2 if levels == 64 else 1e-3)


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("JEDADMM_INSTRUCTION_SET", "mmx")
    with pytest.raises(ValueError, match="JEDADMM_INSTRUCTION_SET"):
        Receiver(FrameFormat())
