"""What each release stored, or sent on the air, still means the same. renew.py makes the files."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from companion import Canvas, platform
from released import stored

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
# How far a report's estimates may move as the receiver improves. The other entries are exact.
ESTIMATES = {
    "sample": {"abs": 0.5},
    "carrier_offset": {"abs": 5e-4},
    "frequency_offset": {"abs": 1e-3},
    "clock_error_ppm": {"abs": 100},
    "snr_db": {"abs": 1.5},
    "noise_var": {"rel": 0.4},
    "user_snr_db": {"abs": 2},
    "inr_db": {"abs": 1.5},
    "user_offsets": {"abs": 5e-4},
    "time": {"abs": 1e-6},
    "expected_ber": {"abs": 1e-4},
}


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """A copy of one release's files, as the current folder."""
    folder = shutil.copytree(request.param, tmp_path / "release")
    monkeypatch.chdir(folder)
    return folder


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def entries(path):
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def test_a_finished_sweep_gives_its_table_again_without_more_work(release):
    [folder] = (release / "finished").iterdir()
    counts, table = (folder / "counts.jsonl").read_bytes(), rows(folder / "ber.csv")
    with stored.inside(folder.parent):
        stored.command(stored.SWEEP)
    assert list(folder.parent.iterdir()) == [folder]
    assert (folder / "counts.jsonl").read_bytes() == counts
    assert (folder / "ber.png").exists()
    for old, new in zip(table, rows(folder / "ber.csv"), strict=True):
        assert list(new)[: len(old)] == list(old)
        assert new["algorithm"] == old.pop("algorithm")
        for column, value in old.items():
            assert float(new[column]) == pytest.approx(float(value), rel=1e-3), column


def test_an_interrupted_sweep_resumes_on_the_same_frames(release):
    [folder], [finished] = ((release / name).iterdir() for name in ("interrupted", "finished"))
    before = (folder / "counts.jsonl").read_bytes()
    with stored.inside(folder.parent):
        stored.command(stored.SWEEP)
    after = (folder / "counts.jsonl").read_bytes()
    assert after.startswith(before)
    # The batches of a whole run, and the one that was cut off.
    assert after.count(b'"batch"') == (finished / "counts.jsonl").read_bytes().count(b'"batch"') + 1
    for old, new in zip(rows(finished / "ber.csv"), rows(folder / "ber.csv"), strict=True):
        assert (new["frames"], new["bits"]) == (old["frames"], old["bits"])
        if old["algorithm"] == "lmmse":
            assert int(new["errors"]) == pytest.approx(int(old["errors"]), abs=3)
        else:
            assert int(new["errors"]) < 1.05 * int(old["errors"])


@pytest.mark.parametrize(
    ("release", "name"),
    [(path.parent, path.stem) for folder in RELEASES for path in sorted(folder.glob("*-meta"))],
    ids=lambda value: getattr(value, "name", value),
    indirect=["release"],
)
def test_a_recording_gives_its_bits_and_every_entry_of_its_report(release, name):
    stored.command(f"decode {name} -o out -q")
    sent = [path for path in Path(f"{name}-sent").iterdir() if path.suffix != ".jsonl"]
    assert len(sent) >= 2
    for path in sent:
        assert Path("out", path.name).read_bytes() == path.read_bytes()
    reports = entries(Path(f"{name}-report.jsonl")), entries(Path("out/report.jsonl"))
    for old, new in zip(*reports, strict=True):
        assert_within(old, new)


def assert_within(old, new):
    for key, value in old.items():
        assert type(new[key]) is type(value), key
        if isinstance(value, dict):
            assert_within(value, new[key])
        elif key in ESTIMATES:
            assert new[key] == pytest.approx(value, **ESTIMATES[key]), key
        else:
            assert new[key] == value, key


@pytest.mark.parametrize("name", stored.TRANSMITTERS)
def test_a_transmitter_sends_what_released_receivers_expect(release, name):
    np.testing.assert_allclose(stored.bursts(name), np.load(f"{name}.npy"), atol=1e-4)


def test_a_flowgraph_of_every_block_compiles_and_builds(release):
    canvas, saved = Canvas(), platform().parse_flow_graph("every_block.grc")
    canvas.graph.import_data(saved)
    assert len(canvas.graph.connections) == len(saved["connections"])
    top_block = canvas.build(release)
    ours = [block["name"] for block in saved["blocks"] if block["id"].startswith("jedadmm_")]
    assert ours
    assert all("jedadmm" in type(getattr(top_block, name)).__module__ for name in ours)
