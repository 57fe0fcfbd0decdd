"""`jedadmm simulate`: interferers, units, and sizes that must not take much memory."""

import tracemalloc

import numpy as np
import pytest

from jedadmm._cli import main
from jedadmm._recordings import simulator

pytest.importorskip("sigmf")


def simulate(path, flags, antennas=4):
    """The exit status."""
    return main(["simulate", str(path), "-q", "-K2", f"-N{antennas}", *flags.split()])


def samples(path, dtype=np.complex64):
    return np.fromfile(f"{path}.sigmf-data", dtype)


@pytest.mark.parametrize("waveform", ["", "--subcarriers 48 --data-len 8"])
def test_interferers_add_their_own_dimensions_to_the_same_recording(tmp_path, waveform):
    assert simulate(tmp_path / "clean", f"--frames 3 {waveform}") == 0
    assert simulate(tmp_path / "both", f"--frames 3 {waveform} --interferers -3:tone 0:qam") == 0
    added = (samples(tmp_path / "both") - samples(tmp_path / "clean")).reshape(-1, 4)
    strengths = np.linalg.svd(added, compute_uv=False)
    assert strengths[1] > 0.1 * strengths[0] > 1e4 * strengths[2]
    assert "interferers -3:tone 0:qam" in (tmp_path / "both.sigmf-meta").read_text()


def test_long_gaps_and_delays_go_in_pieces(tmp_path, monkeypatch):
    flags = "--frames 2 --gap 100000 --delay 0 60000"
    assert simulate(tmp_path / "whole", flags, 16) == 0
    monkeypatch.setattr(simulator, "_PIECE_VALUES", 1 << 14)
    peaks = []
    for name in ("pieces", "again"):  # the trace also counts what else the process allocates once
        tracemalloc.start()
        try:
            assert simulate(tmp_path / name, flags, 16) == 0
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    whole = samples(tmp_path / "whole")
    np.testing.assert_allclose(samples(tmp_path / "pieces"), whole, atol=1e-5)
    assert min(peaks) < whole.nbytes / 5


def test_integers_are_scaled_to_frames_that_arrive_late(tmp_path, caplog):
    assert simulate(tmp_path / "late", "--frames 9 --delay 20000 --datatype ci16_le", 64) == 0
    assert 0.5 < abs(samples(tmp_path / "late", "<i2")).max() / 2**15 < 1
    assert "clipped" not in caplog.text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--frequency-offset 2500", "cycles per sample (hertz over the sample rate), not 2500"),
        ("--doppler 70", "cycles per sample"),
        ("--delay 0 1e6", "65536 samples"),
        ("--gap 9999999", "samples"),
        ("-N 1024 --gap 1048576", "antennas × --gap"),
        ("-K 256 --data-len 100000 --samples-per-symbol 32", "users × the samples of a burst"),
        ("--clock-error-ppm 1e4", "ppm"),
        ("--sample-rate 0", "Hz"),
        ("--rician-k -3", "not dB"),
        ("--interferers 200", "dB over the users"),
        ("--frames 1000000000000", "GB free"),
        pytest.param("--frames 1" + "0" * 400, "--frames", id="huge"),
    ],
)
@pytest.mark.usefixtures("small_computer")
def test_impossible_values_get_one_line_with_the_unit(tmp_path, capsys, flags, cause):
    assert simulate(tmp_path / "new" / "a", flags) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())
