"""Antennas that lag, slip, swap I and Q, or are off frequency; and healthy ones that are let be."""

import numpy as np
import pytest
from flowgraphs import Chain
from hypothesis import given, settings
from hypothesis import strategies as st
from radio_links import KINDS, impaired, noise, propagate, receive, sent

import jedadmm
from gnuradio import jedadmm as blocks
from jedadmm._cli import main
from jedadmm._radio.array.measurement import measure_array
from jedadmm._radio.link import to_streams

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("kind", KINDS)
MARGIN, SNR_DB = 1100, 25
ECHOES = np.exp(-np.arange(7) / 3)


def link(kind, frames=3, antennas=4, users=2, data_len=None, gap=0, **channel):
    data_len = data_len or (8 if kind == "ofdm" else 400)
    wave, bits, x = sent(kind, frames, gap, users=users, data_len=data_len)
    options = {"start": MARGIN, "tail": MARGIN, "frequency_offset": 0.004, "seed": 1, **channel}
    return wave, bits, propagate(wave, x, antennas, SNR_DB, **options)


def assert_clean(reception, bits, lost=()):
    assert (reception.good, reception.lost) == ([*np.delete(range(len(bits)), lost)], [*lost])
    assert reception.residuals_db(bits).max() < 1 - SNR_DB


def assert_logged(reception, *phrases):
    assert len(reception.log) == len(phrases), reception.log
    for line, phrase in zip(reception.log, phrases, strict=True):
        assert phrase in line


@both
@pytest.mark.parametrize(
    ("options", "lags", "phrases"),
    [
        ({}, {0: 1}, ["antenna 0 is 1 sample later than"]),
        ({"antennas": 2}, {1: -2}, ["antenna 1 is 2 samples earlier than antenna 0"]),
        (
            {"antennas": 3},
            {0: -400, 1: 37, 2: 600},
            ["antenna 1 is 437 samples later than antenna 0", "antenna 2 is 1000 samples later"],
        ),
        ({"antennas": 3, "data_len": 4}, {1: -1000}, ["antenna 1 is 1000 samples earlier"]),
    ],
)
def test_antennas_that_start_apart_are_realigned(kind, options, lags, phrases):
    wave, bits, y = link(kind, **options)
    reception = receive(wave, impaired(y, lags))
    assert_clean(reception, bits)
    assert_logged(reception, *phrases)


@both
def test_a_lag_of_exactly_one_burst_shows_in_the_frame_numbers(kind):
    wave, bits, y = link(kind, antennas=3, data_len=2)
    reception = receive(wave, impaired(y, {2: wave.burst_len}))
    assert_clean(reception, bits)
    assert_logged(reception, f"antenna 2 is {wave.burst_len} samples later")


@both
def test_at_the_end_of_the_stream_a_frame_does_without_a_late_antenna(kind):
    wave, bits, y = link(kind, antennas=3)
    reception = receive(wave, impaired(y, {1: 500})[:-MARGIN])
    assert_clean(reception, bits)
    assert [bool(frame[..., 1, :].any()) for frame in reception.y] == [True, True, False]
    assert_logged(reception, "antenna 1 is 500 samples later", "ends before antenna 1")


@both
@pytest.mark.parametrize(
    ("antennas", "count", "lost", "phrase"),
    [(3, -1, [], "lost 1 sample,"), (3, 300, [], "repeated 300"), (2, 1, [1], "repeated 1 sample")],
)
def test_a_slip_costs_one_antenna_one_frame(kind, antennas, count, lost, phrase):
    wave, bits, y = link(kind, 4, antennas)
    reception = receive(wave, impaired(y, slips=[(0, MARGIN + int(1.7 * wave.burst_len), count)]))
    assert_clean(reception, bits, lost)
    assert_logged(reception, phrase)
    assert reception.log[0].startswith("antenna 0 slipped")
    assert reception.y[2:, ..., 0, :].all()


@both
def test_i_and_q_swapped_on_all_antennas(kind):
    wave, bits, y = link(kind, antennas=2)
    reception = receive(wave, impaired(y, swapped=[0, 1]))
    assert_logged(reception, "swapped on all antennas")
    np.testing.assert_allclose(reception.y, receive(wave, y).y, atol=1e-3)
    assert_clean(reception, bits)


@both
@pytest.mark.parametrize("offset", [2e-4, -0.06])
def test_an_antenna_on_another_frequency_is_tuned_back_with_its_dc(kind, offset):
    wave, bits, y = link(kind, antennas=3)
    reception = receive(wave, impaired(y, offsets={1: offset}) + np.complex64(0.5))
    assert_clean(reception, bits)
    assert_logged(reception, "antenna 1 is on another frequency")
    assert float(reception.log[0].split()[6]) == pytest.approx(offset, abs=2e-5)


@both
def test_an_antenna_far_off_frequency_is_named_and_left_out(kind):
    wave, bits, y = link(kind, antennas=3)
    reception = receive(wave, impaired(y, offsets={2: 0.2}))
    assert_clean(reception, bits)
    assert_logged(reception, "antenna 2 is on another frequency: its carrier offset is +0.204")
    assert not reception.y[..., 2, :].any()


@both
def test_dead_and_noisy_antennas_are_named_and_not_corrected(kind):
    wave, _, y = link(kind, 5)
    y[:, 0], y[:, 2] = 0, noise((len(y),))
    reception = receive(wave, y)
    assert reception.good == [0, 1, 2, 3, 4]
    assert_logged(reception, "antenna 0 carries none", "antenna 2 carries none")


@pytest.mark.parametrize(
    ("kind", "users", "snr_db", "channel"),
    [
        ("single-carrier", 2, 1, {}),
        ("single-carrier", 1, 20, {}),
        ("single-carrier", 1, 25, {"doppler": 1e-4}),
        ("single-carrier", 2, 20, {"frequency_offset": [0, 0.0049]}),
        ("ofdm", 2, -1, {"taps": ECHOES}),
        ("ofdm", 1, 25, {"taps": [1, 1]}),
        ("ofdm", 1, 25, {"taps": [1, *[0] * 13, 1]}),
        ("ofdm", 2, 20, {"delay": [0, 16]}),
    ],
)
def test_a_healthy_array_is_never_corrected(kind, users, snr_db, channel):
    wave, _, x = sent(kind, 2, users=users, data_len=4 if kind == "ofdm" else 128)
    for seed in range(4):
        reception = receive(wave, propagate(wave, x, 3, snr_db, start=99, seed=seed, **channel))
        assert reception.log == []


def faulty(kind):
    """Everything at once, and the bits."""
    wave, bits, y = link(kind, 5, **({"taps": ECHOES} if kind == "ofdm" else {}))
    slip = 3, MARGIN + int(2.7 * wave.burst_len), -40
    return wave, bits, impaired(y, {1: 700, 2: -90}, [1], {1: 0.01}, [slip])


@both
def test_the_blocks_correct_several_faults_at_once(kind):
    wave, bits, y = faulty(kind)
    block = getattr(blocks, f"{kind.replace('-', '_')}_receiver")(wave.fmt, 4, "bits")
    output = Chain(np.ascontiguousarray(y.T), block, dtype=np.uint8).run().output
    np.testing.assert_array_equal(output, to_streams(wave.fmt, bits, 2).reshape(2, -1))


@both
def test_each_antenna_can_be_measured(kind):
    wave, _, y = link(kind, 4, antennas=5)
    y[:, 4] = noise((len(y),))
    slip = MARGIN + 2 * wave.burst_len - 10
    found = measure_array(wave, impaired(y, {1: 700}, [1], {2: 0.3}, [(3, slip, 6)]))
    assert [(a.bursts, a.swapped, a.lag) for a in found] == [
        (4, False, 0),
        (4, True, 700),
        (4, False, 0),
        (4, False, 0),
        (0, False, None),
    ]
    assert [a.carrier_offset for a in found[1:3]] == pytest.approx([0.004, 0.304], abs=2e-4)
    assert found[2].offset - found[0].offset == pytest.approx(0.3, abs=1e-5)
    (sample, count), *more = found[3].slips
    assert (sample, count, more) == (pytest.approx(slip + 10, abs=7), 6, [])


def test_decode_names_an_offset_beyond_its_range(tmp_path, capsys):
    _, _, y = link("single-carrier", antennas=2, frequency_offset=-0.15)
    y.tofile(tmp_path / "far.bin")
    options = "--interleaved", "-N", "2", "-K", "2", "--data-len", "400", "-q"
    assert main(["decode", str(tmp_path / "far.bin"), *options, "-o", str(tmp_path / "out")]) == 2
    said = capsys.readouterr().err.partition("no frame found: the carrier offset is ")[2]
    assert float(said.split()[0]) == pytest.approx(-0.15, abs=5e-4)


def _streams(kind):
    """A faulty array; and a drifting clock, gaps, lost samples, fading and an interferer."""
    wave, _, y = faulty(kind)
    yield wave, y
    wave, _, x = sent(kind, 14, users=2, data_len=8)
    x = np.insert(x, wave.burst_len * np.array([8] * 90 + [9] * 555 + [10] * 40), 0, axis=0)
    bursts = jedadmm.Interferer(10, "burst", duty=0.1)
    options = {"coherence_len": 9000, "frequency_offset": 0.03, "interferers": bursts}
    y = propagate(wave, x, 4, 10, start=300, ppm=180, **options)
    yield wave, np.delete(y, slice(-2 * wave.burst_len, -2 * wave.burst_len + 77), axis=0)


@both
def test_the_output_does_not_depend_on_how_the_stream_is_cut(kind):
    cases = [(wave, y, receive(wave, y, len(y))) for wave, y in _streams(kind)]

    @settings(max_examples=2, derandomize=True, deadline=None)
    @given(piece=st.integers(97, 3000))
    def check(piece):
        for wave, y, whole in cases:
            cut = receive(wave, y, piece)
            assert len(cut.good) >= 5
            assert (cut.found, cut.log) == (whole.found, whole.log)
            np.testing.assert_array_equal(cut.y, whole.y)

    check()
