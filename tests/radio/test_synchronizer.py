"""Synchronisation on arrays: accuracy, false alarms, lost samples and hostile input."""

import hashlib

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from radio_links import KINDS, noise, propagate, random_bits, receive, sent, transmit, waveform

import jedadmm
from jedadmm._radio.link import Demodulator, Modulator, to_streams
from jedadmm._radio.samples import Filter

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("kind", KINDS)
ROUGH = {"start": 777, "delay": 0.4, "frequency_offset": 0.005, "ppm": 20}


def residual_db(wave, reception, bits):
    """What a constant channel leaves unexplained in the frames: noise and every error of ours."""
    fmt = wave.fmt
    x = fmt.frame(fmt.modulate(bits[reception.good])).astype(complex)
    y = reception.y[[frame.sample is not None for frame in reception.found]]
    left = np.mean(abs(y - y @ np.linalg.pinv(x) @ x) ** 2)
    return 10 * np.log10(left * fmt.frame_len / fmt.data_len)


@both
def test_the_bit_error_rate_is_within_half_a_decibel_of_perfect_synchronisation(kind):
    wave, bits, x = sent(kind, 40, data_len=512 if kind == "single-carrier" else 32)
    fmt = wave.fmt
    h = jedadmm.ChannelModel(8, 4).draw(np.random.default_rng(1), 1)[0]
    h /= np.sqrt(4 * np.mean(abs(h) ** 2))
    reception = receive(wave, propagate(wave, x, 8, 5, model=h, **ROUGH))
    assert reception.good == list(range(40))
    y = h @ fmt.frame(fmt.modulate(bits))
    y += noise(y.shape, 9) * 10 ** (-4.5 / 20)
    perfect = (jedadmm.Receiver(fmt).detect(y).bits != bits).sum()
    assert 1000 < reception.errors(fmt, bits, track_phase=True).sum() < perfect


@both
@pytest.mark.parametrize("snr_db", [0, 30])
def test_it_adds_almost_nothing_to_the_noise_and_reports_what_it_removed(kind, snr_db):
    wave, bits, x = sent(kind, 30)
    reception = receive(wave, propagate(wave, x, 8, snr_db, **ROUGH))
    assert reception.good == list(range(30))
    assert residual_db(wave, reception, bits) + snr_db == pytest.approx(0, abs=0.25)
    _, samples, offsets, clocks = np.transpose([frame[:4] for frame in reception.found])
    assert offsets.mean() == pytest.approx(0.005, abs=2e-7 if snr_db else 6e-6)
    assert clocks.mean() == pytest.approx(20e-6, abs=2e-6 if snr_db else 20e-6)
    expected = (777 + np.arange(30) * wave.burst_len) * (1 + 20e-6) + 16.4
    np.testing.assert_allclose(samples, expected, atol=0.2 if kind == "single-carrier" else 2)


@both
@pytest.mark.parametrize("ppm", [20, -150])
def test_long_frames_follow_the_clock(kind, ppm):
    wave, bits, x = sent(kind, 1, users=2, data_len=60_000 if kind == "single-carrier" else 1200)
    reception = receive(wave, propagate(wave, x, 4, 20, **{**ROUGH, "ppm": ppm}))
    assert residual_db(wave, reception, bits) == pytest.approx(-20, abs=0.15)


def test_a_long_stream_counts_past_the_wrap_in_flat_memory():
    wave, bits, x = sent("single-carrier", 2300, users=1, data_len=4)
    reception = receive(wave, propagate(wave, x, 2, 20, **ROUGH), piece=20_000)
    assert reception.good == list(range(2300))
    assert not reception.errors(wave.fmt, bits).any()
    assert len(reception.synchronizer._loop.buffer._store) < 60_000


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("single-carrier", {}),
        ("single-carrier", {"samples_per_symbol": 16, "data_len": 128}),
        ("ofdm", {}),
        ("ofdm", {"subcarriers": 300, "fft_len": 512, "cp_len": 36, "data_len": 4}),
    ],
)
@pytest.mark.parametrize(("offset", "dc"), [(0.0613, 0), (-0.0613, 2), (0.0625, 2), (-0.07, 0)])
def test_ordinary_crystals_cost_nothing_and_are_logged(kind, options, offset, dc):
    """The third offset puts DC exactly on a line of the preamble."""
    wave, bits, x = sent(kind, 2, **options)
    y = propagate(wave, x, 8, 20, start=50, ppm=25 * np.sign(offset), frequency_offset=offset)
    reception = receive(wave, y + dc * noise((8,)))
    assert reception.good == [0, 1]
    assert residual_db(wave, reception, bits) < -19.55
    assert [f"{offset:+.4f} cycles per sample" in line for line in reception.log] == [True]


@pytest.mark.parametrize(
    ("kind", "users", "options", "apart"),
    [
        ("single-carrier", 2, {}, 0.0049),
        ("single-carrier", 4, {}, 0.0049),
        ("single-carrier", 3, {"data_len": 10_000}, 0.0049),
        ("single-carrier", 2, {"samples_per_symbol": 3}, 0.0049),
        ("single-carrier", 4, {"samples_per_symbol": 4}, 0.0049),
        ("ofdm", 4, {}, 0.0002),
    ],
)
def test_each_users_own_offset_is_measured(kind, users, options, apart):
    wave, bits, x = sent(kind, 3, users=users, **options)
    offsets = 0.03 + apart * np.array([0, 1, 0.3, 0.55][:users])
    reception = receive(wave, propagate(wave, x, 8, 15, start=50, frequency_offset=offsets))
    assert (reception.good, len(reception.log)) == ([0, 1, 2], 1)
    found = [frame.carrier_offset + np.array(frame.user_offsets) for frame in reception.found]
    assert 2 * np.pi * wave.burst_len * abs(found - offsets).max() < 0.3  # radians a frame
    assert reception.residuals_db(bits).max() < -14.5


@pytest.mark.parametrize(("users", "antennas", "seed"), [(2, 2, 3), (2, 4, 0), (4, 8, 1)])
def test_users_that_cancel_in_the_correlation_lose_no_burst(users, antennas, seed):
    wave, _, x = sent("single-carrier", 6, 333, users=users, data_len=256, samples_per_symbol=4)
    offsets = 0.01 + 0.00245 * np.linspace(-1, 1, users)
    y = propagate(wave, x, antennas, 20, start=200, seed=seed, frequency_offset=offsets)
    assert receive(wave, y).good == list(range(6))


def test_a_lone_user_is_not_taken_at_a_wrong_whole_cycle():
    wave, _, x = sent("single-carrier", 1, data_len=64)
    options = {"user_power_db": [-100, 0, -100, -100], "frequency_offset": -0.9 / 64}
    [frame] = receive(wave, propagate(wave, x, 4, 20, start=200, seed=1, **options)).found
    assert (frame.frame, frame.carrier_offset) == (0, pytest.approx(-0.9 / 64, abs=1e-4))


def test_users_of_one_group_may_be_two_ppm_apart():
    wave, _, x = sent("single-carrier", 3, users=9)
    offsets = 0.0049 * np.random.default_rng(0).permutation(9) / 8
    reception = receive(wave, propagate(wave, x, 12, 15, start=50, frequency_offset=offsets))
    assert (reception.good, reception.log) == ([0, 1, 2], [])
    assert all(frame.user_offsets[:5] == frame.user_offsets[4:] for frame in reception.found)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("single-carrier", {"samples_per_symbol": 3, "rolloff": 0.1}),
        ("single-carrier", {"samples_per_symbol": 8, "rolloff": 1, "users": 3}),
        ("single-carrier", {"data_len": 1, "users": 1}),
        ("single-carrier", {"users": 20, "modulation": 3 * jedadmm.FrameFormat(1).points}),
        ("ofdm", {"subcarriers": 5, "fft_len": 8, "cp_len": 1}),
        ("ofdm", {"subcarriers": 4, "fft_len": 64, "cp_len": 32}),
        ("ofdm", {"subcarriers": 63, "users": 1, "data_len": 2}),
        ("ofdm", {"subcarriers": 600, "fft_len": 1024, "cp_len": 72, "data_len": 6}),
    ],
)
def test_other_settings(kind, options):
    wave, bits, x = sent(kind, 4, **options)
    reception = receive(wave, propagate(wave, x, 6, 20, start=321, frequency_offset=0.0007))
    assert reception.good == [0, 1, 2, 3]
    noise_db = 10 * np.log10(np.mean(abs(wave.fmt.points) ** 2)) - 20
    assert residual_db(wave, reception, bits) < noise_db + 1


@pytest.mark.parametrize(
    "channel",
    [
        {"delay": [0, 16, 0, 16]},
        {"delay": [0, 15, 0, 0], "user_power_db": [0, -15, 0, 0]},
        {"taps": np.ones(16)},
        {"taps": np.exp(-np.arange(7) / 3), "delay": [0, 7.5, 3.2, 5], "ppm": 20},
    ],
)
def test_ofdm_takes_echoes_and_arrival_times_across_the_prefix(channel):
    wave, bits, x = sent("ofdm", 3)
    for seed in range(3):
        y = propagate(wave, x, 8, 25, start=99, seed=seed, frequency_offset=0.01, **channel)
        reception = receive(wave, y)
        assert reception.good == [0, 1, 2]
        assert residual_db(wave, reception, bits) < -24.6


@both
@pytest.mark.parametrize("users", [4, 8])
def test_users_may_have_their_own_oscillators(kind, users):
    wave, bits, x = sent(kind, 6, users=users, data_len=512 if kind == "single-carrier" else 32)
    offsets = 0.005 + np.linspace(-1.5, 1.5, users) / (2 * np.pi * wave.burst_len)
    y = propagate(wave, x, 2 * users, 20, **{**ROUGH, "frequency_offset": offsets})
    reception = receive(wave, y)
    assert reception.good == list(range(6))
    assert reception.errors(wave.fmt, bits, track_phase=True).sum() <= 1e-4 * bits.size


@both
def test_preambles_do_not_cancel_where_the_users_gains_sum_to_zero(kind):
    wave, _, x = sent(kind, 2)
    h = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) / 2
    assert receive(wave, propagate(wave, x, 3, 15, model=h, **ROUGH)).good == [0, 1]


@both
def test_one_user_of_four_is_enough(kind):
    wave, _, x = sent(kind, 4)
    y = propagate(wave, x * np.float32([0, 0, 1, 0]), 8, 15, **ROUGH)
    assert receive(wave, y).good == [0, 1, 2, 3]


@both
@pytest.mark.parametrize("period", [1, 2, 64])
def test_data_that_repeats_is_no_preamble(kind, period):
    wave, bits, _ = sent(kind, 4, data_len=512 if kind == "single-carrier" else 32)
    bits = np.resize(bits[..., 0, :period], bits.shape) if period == 2 else bits
    bits = np.tile(bits[..., :period], bits.shape[-1] // period)
    reception = receive(wave, propagate(wave, transmit(wave, bits, gap=100), **ROUGH))
    assert (reception.good, reception.lost) == ([0, 1, 2, 3], [])
    assert residual_db(wave, reception, bits) < -19.7


@both
@pytest.mark.parametrize("gain", [1e-9, 1e9])
def test_gain_dc_and_dead_or_noisy_antennas_do_no_harm(kind, gain):
    wave, bits, x = sent(kind, 4)
    y = propagate(wave, x, 8, 20, **ROUGH) + 3 * noise((8,))
    y[:, 0] = 0
    y[:, 1] = 30 * noise((len(y),))
    reception = receive(wave, y * np.float32(gain))
    assert reception.good == [0, 1, 2, 3]
    reception.y = reception.y[..., 2:, :] / gain
    assert residual_db(wave, reception, bits) < -19.6


def _not_signals(length=100_000):
    white, time = noise((length, 4)), np.arange(length)[:, None]
    return {
        "white": white,
        "faint": white * 1e-12,
        "loud": white * 1e12,
        "overflowing": white * 1e30,
        "dc": white + 30,
        "dead antenna": white * [0, 1, 1, 1],
        "one antenna": white[:, :1],
        "common to all": white[:, :1] * np.ones(4),
        "narrow": Filter(np.ones(6, np.float32), 4)(white),
        "keyed tones": white
        + 3 * (np.exp(0.3j * time) + np.exp(0.4963j * time)) * (time % 500 < 150),
        "zeros": 0 * white,
        "constant": 0 * white + 0.3,
        "nan": white * np.nan,
    }


@both
def test_noise_alone_gives_no_frames(kind):
    wave = waveform(kind)
    for name, samples in _not_signals().items():
        reception = receive(wave, samples.astype(np.complex64))
        assert (reception.found, reception.synchronizer.damaged) == ([], 0), name
        assert reception.log == [], name


@both
@settings(max_examples=15)
@example(where=1.34375, bursts=0)  # one sample, from inside the OFDM waveform's first marker
@given(where=st.floats(1, 3), bursts=st.one_of(st.floats(0, 3), st.sampled_from([0.001, 1, 2])))
def test_after_lost_samples_it_is_back_at_once_and_nothing_wrong_passes(kind, where, bursts):
    wave, bits, x = sent(kind, 9, users=2)
    y = propagate(wave, x, 4, 25, frequency_offset=0.005)
    first, count = int(where * wave.burst_len), max(1, int(bursts * wave.burst_len))
    reception = receive(wave, np.delete(y, slice(first, first + count), axis=0))
    assert [frame.frame for frame in reception.found] == list(range(9))
    touched = range(first // wave.burst_len, (first + count) // wave.burst_len + 1)
    # Where whole bursts vanish nothing looks amiss, so the frame after the jump is distrusted too.
    seamless = abs(bursts - round(bursts)) < 0.01 and bursts > 0.5
    assert set(reception.lost) <= {*touched, *[touched.stop] * seamless}
    assert not reception.errors(wave.fmt, bits).any()


@both
def test_nan_costs_one_frame_at_most(kind):
    wave, bits, x = sent(kind, 5)
    y = propagate(wave, x, **ROUGH)
    y[777 + wave.burst_len + 50], y[777 + 7 * wave.burst_len // 2, 3] = np.nan, np.inf
    reception = receive(wave, y)
    assert [frame.frame for frame in reception.found] == [0, 1, 2, 3, 4]
    errors = dict(zip(reception.good, reception.errors(wave.fmt, bits), strict=True))
    assert [errors[frame] for frame in (0, 2, 4)] == [0, 0, 0]


@both
@settings(max_examples=8)
@given(gaps=st.lists(st.integers(0, 4000), min_size=4, max_size=4), piece=st.integers(50, 5000))
def test_any_gaps_and_any_cutting_of_the_stream(kind, gaps, piece):
    wave, bits, _ = sent(kind, 4, users=2, data_len=20)
    frames, modulate = (
        to_streams(wave.fmt, wave.fmt.frame(wave.fmt.modulate(bits))),
        Modulator(wave),
    )
    x = np.concatenate([modulate(frames[:, [n]], gap) for n, gap in enumerate(gaps)])
    reception = receive(wave, propagate(wave, x, 4, 25, **ROUGH), piece)
    assert (reception.good, reception.lost) == ([0, 1, 2, 3], [])
    assert not reception.errors(wave.fmt, bits).any()


@both
def test_a_transmitter_that_begins_again_has_lost_nothing(kind):
    wave, _, x = sent(kind, 3)
    reception = receive(wave, propagate(wave, np.concatenate([x, x]), **ROUGH))
    assert (reception.good, reception.lost) == ([0, 1, 2, 2048, 2049, 2050], [])


@both
def test_a_stream_that_begins_and_ends_inside_frames(kind):
    wave, _, x = sent(kind, 5)
    reception = receive(wave, propagate(wave, x)[wave.burst_len // 2 : -wave.burst_len // 2])
    assert (reception.good, reception.lost) == ([1, 2, 3], [])
    assert reception.synchronizer.partial


@both
def test_frames_come_out_before_any_sample_after_their_burst(kind):
    wave, _, x = sent(kind, 3)
    pieces = iter(np.split(x, 3))
    for number, (_, found) in zip(range(3), Demodulator(wave, 4)(pieces), strict=False):
        assert [frame.frame for frame in found] == [number]
        assert pieces.__length_hint__() == 2 - number


@both
def test_the_peaks_fit_a_radio_at_the_documented_scale(kind):
    _, _, x = sent(kind, 10)
    assert abs(x).max() < 4


@pytest.mark.parametrize(
    ("kind", "digest"),
    [("single-carrier", (3432, -61.750 - 110.166j)), ("ofdm", (13604, -117.924 - 17.354j))],
)
def test_version_1_of_the_waveform_never_changes(kind, digest):
    wave = waveform(kind, users=5, data_len=700 if kind == "single-carrier" else 70)
    x = transmit(wave, np.zeros_like(random_bits(wave.fmt, 2)))
    probe = np.frombuffer(hashlib.shake_128(b"probe").digest(x.size), np.int8).reshape(x.shape)
    assert (len(x), np.sum(x * probe.astype(float) / 100)) == pytest.approx(digest, abs=0.01)
