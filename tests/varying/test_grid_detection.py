import pickle

import numpy as np
import pytest
from grids import FAST, ber, dmrs, overlaid, scattered, send

from jedadmm import Interferer, Receiver, ResourceGrid

QAM = ResourceGrid.comb(4, modulation="16qam")


@pytest.mark.parametrize(
    ("name", "most"), [("4x2-slow_16dB", 1.2), ("8x4-fast_14dB", 1.31), ("8x8-slow_11dB", 1.42)]
)
def test_sionnas_slots_beside_k_best_with_the_true_channel(name, most, measured_data):
    with np.load(measured_data / "grids" / f"{name}.npz") as file:
        slots = dict(file)
    modulation = {2: "qpsk", 4: "16qam"}[int(slots["bits_per_symbol"])]
    grid = ResourceGrid(slots["pilots"].transpose(1, 2, 0), ~slots["pilot_mask"].T, modulation)
    found = Receiver(grid).detect(slots["y"].transpose(0, 2, 3, 1))
    theirs = dict(zip(slots["receivers"], slots["errors"].sum(1), strict=True))
    assert (found.bits != slots["bits"]).sum() <= most * theirs["true+kbest"] < theirs["cov+kbest"]


@pytest.mark.parametrize(
    ("grid", "antennas", "snr_db", "channel", "most"),
    [
        (QAM, 8, 14, FAST, 6.4e-3),
        (ResourceGrid.comb(4, 96, 14, [2], "16qam"), 8, 14, FAST | {"doppler": 0.0036}, 6.6e-3),
        (ResourceGrid.comb(8), 8, 10, FAST, 1e-2),
        (ResourceGrid.comb(1, 24, 7, [0], "bpsk"), 2, 0, FAST | {"delay_spread": 0.2}, 7.9e-2),
        (
            ResourceGrid.comb(2, 300, modulation="64qam"),
            4,
            20,
            FAST | {"delay_spread": 2.7},
            6.1e-3,
        ),
        (dmrs(modulation="16qam"), 8, 14, FAST, 6.4e-3),
        (dmrs(8, double=True), 12, 8, FAST, 7.8e-3),
        (scattered(), 4, 7, FAST, 9.1e-3),
        (overlaid(), 6, 7, FAST, 8e-3),
    ],
    ids=["comb", "one symbol", "8x8", "tiny", "tiles", "dmrs", "double", "scattered", "overlaid"],
)
def test_errors_and_llrs_on_any_pattern(grid, antennas, snr_db, channel, most):
    sent = send(grid, antennas, snr_db, 1 + 30_000 // (grid.data_elements * grid.users), **channel)
    found, baseline = Receiver(grid).detect(sent.y), Receiver(grid, "lmmse").detect(sent.y)
    assert 3e-4 < ber(found, sent) <= most
    assert ber(found, sent) < 0.85 * ber(baseline, sent)
    assert np.mean(1 / (1 + np.exp(np.abs(found.llr)))) == pytest.approx(ber(found, sent), rel=0.3)
    assert found.noise_var[found.valid].mean() == pytest.approx(sent.noise_var, rel=0.12)


@pytest.mark.parametrize(("modulation", "snr_db"), [("16qam", 30), ("256qam", 40)])
def test_there_is_no_floor(modulation, snr_db):
    grid = ResourceGrid.comb(4, modulation=modulation)
    sent = send(grid, 8, snr_db, 4, **FAST)
    found = Receiver(grid).detect(sent.y)
    assert ber(found, sent) == 0
    assert found.reliable.all()
    error = np.mean(np.abs(found.channel - sent.channel) ** 2)
    assert error < 0.3 * sent.noise_var
    assert found.snr_db.mean() == pytest.approx(snr_db, abs=1)


@pytest.mark.parametrize("delay", [-0.12, 0.15, 0.3])
def test_the_delay_window_follows_a_late_or_early_user(delay):
    grid = ResourceGrid.comb(2, modulation="16qam")
    sent = send(grid, 4, 22, 3, **FAST)
    alone = send(grid, 4, 300, 3, user_power_db=[0, -200], **FAST).y
    ramp = np.exp(-2j * np.pi * delay * np.arange(96))[:, None, None]
    found = Receiver(grid).detect(sent.y - alone + alone * ramp)
    assert ber(found, sent) <= 2 * ber(Receiver(grid).detect(sent.y), sent) + 2e-4


@pytest.mark.parametrize(
    ("interferers", "channel", "most"),
    [
        (Interferer(20), {}, 4e-4),
        (Interferer(0), FAST, 1.3e-3),
        (Interferer(20), FAST, 4e-3),
        (Interferer(10, bandwidth=0.05), FAST, 5.5e-3),
        (Interferer(10, "tone"), FAST, 4.4e-3),
    ],
    ids=["flat", "moving", "strong", "narrow", "tone"],
)
def test_interferers_are_nulled(interferers, channel, most):
    sent = send(QAM, 8, 18, 3, interferers=interferers, **channel)
    found = Receiver(QAM).detect(sent.y)
    assert ber(found, sent) <= most
    inr_db = 10 * np.log10(np.mean(10 ** (found.inr_db / 10)))
    assert inr_db == pytest.approx(18 + interferers.power_db, abs=3)


def test_antennas_of_unequal_gain_and_a_dead_one_cost_nothing():
    sent = send(QAM, 8, 15, 4, **FAST)
    gains = np.array([1, 0.2, 3, 1, 0.5, 2, 1, 0], np.float32)[:, None]
    uneven, even = Receiver(QAM).detect(sent.y * gains), Receiver(QAM).detect(sent.y[:, :, :7])
    assert ber(uneven, sent) < 1.2 * ber(even, sent)


def test_feedback_decodes_what_one_round_cannot():
    grid = ResourceGrid.comb(8, code_rate=1 / 2)
    sent = send(grid, 8, 4.3, 4, **FAST)
    once, fed_back = (Receiver(grid, effort=effort).detect(sent.y) for effort in (0, 2))
    assert fed_back.crc_ok.mean() > 0.9
    assert once.crc_ok.mean() < 0.6
    for found in once, fed_back:
        assert np.array_equal(found.payload, sent.payload * found.crc_ok[..., None])


def test_silent_users_are_told_and_do_no_harm():
    grid = ResourceGrid.comb(4, code_rate=1 / 2)
    sent = send(grid, 4, 12, 4, user_power_db=[0, -200, 0, -200], **FAST)
    found = Receiver(grid).detect(sent.y)
    assert found.active.tolist() == found.crc_ok.tolist() == [[True, False, True, False]] * 4


def test_frequency_offsets_are_followed_and_reported():
    grid, offsets = ResourceGrid.comb(2), np.array([0.015, -0.01])
    sent = send(grid, 4, 300, 2)
    turned = sent.channel @ (
        grid.frame(sent.symbols) * np.exp(2j * np.pi * offsets[:, None] * np.arange(14))
    )
    noise = np.random.default_rng(0).normal(0, 0.05, (*turned.shape, 2)) @ [1, 1j]
    found = Receiver(grid, track_phase=True).detect(turned + noise)
    assert ber(found, sent) == 0
    np.testing.assert_allclose(found.frequency_offset, [offsets] * 2, atol=5e-4)


@pytest.mark.parametrize("fault", ["too fast", "not smooth"])
def test_a_channel_past_the_pilots_is_flagged(fault):
    sent = send(QAM, 8, 25, 3, **FAST | {"doppler": 0.12 * (fault == "too fast")})
    turns = np.random.default_rng(0).random((96, 8, 1)) * (fault == "not smooth")
    found = Receiver(QAM).detect(sent.y * np.exp(2j * np.pi * turns))
    lost = (found.bits != sent.bits).mean(-1) > 0.1
    assert lost.sum() > 6
    assert not found.reliable[lost].any()


def test_one_pilot_symbol_serves_a_long_frame_that_moves():
    grid = ResourceGrid.comb(4, 48, 70, [0])
    sent = send(grid, 8, 10, 3, delay_profile="tdl-a", delay_spread=0.5, doppler=1 / 70)
    found = Receiver(grid).detect(sent.y)
    assert ber(found, sent) < 1e-3
    assert found.reliable.all()


def test_a_frame_does_not_depend_on_the_others_or_on_its_gain():
    y = send(QAM, 6, 16, 4, **FAST).y
    y[1], y[2, 40, 0, 5] = 0, np.nan
    receiver = pickle.loads(pickle.dumps(Receiver(QAM, threads=2)))
    together = receiver.detect(y)
    for frame, gain in enumerate([2.0**-90, 1, 1, 2.0**70]):
        assert np.array_equal(receiver.detect(y[frame] * gain).llr, together.llr[frame])
    assert together.valid.sum(1).tolist() == [96, 0, 95, 96]
    assert not together.llr[1].any()
    assert not together.llr[2].reshape(4, 12, 96, 4)[:, :, 40].any()
    assert not (together.reliable[1] | together.active[1]).any()
    assert together.reliable[[0, 3]].all()
