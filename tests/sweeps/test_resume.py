"""Interruptions lose nothing, and stored counts are never mixed with others or replaced unasked."""

import json
import os
import signal

import psutil
import pytest
from sweep_helpers import LONG, SMALL, ber, rows, start_ber, stored_batches, wait_for

from jedadmm._cli import main
from jedadmm._sweeps.sweep import Sweep

pytestmark = pytest.mark.usefixtures("no_plots")
SHORT = [*SMALL, "--errors", "1000000", "--max-frames", "150"]

VERSION_1 = """\
{"format": "jedadmm-sweep", "version": 1, "release": "1.0.0", "settings": {"users": 2, \
"data_len": 8, "modulation": "qpsk", "pilots": "dft", "pilot_len": 2, "subcarriers": null, \
"antennas": 2, "model": "rayleigh", "seed": 0, "known_noise": false, "receivers": {"lmmse": \
{"algorithm": "lmmse"}}}, "extent": {"snr_db": [5.0], "errors": 1000, "error_frames": 50, \
"max_frames": 10}}
{"batch": {"snr_db": 5.0, "start": 0, "frames": 10}, "counts": {"lmmse": {"frames": 10, \
"bits": 320, "errors": 5, "error_frames": 2, "squared_errors": 13, "worst_frame": 3, \
"channel_error": 2.0, "channel_power": 20.0}}}
"""
VERSION_1_FLAGS = ["-N2", "-K2", "--data-len=8", "--algorithms=lmmse", "--snr-db=5"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("how", ["kill", "ctrl-c", "terminate", "kill a worker"])
def test_resumes_with_nothing_lost(tmp_path, long_rows, how):
    with start_ber(tmp_path, *LONG, "--workers", "2", start_new_session=True) as process:
        try:
            wait_for(lambda: len(stored_batches(tmp_path)) >= 3)
            children = psutil.Process(process.pid).children()
            if how == "kill":
                process.kill()
            elif how == "terminate":
                process.terminate()
            elif how == "ctrl-c":
                os.killpg(process.pid, signal.SIGINT)
            else:
                next(c for c in children if "spawn_main" in " ".join(c.cmdline())).kill()
            message = process.communicate(timeout=60)[1].decode()
        finally:
            process.kill()
    assert process.returncode == {"kill": -9, "ctrl-c": 130, "terminate": 143}.get(how, 2)
    assert how == "kill" or "the same command" in message.splitlines()[-1]
    assert "Traceback" not in message
    wait_for(lambda: all(map(gone, children)))

    kept = stored_batches(tmp_path)
    assert ber(tmp_path, *LONG) == 0
    final = stored_batches(tmp_path)
    assert rows(tmp_path) == long_rows
    assert 3 <= len(kept) < len(final)
    assert final[: len(kept)] == kept
    assert sum(json.loads(line)["batch"]["frames"] for line in final) == 2 * 1400  # none twice


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("flags", [[], ["--output=my results", "--overwrite"]], ids=str)
@pytest.mark.parametrize("command", [["ber", *SMALL], ["reproduce", "--experiments=1"]], ids=min)
def test_an_interruption_says_how_to_resume(tmp_path, monkeypatch, capsys, command, flags, number):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Sweep, "count", lambda *_: signal.raise_signal(number))
    handler = signal.getsignal(signal.SIGTERM)
    assert main([*command, *flags, "--workers=1", "-q"]) == 128 + number
    [line], [folder] = capsys.readouterr().err.splitlines(), tmp_path.iterdir()
    assert f"kept in {folder}; to resume, run the same command" in line
    assert ("without --overwrite" in line) == bool(flags)
    assert signal.getsignal(signal.SIGTERM) is handler


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ('"bits": 320', '"bits": 0'),
        ('"errors": 5', '"errors": 1' + "0" * 400),
        ('"worst_frame": 3', '"worst_frame": NaN'),
        ("2.0", "[" * 100_000),
    ],
    ids=["no bits", "huge", "nan", "deep"],
)
def test_impossible_counts_are_done_again(tmp_path, caplog, good, bad):
    (tmp_path / "counts.jsonl").write_text(VERSION_1.replace(good, bad))
    assert ber(tmp_path, *VERSION_1_FLAGS, "--max-frames=10") == 0
    assert "line 2, which is damaged" in caplog.text
    assert rows(tmp_path)[0]["errors"] != "5"


def test_a_line_that_was_cut_off_is_done_again(tmp_path):
    assert ber(tmp_path, *SHORT) == 0
    expected, path = rows(tmp_path), tmp_path / "counts.jsonl"
    path.write_bytes(path.read_bytes()[:-40])
    assert ber(tmp_path, *SHORT) == 0
    assert rows(tmp_path) == expected
    finished = contents(tmp_path)
    assert ber(tmp_path, *SHORT) == 0
    assert contents(tmp_path) == finished


def test_a_sweep_can_go_further(tmp_path):
    further = [*SHORT, "--snr-db", 8, 20, 30, "--max-frames", 200]
    assert ber(tmp_path / "twice", *SHORT) == 0
    assert ber(tmp_path / "twice", *further) == 0
    assert ber(tmp_path / "once", *further) == 0
    assert rows(tmp_path / "twice") == rows(tmp_path / "once")
    assert ber(tmp_path / "twice", *SHORT) == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--seed 1", "seed was 0, not 1"),
        ("-N 5", "antennas was 4, not 5"),
        ("--rx-correlation 0.5", "rx_correlation was the default, not 0.5"),
        ("--interferers 0 0", "interferers was 0, not 2"),
        ("--known-noise", "known_noise"),
        ("--algorithms lmmse", "receivers was"),
        ("--penalty 2", "penalty was the default, not 2.0"),
        ("--snr-db 8", "snr_db"),
        ("--max-frames 2", "max_frames was 3, not 2"),
    ],
)
def test_other_settings_are_refused_until_overwrite(tmp_path, capsys, flags, cause):
    first = [*SMALL, "--max-frames", 3]
    assert ber(tmp_path, *first) == 0
    before = contents(tmp_path)
    assert ber(tmp_path, *first, *flags.split()) == 2
    assert cause in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert ber(tmp_path, *first, *flags.split(), "--overwrite") == 0
    assert contents(tmp_path) != before


@pytest.mark.parametrize("name", ["ber.csv", "ber.png", "counts.jsonl"])
def test_files_of_others_are_left_alone(tmp_path, capsys, name):
    (tmp_path / name).write_text("[1, 2]\n")
    assert ber(tmp_path, *SHORT) == 2
    assert name in capsys.readouterr().err
    assert contents(tmp_path) == {name: b"[1, 2]\n"}


@pytest.mark.parametrize("text", [VERSION_1, "\ufeff" + VERSION_1.replace("\n", "\r\n")])
def test_version_1_opens(tmp_path, text):
    (tmp_path / "counts.jsonl").write_bytes(text.encode())
    assert ber(tmp_path, *VERSION_1_FLAGS, "--max-frames=10") == 0
    [row] = rows(tmp_path)
    assert (row["errors"], row["bits"], row["channel_nmse_db"]) == ("5", "320", "-10.0")


def test_a_newer_version_is_refused(tmp_path, capsys):
    (tmp_path / "counts.jsonl").write_text(VERSION_1.replace('"version": 1', '"version": 2'))
    assert ber(tmp_path, *VERSION_1_FLAGS, "--max-frames=10") == 2
    assert "upgrade gr-jedadmm" in capsys.readouterr().err
