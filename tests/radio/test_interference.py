"""Synchronisation beside interferers."""

import numpy as np
import pytest
from radio_links import KINDS, propagate, receive, sent

from jedadmm import Interferer

pytestmark = pytest.mark.filterwarnings("error")
ECHOES = np.exp(-np.arange(7) / 3)
INTERFERERS = {
    "noise": [Interferer(20)],
    "tone": [Interferer(20, "tone")],
    "qam": [Interferer(20, "qam", bandwidth=0.5)],
    "burst": [Interferer(20, "burst")],
    "narrow": [Interferer(20, bandwidth=0.06)],
    "several": [Interferer(20), Interferer(20, "tone"), Interferer(10, "qam")],
}
CASES = [(kind, name, (1,)) for kind in KINDS for name in INTERFERERS]
CASES += [("ofdm", name, ECHOES) for name in ("noise", "narrow")]
CASES += [("ofdm", name, np.ones(12)) for name in ("noise", "burst")]  # more echoes than antennas


@pytest.mark.parametrize(("kind", "name", "taps"), CASES)
def test_every_frame_is_found_and_keeps_its_interferer(kind, name, taps):
    gap = 333 * (len(name) % 2)
    wave, _, x = sent(kind, 4, gap, data_len=8 if kind == "ofdm" else 256)
    options = {"start": 200, "frequency_offset": 0.01, "taps": taps}
    reception = receive(wave, propagate(wave, x, 8, 15, interferers=INTERFERERS[name], **options))
    assert (reception.good, reception.log) == ([0, 1, 2, 3], [])
    _, samples, offsets, _ = np.transpose([frame[:4] for frame in reception.found])
    expected = 200 + np.arange(4) * (wave.burst_len + gap)
    np.testing.assert_allclose(samples, expected, atol=0.05 if len(taps) == 1 else 8)
    assert 2 * np.pi * wave.burst_len * abs(offsets - 0.01).max() < 0.3  # radians a frame
    assert np.mean(abs(reception.y) ** 2) > 5  # the users alone give 1


SILENT = -100
ON_A_LINE = {"kind": "tone", "frequency": 0.125}  # it repeats with both waveforms' preambles


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("antennas", "powers", "interferer", "offset"),
    [
        (8, [0, -40], Interferer(10), 0),
        (6, [SILENT, SILENT, 0, SILENT], Interferer(20), 0.01),
        (4, [0, 0], Interferer(0, **ON_A_LINE), 0),
        (4, [0, -32], Interferer(0, **ON_A_LINE), 0),
        (4, [0, -32], Interferer(0, **ON_A_LINE), 0.01),
        (4, [SILENT, 0], Interferer(20, **ON_A_LINE), 0.01),
    ],
)
def test_neither_silent_users_nor_a_tone_on_a_line_hide_frames(
    kind, antennas, powers, interferer, offset
):
    wave, _, x = sent(kind, 3, 333, users=len(powers), data_len=8 if kind == "ofdm" else 256)
    options = {"user_power_db": powers, "interferers": interferer, "frequency_offset": offset}
    reception = receive(wave, propagate(wave, x, antennas, 20, 200, seed=3, **options))
    assert (reception.good, reception.log) == ([0, 1, 2], [])
    np.testing.assert_allclose([f.carrier_offset for f in reception.found], offset, atol=5e-5)


def test_an_interferer_does_not_move_the_fft_window_into_the_echoes():
    """Outside the interferer's direction, nothing but noise is left beside the users."""
    wave, bits, x = sent("ofdm", 3)
    fmt, options = wave.fmt, {"delay": [0, 15, 0, 0], "user_power_db": [0, -10, 0, 0]}
    reception = receive(wave, propagate(wave, x, 8, 25, 99, interferers=Interferer(20), **options))
    assert reception.good == [0, 1, 2]
    symbols = fmt.frame(fmt.modulate(bits))
    left = reception.y - reception.y @ np.linalg.pinv(symbols) @ symbols
    left = np.moveaxis(left, -2, 0).reshape(8, -1)
    beams = np.linalg.eigvalsh(left @ left.conj().T)[:-1] / left.shape[1]
    assert 10 * np.log10(beams.mean() * fmt.frame_len / fmt.data_len) < -24.6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", INTERFERERS)
def test_interference_alone_gives_no_frames_and_no_corrections(kind, name):
    wave, _, x = sent(kind, 5)
    reception = receive(wave, propagate(wave, 0 * x, 4, 15, interferers=INTERFERERS[name]))
    assert (reception.found, reception.synchronizer.damaged, reception.log) == ([], 0, [])
