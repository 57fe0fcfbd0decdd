"""The synchroniser's loops in each variant, against their NumPy references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jedadmm import _kernel
from jedadmm._kernel.radio import HOPS, RUN
from jedadmm._radio.loops.line_sums import line_sums
from jedadmm._radio.loops.matched_filter import matched_filter
from jedadmm._radio.loops.mismatch import mismatch
from jedadmm._radio.loops.search import contrast, covariances, decimate
from jedadmm._radio.loops.spectra import means, profiles, spectra
from jedadmm._signal.channels import complex_normal

SAMPLES = 3000
SIZES = {"antennas": st.integers(1, 19), "count": st.integers(1, 5), "seed": st.integers(0, 999)}
LENGTHS = st.sampled_from([8, 24, 64, 72, 88, 96, 128, 200, 208])  # with odd and prime factors


def check(loop, *arguments, tolerance=1e-4):
    expected = loop.__wrapped__(*arguments)
    assert np.linalg.norm(expected) > 0
    for name in _kernel.instruction_sets():
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("JEDADMM_INSTRUCTION_SET", name)
            found = loop(*arguments)
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected), name


def draw(antennas, count, seed):
    """A generator, samples, and each burst's DC and carrier offset."""
    rng = np.random.default_rng(seed)
    y, dc = complex_normal(rng, (SAMPLES, antennas)), complex_normal(rng, (count, antennas))
    return rng, y, dc, rng.uniform(-0.1, 0.1, count)


@given(**SIZES, length=LENGTHS, windows=st.integers(1, 7))
def test_spectra_and_means(antennas, count, seed, length, windows):
    rng, y, dc, frequency = draw(antennas, count, seed)
    starts = rng.integers(0, SAMPLES - length + 1, (count, windows))
    starts[-1, -1], y[starts[0, 0] + 1, 0] = SAMPLES - length, np.nan
    bins = rng.permutation(np.arange(-length // 2, length // 2))[: rng.integers(1, length)]
    phase, advance = rng.uniform(-50, 50, starts.shape), rng.uniform(-0.1, 0.1, starts.shape)
    weights = complex_normal(rng, bins.shape)
    check(spectra, y, starts, length, bins, weights, dc, frequency, phase, advance, True)
    check(means, y, starts[:, 0], length)


@given(**SIZES, length=LENGTHS, groups=st.integers(1, 4))
def test_profiles_and_line_sums(antennas, count, seed, length, groups):
    rng = np.random.default_rng(seed)
    bins = np.arange(1 - length // 2, length // 2)
    lines = complex_normal(rng, (count, antennas, len(bins)))
    check(profiles, lines, bins, np.arange(len(bins)) % groups, length)
    weights = complex_normal(rng, (len(bins), 3 * groups))
    check(line_sums, lines, bins, rng.uniform(-0.5, 0.5, count), weights)


@given(**SIZES, step=st.integers(2, 5), taps=st.integers(2, 40), runs=st.integers(1, 30))
def test_matched_filter(antennas, count, seed, step, taps, runs):
    rng, y, dc, frequency = draw(antennas, count, seed)
    strides = rng.integers(1, RUN * step + 3, (count, runs))
    phases, sizes = rng.integers(0, 9, (count, runs)), rng.integers(1, RUN + 1, runs)
    pulses = rng.standard_normal((9, taps), np.float32)
    check(matched_filter, y, strides.cumsum(1), phases, sizes, pulses, step, dc, frequency)


@given(**SIZES, length=st.integers(1, 50), every=st.integers(1, 3))
def test_mismatch(antennas, count, seed, length, every):
    rng, y, dc, turns = draw(antennas, count, seed)
    check(mismatch, y, rng.integers(0, 2000, (count, 5)), length, 64, every, dc, 30 * turns)


@given(**SIZES, hop=st.integers(2, 9), by_beams=st.booleans())
def test_the_search(antennas, count, seed, hop, by_beams):
    rng, y, _, _ = draw(antennas, count, seed)
    starts, hops, period = rng.integers(0, 2000, count), 7 * HOPS, HOPS * hop
    y[starts[0] + 3 * period :][:period] = y[starts[0] + 2 * period :][:period] + y[:period]
    beams = complex_normal(rng, (count, antennas, antennas)) if by_beams else None
    check(decimate, y, rng.standard_normal(2 * hop + 1), hop)
    check(covariances, y, starts, hops * hop, period)
    crossings = (0, 1, -1) if by_beams else (0,)
    check(contrast, y, starts, hops, hop, beams, 1, crossings, tolerance=1e-3)


@pytest.mark.parametrize("start", [-1, SAMPLES - 63])
def test_a_window_outside_the_samples_is_refused(start):
    _, y, dc, turns = draw(3, 1, 0)
    one, starts, taps = np.zeros((1, 1)), np.array([[start]]), np.ones((1, 34), np.float32)
    for loop, *arguments in [
        (means, starts[0], 64),
        (spectra, starts, 64, np.arange(4), np.ones(4), dc, turns, one, one, True),
        (matched_filter, starts, 0 * starts, np.array([RUN]), taps, 2, dc, turns),
        (mismatch, starts, 32, 32, 1, dc, turns),
        (covariances, starts[0], 64, 8),
        (contrast, starts[0], 32, 2, None, 1, (0,)),
    ]:
        with pytest.raises(ValueError, match="inside the samples"):
            loop(y, *arguments)
