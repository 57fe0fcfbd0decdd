"""Grids on the OFDM waveform, and bursts within which the channel moves."""

import numpy as np
import pytest
from grid_patterns import comb, irregular, random_bits
from radio_links import impaired, propagate, receive, transmit

import jedadmm
from jedadmm import FrameFormat, ResourceGrid
from jedadmm._radio import ofdm
from jedadmm._radio.ofdm import Ofdm
from jedadmm._radio.on_air import detect_on_air
from jedadmm._radio.single_carrier import SingleCarrier

MULTIPATH = {"delay_profile": "tdl-a", "delay_spread": 0.7}


def sent(fmt, frames, *numerology):
    wave, bits = Ofdm(fmt, *numerology), random_bits(fmt, frames)
    return wave, bits, transmit(wave, bits)


def detect(wave, reception):
    receiver = jedadmm.Receiver(wave.fmt, track_phase=True)
    return detect_on_air(receiver, reception.y, wave, [f.user_offsets for f in reception.found])


@pytest.mark.parametrize("cp_len", [9, 16])
@pytest.mark.parametrize("delay", [[3, 3], [0, 6]])
def test_the_paths_lie_about_a_fifth_of_the_prefix_wherever_the_window_is(cp_len, delay):
    wave, bits, x = sent(comb(), 3, 64, cp_len)
    y = receive(wave, propagate(wave, x, 4, 40, start=77, delay=delay)).y
    h = y @ np.linalg.pinv(wave.fmt.frame(wave.fmt.modulate(bits)))
    found = -np.angle(np.sum(h[:, 1:24] * h[:, :23].conj(), (1, 2))) * 64 / (2 * np.pi)
    assert found[:, 1] - found[:, 0] == pytest.approx([delay[1] - delay[0]] * 3, abs=0.05)
    assert found[:, 0].max() - 0.55 < round(cp_len / 5) < found[:, 1].min() + 0.55


@pytest.mark.parametrize("users", [1, 2, 4, 8])
def test_neither_a_combs_pilots_nor_constant_data_add_up_to_a_spike(users):
    grid = ResourceGrid.comb(users, 192, 6, (0, 1, 2, 3))
    samples = transmit(Ofdm(grid, 256), np.zeros_like(random_bits(grid, 1)))
    assert np.abs(samples).max() < 3.2


def test_a_prefix_longer_than_the_pilots_resolve_is_named_once(caplog):
    ofdm._warn_of_aliasing.cache_clear()
    Ofdm(comb(4), 64, 15)
    assert not caplog.records
    Ofdm(comb(8), 64, 16), Ofdm(comb(8), 64, 16)
    [message] = caplog.messages
    assert "only within 8 of the FFT's 64 samples, but cp_len allows 16" in message


@pytest.mark.parametrize("delay", [[0, 0, 0, 0], [0, 4, 8, 12], [11, 0, 0, 0], [0, 11, 11, 11]])
def test_users_spread_over_a_prefix_that_gets_no_warning_are_received(delay):
    wave, bits, x = sent(comb(4), 4, 64, 12)
    y = propagate(wave, x, 8, 25, start=50, delay=delay, frequency_offset=0.004)
    assert np.array_equal(detect(wave, receive(wave, y)).bits, bits)


@pytest.mark.parametrize(
    "fmt", [irregular(), FrameFormat(2, 12, subcarriers=48)], ids=["grid", "frame"]
)
def test_bursts_are_found_though_the_channel_moves_within_them(fmt):
    wave, _, x = sent(fmt, 9)
    wave.allow_motion(True)
    doppler = 0.6 / (fmt.frame_len * wave.step_chips)
    y = propagate(wave, x, 4, 15, doppler=doppler, frequency_offset=0.003, **MULTIPATH)
    reception = receive(wave, y[wave.burst_len - 50 :])
    assert (reception.good, reception.log) == (list(range(1, 9)), [])
    offsets = np.array([frame.carrier_offset for frame in reception.found])
    assert np.abs(offsets - 0.003).max() < doppler


def test_fading_is_not_taken_for_the_carrier_offsets_of_a_single_carrier():
    wave, doppler = SingleCarrier(FrameFormat(4, 512)), 1 / 1100
    wave.allow_motion(True)
    x = transmit(wave, random_bits(wave.fmt, 12))
    found = receive(wave, propagate(wave, x, 8, 15, doppler=doppler, frequency_offset=0.002)).found
    errors = np.array([np.add(f.carrier_offset, f.user_offsets) - 0.002 for f in found])
    assert errors.shape == (12, 4)
    assert np.sqrt(np.mean(errors**2)) < 0.4 * doppler


@pytest.mark.parametrize("lost", [5, 80, 700])
def test_lost_samples_still_show_while_the_channel_moves(lost):
    wave, _, x = sent(comb(), 5)
    y = propagate(wave, x, 4, 20, doppler=4e-4, **MULTIPATH)
    first = 2 * wave.burst_len + 900
    reception = receive(wave, np.delete(y, np.s_[first : first + lost], axis=0))
    assert (reception.good, reception.lost) == ([0, 1, 3, 4], [2])


def test_faults_of_the_array_are_still_corrected_on_a_grid():
    wave, bits, x = sent(comb(), 4)
    y = propagate(wave, x, 4, 25, start=300, **MULTIPATH)
    reception = receive(wave, impaired(y, lags={1: 90}, swapped=[2], offsets={3: 0.003}))
    assert sorted(line[:9] for line in reception.log) == ["antenna 1", "antenna 2", "antenna 3"]
    assert np.array_equal(detect(wave, reception).bits, bits)


def test_what_needs_a_frame_format_refuses_a_grid(tmp_path):
    with pytest.raises(ValueError, match="grid of subcarriers, so it needs the OFDM waveform"):
        SingleCarrier(comb())
    with pytest.raises(TypeError, match="does not run on a ResourceGrid"):
        jedadmm.train(comb(), jedadmm.ChannelModel(4, 2), tmp_path / "model.pt")
