"""Each step of the kernel against its NumPy reference, on every instruction set."""

import copy
import re
from pathlib import Path

import numpy as np
import pytest

from jedadmm import PacketFormat, _kernel
from jedadmm._packets import constants, header, noise
from jedadmm._packets.layout import layout
from jedadmm._packets.native import NativeSteps
from jedadmm._packets.pulse import SPAN, Sync
from jedadmm._packets.scene import Scene
from jedadmm._packets.steps import Steps
from jedadmm._packets.track import Track, blank_rows

CASES = [("qpsk", 2, 4, 100), ("bpsk", 3, 1, 200), ("64qam", 4, 3, 100)]


@pytest.fixture(params=_kernel.instruction_sets())
def variant(request):
    return request.param


@pytest.fixture(params=CASES, ids=str)
def both(request, variant):
    """The reference and the kernel on copies of a collision, its first burst, and a blank track."""
    modulation, step, antennas, length = request.param
    fmt = PacketFormat(modulation, samples_per_symbol=step)
    scene = Scene(fmt, antennas, min(antennas, 2), 22, payload_len=length, echo_symbols=0.3, seed=3)
    y, (burst, *_) = scene.read(2 * scene.burst_len // 256 * 256)
    head = fmt._header(length, burst.sender)
    shape, sync = layout(head), Sync(burst.sample + SPAN * step / 2, burst.frequency_offset, 1e-5)
    rows = blank_rows(shape.known_symbols(head), shape.data)
    track = Track(sync, rows, shape.constellation, shape.code.coded_bits)
    return Steps(step, y), NativeSteps(step, y.copy(), variant), burst, track


def test_the_constants_are_in_the_kernels_order():
    text = (Path(__file__).parents[2] / "lib" / "packets" / "job.h").read_text("utf-8")
    names = re.search(r"struct PacketConstants {\s*double ([^;]*);", text)[1]
    assert re.findall(r"\w+", names.upper()) == list(constants.KERNEL)


def test_condition_and_noise(both):
    *sides, _, _ = both
    end = sides[0].y.shape[1]
    for steps in sides:
        steps.y += 0.5 - 0.2j
        steps.y[0, 300:303] = np.nan, 1j * np.inf, -1e35
        steps.y[-1, 512:800] = 0
        assert steps.condition(0, end) == 3
    np.testing.assert_allclose(sides[1].y, sides[0].y, atol=1e-4)
    assert abs(sides[0].y[:, -256:].mean()) < 0.02
    expected, got = (steps.noise_power(end % noise.BLOCK, end) for steps in sides)
    assert got == pytest.approx(expected, rel=1e-3)


def test_search_and_acquire(both):
    reference, kernel, _, track = both
    found = [steps.search(-7, track.segments, 24) for steps in (reference, kernel)]
    assert found[1].tallest == pytest.approx(found[0].tallest, rel=1e-3)
    expected, got = ([(height, *sync) for height, sync in side.candidates] for side in found)
    assert min(abs(start - track.sync.start) for _, start, _, _ in expected) < 2
    np.testing.assert_allclose(got, expected, rtol=1e-3, atol=1e-5)
    assert kernel.acquire(track.sync) == pytest.approx(reference.acquire(track.sync), rel=1e-3)


def assert_alike(got, expected):
    np.testing.assert_allclose(got.rows, expected.rows, atol=0.02)
    np.testing.assert_allclose(got.llr, expected.llr, rtol=0.01, atol=0.2)
    assert (np.abs(np.subtract(got.sync, expected.sync)) <= (2e-3, 0, 1e-6)).all()
    assert (got.noise, got.information) == pytest.approx(
        (expected.noise, expected.information), rel=0.01
    )


@pytest.mark.parametrize(("reach", "models"), [(0, 1), (2, 3)])
def test_demodulate_give_and_cancel(both, reach, models):
    reference, kernel, _, track = both
    for segments in 4, 6, track.segments, track.segments:
        twin = copy.deepcopy(track)
        reference.demodulate(track, segments, reach, models)
        kernel.demodulate(twin, segments, reach, models)
        assert_alike(twin, track)
    twin, before = copy.deepcopy(track), reference.y.copy()
    reference.give(track, track.llr)
    kernel.give(twin, track.llr)
    assert_alike(twin, track)
    assert kernel.cancel(track) == pytest.approx(reference.cancel(track), rel=1e-3)
    assert np.linalg.norm(kernel.y - reference.y) < 1e-3 * np.linalg.norm(before - reference.y)


def test_viterbi(both):
    reference, kernel, _, _ = both
    for llr in np.random.default_rng(0).standard_normal((5, header.CODED_BITS), np.float32):
        assert kernel.viterbi(llr) == reference.viterbi(llr)
