"""`jedadmm ber`: its numbers, its files and its refusals."""

import math
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from sweep_helpers import SMALL, ber, rows

from jedadmm._cli import main
from jedadmm._install.remedies import install_command
from jedadmm._sweeps.counts import Counts


def test_table_csv_plot_and_progress(tmp_path, capsys):
    from matplotlib.image import imread

    folder = tmp_path / "résultats 1"
    assert ber(folder, *SMALL, "--snr-db", "-4:4:4", 60, "--max-frames", 20) == 0
    printed = capsys.readouterr()
    assert "100%" in printed.err
    assert [float(row["snr_db"]) for row in rows(folder)] == [-4, 0, 4, 60] * 2
    for row in rows(folder):
        assert float(row["ber"]) == int(row["errors"]) / (20 * 4 * 512 * 2)
        assert float(row["ber_low"]) <= float(row["ber"]) < float(row["ber_high"])
        assert f"| {int(row['errors']):,} " in printed.out
        assert row["version"] == "1"
    assert imread(folder / "ber.png").std() > 0.05


@pytest.mark.usefixtures("no_plots")
class TestNumbers:
    def test_agree_with_theory(self, tmp_path):
        """One user on one antenna: QPSK on Rayleigh fading with an LMMSE channel estimate."""
        link = ["-N", 1, "-K", 1, "--data-len", 32, "--algorithms", "lmmse", "--known-noise"]
        assert ber(tmp_path, *link, "--snr-db", 10, "--errors", 10**9, "--max-frames", 8000) == 0
        [row] = rows(tmp_path)
        noise = 0.1
        error = noise / (1 + noise)
        bit_snr = (1 - error) / (noise + error) / 2
        theory = (1 - math.sqrt(bit_snr / (1 + bit_snr))) / 2
        assert float(row["ber_low"]) < theory < float(row["ber_high"]) < 1.1 * theory
        assert float(row["channel_nmse_db"]) == pytest.approx(10 * math.log10(error), abs=1)

    def test_every_algorithm_gets_the_same_frames(self, tmp_path):
        twins = ["jed-admm:iterations=3", "lmmse", "jed-admm"]
        flags = [*SMALL, "--max-frames", 70, "--errors", 10**9]
        assert ber(tmp_path / "a", *flags, "--algorithms", *twins, "--iterations", 3) == 0
        assert ber(tmp_path / "b", *flags, "--algorithms", twins[0], "--snr-db", 30) == 0
        assert ber(tmp_path / "c", *flags, "--algorithms", twins[0], "--seed", 1) == 0
        a, b, c = ([row | {"algorithm": ""} for row in rows(tmp_path / name)] for name in "abc")
        assert a[:2] == a[4:] != a[2:4]
        assert b == a[1:2]
        assert c[0]["errors"] != a[0]["errors"]

    def test_stops_once_every_algorithm_has_enough_errors(self, tmp_path):
        flags = ["--snr-db", 16, 60, "--errors", 9000, "--error-frames", 100, "--max-frames", 700]
        assert ber(tmp_path, *SMALL, *flags) == 0
        lmmse, lmmse_clean, admm, admm_clean = rows(tmp_path)
        assert lmmse["frames"] == admm["frames"]
        assert 9000 <= int(admm["errors"]) < int(lmmse["errors"])
        assert 100 <= int(admm["error_frames"]) <= int(admm["frames"]) < 700
        assert lmmse_clean["frames"] == admm_clean["frames"] == "700"

    def test_measured_channels_count_by_their_contents(self, tmp_path, capsys):
        path = tmp_path / "h.npy"
        np.save(path, np.eye(4))
        flags = [*SMALL, "--channel", path, "--max-frames", 5]
        assert ber(tmp_path, *flags) == 0
        assert [row["errors"] for row in rows(tmp_path)[1::2]] == ["0", "0"]
        np.save(path, np.ones((4, 4)))
        assert ber(tmp_path, *flags) == 2
        assert "another sweep" in capsys.readouterr().err

    def test_interferers_reach_the_frames_and_belong_to_the_sweep(self, tmp_path, capsys):
        """One antenna cannot null it, so noise-like interference costs what noise does."""
        link = ["-N", 1, "-K", 1, "--data-len", 32, "--algorithms", "lmmse", "--errors", 10**9]
        flags = [*link, "--max-frames", 4000, "--snr-db"]
        assert ber(tmp_path / "clean", *flags, 60) == 0
        assert ber(tmp_path / "faint", *flags, 60, "--interferers", "-100:tone") == 0
        assert ber(tmp_path / "loud", *flags, 60, "--interferers", -10) == 0
        clean, faint, loud = (
            float(rows(tmp_path / n)[0]["ber"]) for n in ("clean", "faint", "loud")
        )
        assert clean == faint < 1e-4
        # Each frame's interference power is exponential; see `test_agree_with_theory`.
        noise = -0.1 * np.log(np.linspace(0, 1, 10_000, endpoint=False)[1:])
        bit_snr = 1 / (noise * (2 + noise)) / 2
        assert loud == pytest.approx(np.mean(1 - np.sqrt(bit_snr / (1 + bit_snr))) / 2, rel=0.08)
        assert ber(tmp_path / "loud", *flags, 60, "--interferers", "-10:noise,duty=1") == 0
        assert ber(tmp_path / "loud", *flags, 60, "--interferers", "-10:qam") == 2
        assert "an interferer's kind was noise, not qam" in capsys.readouterr().err

    def test_default_folders_keep_sweeps_apart(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        for seed in "010":
            assert main(["ber", *SMALL, "--max-frames", "2", "--workers", "1", "--seed", seed]) == 0
        assert len(list(tmp_path.glob("ber-4x4-*/ber.csv"))) == 2


def test_without_matplotlib_only_the_plot_is_missing(tmp_path, monkeypatch, caplog):
    monkeypatch.delitem(sys.modules, "jedadmm._sweeps.plots", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    assert ber(tmp_path, *SMALL, "--max-frames", 2) == 0
    assert len(rows(tmp_path)) == 4
    assert install_command("matplotlib") in caplog.text


@pytest.mark.filterwarnings("error")
def test_file_names_stay_text_in_the_legend(tmp_path):
    from jedadmm._sweeps import plots

    labels = ["net_$N_$K.pt", "_first.pt", r"$\nothing$ 50%.pt", "網.pt", "folder/" * 40 + "a.pt"]
    curve = {5.0: Counts.of_frames(np.array([3, 0]), 100)}
    figure, [axes] = plots.panels(1)
    plots.draw_ber(axes, dict.fromkeys(labels, curve), labels[0])
    plots.save(figure, tmp_path / "plot.png")
    assert [text.get_text().replace("\n", "") for text in axes.get_legend().texts] == labels


def test_a_file_name_that_is_no_text_is_escaped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = os.fsdecode(b"caf\xe9\t$_$.pt")
    shutil.copy(Path(__file__).parents[1] / "network" / "version_1.pt", name)
    flags = [*SMALL, "-N", 6, "--snr-db", 5, "--max-frames", 2]
    assert ber(tmp_path, *flags, "--algorithms", f"jed-u-admm:model={name}") == 0
    assert rows(tmp_path)[0]["algorithm"] == r"jed-u-admm:model=caf\udce9\t$_$.pt"
    assert (tmp_path / "ber.png").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--snr-db 0:2:20", "FIRST:LAST:STEP"),
        ("--snr-db 8,10", "with spaces between"),
        ("--snr-db nan", "--snr-db"),
        ("--snr-db 0:100:1e-9", "more than 1000 points"),
        ("--snr-db 0:90:0.1 100:190:0.1", "more than 1000 points"),
        pytest.param(
            f"--snr-db {' '.join(map(str, np.arange(1001) / 8))}", "1000 points", id="list"
        ),
        ("--snr-db 400", "between -300 and 300 dB"),
        ("--user-power-db 400", "between -200 and 200 dB"),
        ("--interferers tone", "DB:KIND"),
        ("--interferers 3:radar", "kind must be one of"),
        ("--interferers 3:qam,rate=2", "a setting of an interferer"),
        ("--interferers 3:tone,frequency=1e5", "hertz over the sample rate"),
        pytest.param("--interferers" + " 0" * 65, "at most 64", id="65 interferers"),
        ("--algorithms zf", "algorithms must be one of"),
        ("--algorithms jed-admm:rho=1", "a setting of jed-admm"),
        ("--algorithms jed-admm:iterations=many", "iterations cannot be 'many'"),
        ("--algorithms jed-u-admm --model missing.pt", "missing.pt"),
        ("--model network.pt", "--model needs jed-u-admm or auto"),
        ("--errors 0", "errors must be at least 1"),
        ("--max-frames -1", "max_frames"),
        ("--seed -1", "seed"),
        ("--workers 0", "workers"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "does not go with scheduler"),
        ("-N 100000", "antennas"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, capsys, flags, cause):
    assert ber(tmp_path / "out", *SMALL, *flags.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
