import pickle

import numpy as np
import pytest
from grids import dmrs, overlaid, scattered

from jedadmm import Receiver, ResourceGrid
from jedadmm._varying.ambiguity import delay_period

COMB = ResourceGrid.comb(2, 24)


def test_a_comb_gives_each_user_every_kth_subcarrier_at_k_times_the_energy():
    grid = ResourceGrid.comb(users=4, subcarriers=96, symbols=14, pilot_symbols=(2, 11))
    expected = np.zeros((96, 4, 14))
    for user in range(4):
        expected[user::4, user, [2, 11]] = 4
    np.testing.assert_allclose(np.abs(grid.pilots) ** 2, expected, atol=1e-5)
    assert np.array_equal(grid.data_mask, ~expected.any(1))
    assert grid.data_elements == 96 * 12


def test_data_goes_symbol_by_symbol_with_subcarriers_fastest():
    grid = scattered()
    symbols = np.arange(2 * grid.data_elements).reshape(2, -1) + 1j
    frame = grid.frame(symbols[None])[0]
    places = [(s, t) for t in range(14) for s in range(72) if grid.data_mask[s, t]]
    assert np.array_equal([frame[s, :, t] for s, t in places], symbols.T)
    assert np.array_equal(np.where(grid.data_mask[:, None], 0, frame), grid.pilots)


def changed(user, values):
    pilots = COMB.pilots.copy()
    pilots[:, user] = values
    return pilots


def half_without_a_user():
    grid = ResourceGrid.comb(2, 288)
    pilots = grid.pilots.copy()
    pilots[144:, 1] = 0
    return pilots, grid.data_mask


@pytest.mark.parametrize(
    ("pilots", "mask", "reason"),
    [
        (changed(1, 0), COMB.data_mask, "user 1 sends no pilot"),
        (changed(1, 2j * COMB.pilots[:, 0]), COMB.data_mask, "users 0 and 1 are linearly dep"),
        (np.ones((1, 3, 4)) * [1, 1, 0, 0], [[0, 0, 1, 1]], "3 users share only 2 pilot"),
        (*half_without_a_user(), "on subcarriers 144 to 239: user 1 sends no pilot"),
        (COMB.pilots, np.ones((24, 14), bool), "subcarrier 0 of symbol 2 has both"),
        (COMB.pilots, np.zeros((24, 14), bool), "no element for data"),
        (COMB.pilots, COMB.data_mask.T, r"data_mask must have shape \(24, 14\)"),
        (COMB.pilots[0], COMB.data_mask, "pilots must have shape"),
        (changed(0, np.nan), COMB.data_mask, "finite"),
        (np.broadcast_to(1, (10**6, 2, 14)), COMB.data_mask, "1 to 4,096 subcarriers"),
    ],
)
def test_a_bad_pattern_is_refused_with_the_reason(pilots, mask, reason):
    with pytest.raises(ValueError, match=reason):
        ResourceGrid(pilots, mask)


@pytest.mark.parametrize(
    ("grid", "period"),
    [
        (ResourceGrid.comb(1), 1),
        (ResourceGrid.comb(4), 1 / 4),
        (ResourceGrid.comb(8, 600), 1 / 8),
        (dmrs(), 1 / 4),
        (dmrs(8, double=True), 1 / 4),
        (overlaid(), 1),
    ],
)
def test_the_delays_that_pilots_resolve(grid, period):
    assert delay_period(grid) == pytest.approx(period, abs=2e-3)


@pytest.mark.parametrize("algorithm", ["jed-am", "jed-admm", "jed-u-admm"])
def test_the_papers_algorithms_are_refused_with_the_reason(algorithm):
    with pytest.raises(ValueError, match="one channel matrix for a block"):
        Receiver(COMB, algorithm)


def test_samples_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"\(\.\.\., 24, antennas, 14\)"):
        Receiver(COMB).detect(np.ones((14, 24, 4)))


def test_a_grid_is_a_value():
    assert pickle.loads(pickle.dumps(COMB)) == COMB != ResourceGrid.comb(2, 24, modulation="bpsk")
    with pytest.raises(AttributeError, match="make a new one"):
        COMB.users = 3
    with pytest.raises(ValueError, match="read-only"):
        COMB.pilots[0] = 0
