"""Grids, moving channels and `--track-channel` on the command line, and grids in stored files."""

import json
from pathlib import Path

import numpy as np
import pytest
from grid_patterns import comb, irregular
from recorded import assert_decoded, metadata, report
from sweep_helpers import rows

from jedadmm import ResourceGrid
from jedadmm._cli import main
from jedadmm._signal.stored_format import describe, from_description

COMB = "-K 2 --subcarriers 48 --pilot-symbols 2 11"
TDL = "--delay-profile tdl-c --delay-spread 0.8"
BER = "ber -N 4 --workers 1 -q -o sweep"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, caplog):
    """Runs a command line in a folder that holds "grid.npz"; gives all that it said."""
    monkeypatch.chdir(tmp_path)
    np.savez_compressed("grid.npz", pilots=irregular().pilots, data_mask=irregular().data_mask)

    def run(line, status=0):
        caplog.clear()
        found = main(line.split())
        said = "".join(capsys.readouterr()) + caplog.text
        assert found == status, said
        return said

    return run


@pytest.mark.parametrize(
    "grid",
    [
        comb(code_rate=2 / 3, modulation="64qam"),
        comb(modulation=[3j, -3j]),
        irregular(code_rate=1 / 2),
        ResourceGrid(-comb().pilots, comb().data_mask),
        ResourceGrid([[[1, 1, 0], [1, -1, 0]]], [[0, 0, 1]]),
    ],
)
def test_any_grid_survives_json(grid):
    assert from_description(json.loads(json.dumps(describe(grid)))) == grid


def test_version_1_of_the_stored_form_keeps_its_meaning():
    sizes = {"grid_version": 1, "users": 2, "subcarriers": 6, "symbols": 3, "modulation": "qpsk"}
    grid = from_description({**sizes, "pilot_symbols": [0, 2]})
    assert describe(grid) == {**sizes, "pilot_symbols": [0, 2]}
    turns = np.angle(grid.pilots[1::2, 1, ::2]) / (2 * np.pi)
    assert pytest.approx(np.array([[0, -1, 0], [0, 1, 0]]) / 3, abs=1e-6) == turns.T
    pattern = {"pilot_mask": "QA==", "pilots": "AACAPwAAAMA=", "data_mask": "oA=="}
    grid = from_description({**sizes, "users": 1, "subcarriers": 1, "pattern": pattern})
    assert grid == ResourceGrid([[[0, 1 - 2j, 0]]], [[True, False, True]])


@pytest.mark.parametrize(
    "flags",
    [
        "--pilot-symbols 2 11 --doppler 1e-4 --frequency-offset 0.002 --clock-error-ppm 20",
        "--grid grid.npz --code-rate 1/2 --interferers 0 --doppler 1e-4",
        "--grid grid.npz --modulation 16qam --waveform symbols --doppler 0.01",
    ],
)
def test_a_simulated_grid_decodes_with_no_flags(cli, flags):
    cli(f"simulate rec -N 8 --frames 3 --snr-db 25 -q {TDL} {flags}")
    assert "warning" not in cli("decode rec -o out -q").lower()
    assert_decoded()
    header, *frames = report()
    assert header["jedadmm_report"] == metadata()["global"]["jedadmm:version"] == 2
    assert header["format"] == metadata()["global"]["jedadmm:format"]
    assert [all(frame["reliable"]) for frame in frames] == [True] * 3


def test_raw_samples_take_the_grid_from_flags_which_also_override_a_recordings(cli):
    cli(f"simulate rec -N 4 --frames 3 -q {COMB}")
    Path("raw.bin").write_bytes(Path("rec.sigmf-data").read_bytes())
    cli(f"decode raw.bin --interleaved -N 4 -o out -q {COMB}")
    assert_decoded()
    assert "3 received" in cli(f"inspect raw.bin --interleaved -N 4 -q {COMB}")
    assert "check --symbols" in cli("decode rec -q --symbols 20", status=2)
    assert "data_len does not apply to a grid" in cli("decode rec --data-len 9", status=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid_version": 2}, "grid_version is 2, and this release reads 1: upgrade"),
        ({"users": 3}, "not one of 3 users"),
        ({"symbols": 10**9}, "symbols must be between"),
        ({"pattern": {"pilot_mask": "?"}}, "must have pilot_mask, in Base64"),
        ({"pattern": 7}, "must have pilot_mask, in Base64"),
        ({"pilot_symbols": [1]}, "either pilot_symbols or a pattern"),
    ],
)
def test_a_damaged_or_newer_grid_in_a_recording_is_named(cli, change, message):
    cli("simulate rec -N 2 --frames 1 -q --grid grid.npz --waveform symbols")
    damaged = metadata(jedadmm__format=describe(irregular()) | change)
    Path("rec.sigmf-meta").write_text(json.dumps(damaged))
    assert message in cli("decode rec", status=2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"simulate rec {COMB} --waveform single-carrier", "needs the OFDM waveform"),
        (f"simulate rec {COMB} --grid grid.npz", "give one of them"),
        ("simulate rec --grid grid.npz -K 3", "--users is 3, but the grid in grid.npz has 2"),
        ("simulate rec --grid grid.npz --waveform packets", "does not apply to the packets"),
        (f"simulate rec --waveform packets {TDL}", "--delay-profile does not apply"),
        (f"simulate rec --waveform symbols {TDL}", "needs a waveform, subcarriers or a grid"),
        ("simulate rec --symbols 14", "needs pilot_symbols"),
        ("simulate rec --grid half.npz", "half.npz is not a readable .npz file of pilots and"),
        ("simulate rec --grid other.npz", "it has no data_mask"),
        (f"{BER} {COMB} --algorithms jed-admm", "jed-admm"),
        (f"{BER} {TDL}", "needs a format with subcarriers"),
        (f"{BER} --doppler 400", "cycles per symbol"),
    ],
)
def test_flags_that_do_not_fit_are_refused(cli, line, message):
    Path("half.npz").write_bytes(Path("grid.npz").read_bytes()[:300])
    np.savez("other.npz", pilots=[1])
    assert message in cli(line, status=2)


def test_decode_tracks_the_channel_when_asked(cli):
    cli("simulate rec -K 2 -N 4 --subcarriers 48 --data-len 62 --frames 2 --doppler 1e-4 -q")
    cli("decode rec -o out -q --track-channel")
    assert_decoded()


def test_a_sweep_on_a_grid_resumes_and_tells_other_settings_apart(cli):
    line = f"{BER} --grid grid.npz {TDL} --doppler 0.01 --snr-db 6 --errors 99999 --max-frames"
    cli(f"{line} 10")
    journal = Path("sweep/counts.jsonl")
    before = journal.read_bytes()
    settings = json.loads(before.splitlines()[0])["settings"]
    assert describe(irregular()).items() <= settings.items()
    lmmse, auto = rows(Path("sweep"))
    assert int(auto["bits"]) == 10 * 2 * 2 * irregular().data_elements
    assert 0 < float(auto["ber"]) < float(lmmse["ber"]) < 0.1
    assert "delay_spread was 0.8, not 2.0" in cli(f"{line} 10 --delay-spread 2", status=2)
    assert "damaged" not in cli(f"{line} 10")
    assert journal.read_bytes() == before


def test_a_sweep_shows_what_tracking_gains(cli):
    labels = "--algorithms auto:track_channel=0 auto --track-channel"
    cli(f"{BER} -K 2 --doppler 0.001 {labels} --snr-db 16 --max-frames 10")
    still, tracking = (float(row["ber"]) for row in rows(Path("sweep")))
    assert tracking < 1e-3 < 0.02 < still
