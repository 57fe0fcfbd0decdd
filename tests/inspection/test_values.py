"""Each kind of fault is measured at its right value, and blamed on the right antenna or user."""

from pathlib import Path

import numpy as np
import pytest

from jedadmm._inspection.findings import findings_of
from jedadmm._inspection.inspection import inspect_recording
from jedadmm._radio.link import ClockError
from jedadmm._recordings.description import recorded_signal
from jedadmm._recordings.opening import Options, open_recording
from jedadmm._signal.channels import complex_normal

# With "symbols" each frame has a new channel, which blurs a frequency.
WAVEFORMS = ["single-carrier", "ofdm", "symbols"]
every_waveform = pytest.mark.parametrize("waveform", WAVEFORMS)
with_and_without_format = pytest.mark.parametrize("described", [True, False])


@pytest.fixture
def inspect(stored):
    """Gives the inspection, and the antennas or users of each kind of finding."""

    def run(samples, meta=None, **part):
        recording = open_recording([Path(stored(samples, meta))], Options())
        signal = recorded_signal(recording.fields, {}, {}) if meta else None
        found, kinds = inspect_recording(recording, signal, **part), {}
        for finding in findings_of(found):
            kinds.setdefault(finding.kind, []).extend(finding.numbers)
        if not meta:
            del kinds["no frame found"]
        return found, kinds

    return run


def of_antennas(kinds):
    return {k: v for k, v in kinds.items() if v and k != "unreliable"}


def noise(*shape):
    return complex_normal(np.random.default_rng(5), shape)


def turned(y, offset):
    return y * np.exp(2j * np.pi * offset * np.arange(len(y)))


@every_waveform
def test_a_sound_link_has_no_finding_and_the_right_users(simulated, inspect, waveform):
    offsets = [2e-5, -3e-5] if waveform == "symbols" else [0.0201, 0.0199]
    flags = "--frequency-offset", *(f"{offset:f}" for offset in offsets)
    y, meta = simulated(waveform, *flags)
    found, kinds = inspect(y, meta)
    assert not kinds
    assert not inspect(y)[1]
    assert [a.level.power for a in found.antennas] == pytest.approx(y.var(0), rel=1e-3)
    for user, offset in zip(found.reception.users.values(), offsets, strict=True):
        assert user.good == [True] * 24
        assert np.median(user.offsets) == pytest.approx(offset, abs=3e-6)
        points = np.concatenate(user.points)
        errors = np.abs(points.view("f4")) - np.abs(points.view("f4")).mean()
        snr_db = 10 * np.log10(np.mean(np.abs(points) ** 2) / (2 * errors.var()))
        assert np.median(user.snr_db) == pytest.approx(snr_db, abs=1)


@every_waveform
@with_and_without_format
def test_lag_swap_and_offset(simulated, inspect, waveform, described):
    y, meta = simulated(waveform, "-N", 6)
    y[:, 1] = np.roll(y[:, 1], 700)
    y[:, 2] = 1j * np.roll(y[:, 2], -3).conj()
    y[:, 4] = turned(y[:, 4], 0.013)
    found, kinds = inspect(y, meta if described else None)
    expected = {"late": [1], "early": [2], "I and Q swapped": [2], "other frequency": [4]}
    assert of_antennas(kinds) == expected
    assert [found.antennas[n].timing.lag for n in (1, 2, 4)] == pytest.approx([700, -3, 0], abs=0.1)
    assert found.antennas[4].offset == pytest.approx(
        0.013, abs=3e-4 if waveform == "symbols" else 1e-5
    )


@pytest.mark.parametrize("waveform", WAVEFORMS[:2])
@with_and_without_format
def test_a_slip_of_the_first_antenna_is_its_own(simulated, inspect, waveform, described):
    y, meta = simulated(waveform)
    y[16_500:, 0] = np.roll(y[:, 0], -20)[16_500:]
    found, kinds = inspect(y, meta if described else None)
    assert of_antennas(kinds) == {"slipping": [0]}
    [(sample, size)] = found.antennas[0].timing.slips
    assert size == -20
    assert sample == pytest.approx(16_500, abs=3000 if described else 8192)


@every_waveform
@with_and_without_format
def test_drift(simulated, inspect, waveform, described):
    y, meta = simulated(waveform, "--frames", 40)
    own = ClockError(80e-6, 1)(y[:, 2:3])[: len(y), 0]
    y[: len(own), 2] = own
    found, kinds = inspect(y, meta if described else None)
    assert of_antennas(kinds) == {"drifting": [2]}
    assert found.antennas[2].timing.drift == pytest.approx(80e-6, rel=0.1)


@every_waveform
def test_dead_clipping_and_dc(simulated, inspect, waveform):
    y, meta = simulated(waveform, "-N", 6)
    limit = 1.5 * y[:, 2].real.std()
    share = np.mean(np.maximum(abs(y[:, 2].real), abs(y[:, 2].imag)) >= limit)
    y[:, 0], y[:, 1] = 0, 0.03 * noise(len(y))
    y[:, 2] = y[:, 2].real.clip(-limit, limit) + 1j * y[:, 2].imag.clip(-limit, limit)
    y[:, 3] += 1 - 2j
    found, kinds = inspect(y, meta)
    assert of_antennas(kinds) == {
        "dead": [0],
        "dead or weak": [1],
        "clipping": [2],
        "strong DC": [3],
    }
    assert found.antennas[2].level.clipped == pytest.approx(share, rel=0.01)
    assert found.antennas[3].level.dc == pytest.approx(1 - 2j, abs=0.03)


@pytest.mark.parametrize("scale", [0.7, 3, 25, 70])
def test_eight_bit_samples_clip_only_at_the_rails(inspect, scale):
    parts = np.rint(scale * np.random.default_rng(2).normal(size=(20_000, 2)))
    found, _ = inspect(parts.clip(-128, 127).view(complex) / 128)
    share = np.mean(((parts <= -128) | (parts >= 127)).any(1))
    assert found.antennas[0].level.clipped == pytest.approx(share, abs=1e-4)


@pytest.mark.parametrize("waveform", WAVEFORMS[:2])
def test_all_antennas_swapped(simulated, inspect, waveform):
    y, meta = simulated(waveform)
    assert inspect(1j * y.conj(), meta)[1] == {"I and Q swapped": [0, 1, 2, 3]}


@every_waveform
def test_an_interferer(simulated, inspect, waveform):
    found, kinds = inspect(*simulated(waveform, "--interferers", "0:tone,frequency=0.125"))
    assert {"interferer", "tone"} <= set(kinds)
    assert not of_antennas(kinds)
    assert found.spectrum.strongest_tone()[0] == pytest.approx(0.125, abs=3e-4)


@every_waveform
def test_a_weak_user(simulated, inspect, waveform):
    assert inspect(*simulated(waveform, "--user-power-db", 0, -32))[1] == {"unreliable": [1]}


@pytest.mark.parametrize("seed", range(2))
@with_and_without_format
def test_echoes_are_no_fault_of_the_array(simulated, inspect, seed, described):
    y, meta = simulated("ofdm", "--taps", 1, 0.8, 0, 0.6, 0, 0, 0.5, "--seed", seed)
    assert not of_antennas(inspect(y, meta if described else None)[1])


def test_noise_dc_and_a_tone_tell_no_lag(inspect):
    found, kinds = inspect(noise(30_000, 3) + 0.2 + turned(np.ones(30_000), 0.1)[:, None])
    assert set(kinds) == {"lag unknown", "tone"}
    assert not any(antenna.timing for antenna in found.antennas)
    density = found.spectrum.by_antenna
    assert (np.median(density), density.mean()) == pytest.approx((1, 2.04), rel=0.05)


def test_an_antenna_with_noise_alone_is_named(simulated, inspect):
    y, _ = simulated("ofdm")
    y[:, 0] = noise(len(y))
    assert inspect(y)[1] == {"no shared signal": [0]}


@every_waveform
def test_a_part_keeps_its_place_in_the_stream(simulated, inspect, waveform):
    y, meta = simulated(waveform)
    whole = inspect(y, meta)[0].reception.users[0].samples
    y[:9_500] = np.nan
    found, kinds = inspect(y, meta, start=9_500, length=8000)
    assert not kinds
    assert (found.start, found.length, found.total) == (9_500, 8000, len(y))
    samples = found.reception.users[0].samples
    assert samples == pytest.approx([s for s in whole if s > 9_500][: len(samples)], abs=0.5)
