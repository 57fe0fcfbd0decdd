"""`jedadmm reproduce`. The installation checks run all nine experiments; these run two."""

import json
import re

import pytest

from jedadmm._cli import main
from jedadmm._paper import claims, flops
from jedadmm._paper.curves import Link
from jedadmm._paper.experiments import EXPERIMENTS
from jedadmm._sweeps.counts import Counts

BITS = 10**12
BASE, BETTER = Link(16, 16).am(20), Link(16, 16).admm(20)
VERSION_1 = '{"format": "jedadmm-reproduce", "version": 1, "seed": 0, "quick": true}\n'


def waterfall(snr_db, shift=0):
    """A tenth of the errors for every 4 dB."""
    return {s: Counts(1000, BITS, round(BITS * 10 ** (-1 - (s + shift) / 4))) for s in snr_db}


def reproduce(folder, *flags):
    return main(["reproduce", "--quick", "--workers=1", "-o", str(folder), *flags])


@pytest.mark.parametrize("number", range(1, 10))
def test_every_claim_can_be_read_off_its_own_figure(number):
    experiment = EXPERIMENTS[number]
    results = {c: waterfall(c.link.snr_db) for panel in experiment.panels for c in panel}
    rows = [claim.check(results) for claim in experiment.claims]
    assert len({row.quantity for row in rows}) == len(rows) > 1


@pytest.mark.parametrize(
    ("claim", "ours", "verdict"),
    [
        (claims.Rate(BASE, 8, 1.5e-3), "1.0e-3", "agrees"),
        (claims.Rate(BASE, 8, 1e-2), "1.0e-3", "differs: ours is 10× lower"),
        (claims.Rate(BASE, 8, 8e-4, below=True), "1.0e-3", "differs: ours is 1.2× higher"),
        (claims.Rate(BASE, 8, 1e-1, below=True), "1.0e-3", "agrees"),
        (claims.Rate(BASE, 60, 1e-3), "none in 1.0e12 bits", "differs: ours is lower"),
        (claims.Rate(BASE, 60, 1e-12), "none in 1.0e12 bits", "too few errors to tell"),
        (claims.Ratio(BASE, BETTER, 8, 10), "5.6", "agrees"),
        (claims.Ratio(BETTER, BASE, 8, 1, above=True), "0.18", "differs: ours is 5.6× lower"),
        (claims.Ratio(BASE, BETTER, 8, 5, above=True), "5.6", "agrees"),
        (claims.Ratio(BASE, BASE, 8, 1, above=True), "1", "differs: ours is not clearly above"),
        (claims.Gain(BETTER, BASE, 3, ber=2e-3), "3.0 dB", "agrees"),
        (claims.Gain(BETTER, BASE, 2, snr_db=8), "3.0 dB", "differs: ours is 1.0 dB more"),
        (claims.Gain(BETTER, BASE, 2, snr_db=8, above=True), "3.0 dB", "agrees"),
        (claims.Gain(BETTER, BASE, 2, ber=0.4), "off the curve", "cannot tell"),
    ],
)
def test_verdicts(claim, ours, verdict):
    points = [*range(0, 14, 2), 60]
    row = claim.check({BASE: waterfall(points), BETTER: waterfall(points, shift=3)})
    assert (row.ours, row.verdict) == (ours, verdict)


@pytest.mark.parametrize(
    ("claim", "place", "kind"),
    [
        (claims.Rate(BETTER, 8, 2e-3, below=True), (8, 2e-3), (False, True)),
        (claims.Ratio(BASE, BETTER, 8, 10), (8, 1e-4), (True, False)),
        (claims.Gain(BETTER, BASE, 3, ber=1e-2), (1, 1e-2), (True, False)),
        (claims.Gain(BETTER, BASE, 2, snr_db=8, above=True), (6, 1e-3), (True, True)),
    ],
)
def test_where_a_statement_is_plotted(claim, place, kind):
    point = claim.point({BASE: waterfall(range(0, 14, 2))})
    assert (point.curve, point.implied, point.bound) == (BETTER, *kind)
    assert (point.snr_db, point.ber) == pytest.approx(place)


def test_the_flop_table():
    assert flops.total(16, 16) == (561_152, 430_080)
    admm, am = flops.total(64, 80)
    assert admm - am == 64 * 80 * 512  # the paper's "extra N K Td"
    assert re.search(r"sum of its steps +\| 561,152 +\| 430,080 ", flops.table())


def test_a_quick_run_resumes_and_keeps_its_networks(tmp_path, capsys):
    pytest.importorskip("torch")
    (tmp_path / "run.json").write_text(VERSION_1)
    assert reproduce(tmp_path, "--experiments", "4") == 0
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert report in capsys.readouterr().out
    assert re.search(r"Parameters of JED-U-ADMM \(10\) +\| 14 +\| 14 +\| agrees", report)
    assert (tmp_path / "experiment-4.png").stat().st_size > 5000

    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
    assert len(kept) == 4  # two networks and their counts
    assert reproduce(tmp_path, "--experiments", "4") == 0
    assert (tmp_path / "report.md").read_text(encoding="utf-8") == report
    assert reproduce(tmp_path, "--experiments", "4", "--seed", "1") == 2
    assert "seed was 0" in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")} == kept


@pytest.mark.usefixtures("no_plots")
def test_an_experiment_without_networks(tmp_path, capsys):
    assert reproduce(tmp_path, "--experiments", "2", "--max-frames", "1") == 0
    row = re.search(r"20 dB: BER of JED-AM \(50\) +\| 1.0e-2 +\| (\S+)", capsys.readouterr().out)
    assert 2.2e-3 < float(row[1]) < 3.2e-3


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("report.md", "Mine", "report.md exists"),
        ("run.json", "[]", "is not ours"),
        ("run.json", json.dumps(json.loads(VERSION_1) | {"version": 2}), "upgrade gr-jedadmm"),
    ],
)
def test_other_files_are_left_alone(tmp_path, capsys, name, text, cause):
    (tmp_path / name).write_text(text)
    assert reproduce(tmp_path) == 2
    assert cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]
