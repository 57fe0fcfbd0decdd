"""What every block must do in GNU Radio Companion."""

import ast
import subprocess
import sys

import pytest
import yaml
from companion import DEFINITIONS, Canvas, streams
from flowgraphs import ROOT, run
from pdu_links import finish

SPECS = {path.name.split(".")[0]: yaml.safe_load(path.read_text("utf-8")) for path in DEFINITIONS}
FILE_PARAMETERS = [
    (key, parameter["id"])
    for key, spec in SPECS.items()
    for parameter in spec["parameters"]
    if parameter.get("dtype") in ("file_open", "file_save")
]
FORMATTED = [
    key for key, spec in SPECS.items() if "Frame Format" in [p["label"] for p in spec["parameters"]]
]
AWKWARD_PATHS = [
    "/tmp/my models/a b.pt",
    r"C:\new\table\x.npy",
    """/tmp/it's "fmt" fmt/myself.pt""",
    "/tmp/100%s {x} ${y} é\\",
]


def test_the_files_are_what_their_source_gives(tmp_path):
    command = [sys.executable, "-m", "tools.grc_source", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True, timeout=60)
    written = list(tmp_path.iterdir())
    assert len(written) == len(DEFINITIONS)
    for path in written:
        committed = (ROOT / "grc" / path.name).read_text("utf-8")
        assert committed == path.read_text("utf-8"), "run `python -m tools.grc_source`"


@pytest.mark.parametrize("key", SPECS)
def test_it_is_in_our_category_with_help_on_every_parameter(key):
    spec = SPECS[key]
    assert (spec["id"], spec["category"]) == (key, "[JED-ADMM]")
    labels = [p["label"] for p in spec["parameters"] if p.get("hide") != "all"]
    assert [label for label in labels if label not in spec["documentation"]] == []


@pytest.mark.parametrize("key", SPECS)
def test_it_runs_as_dropped_in(key, tmp_path):
    canvas = Canvas()
    canvas.terminate(canvas.add(key, "dropped"))
    if not SPECS[key].get("inputs") and not SPECS[key].get("outputs"):
        canvas.terminate(canvas.add("blocks_head"))
    top_block = canvas.build(tmp_path)
    if key == "jedadmm_packet_transmitter":  # it would wait for PDUs
        finish(top_block.dropped)
    run(top_block)
    assert getattr(top_block.dropped, "error", None) is None


@pytest.mark.parametrize("key", SPECS)
def test_its_ports_match_the_block_for_each_choice(key, tmp_path):
    """Connecting fails unless the item sizes agree, and starting unless the counts do."""
    choices = [
        (p["id"], option)
        for p in SPECS[key]["parameters"]
        if p["id"] in ("input", "output", "vector_in", "vector_out")
        for option in p["options"]
        if option not in (p["default"], "pdu")  # tests/pdus has those
    ]
    for name, option in choices:
        canvas = Canvas()
        canvas.terminate(canvas.add(key, **{name: option}), items=10)
        run(canvas.build(tmp_path))


@pytest.mark.parametrize("key", SPECS)
def test_each_callback_calls_a_setter(key, tmp_path):
    canvas = Canvas()
    block = canvas.add(key, "dropped")
    if block.get_callbacks():
        canvas.terminate(block)
        top_block = canvas.build(tmp_path)
        for callback in block.get_callbacks():
            assert eval(callback, {"self": top_block}) is None


@pytest.mark.parametrize("key", FORMATTED)
def test_its_ports_follow_the_format_and_a_wrong_format_is_flagged(key):
    canvas = Canvas()
    block = canvas.add(key)
    before = len(streams(block.sinks + block.sources))
    canvas.add(
        "jedadmm_frame_format",
        "fmt",
        users=7,
        subcarriers=block.params["fmt"].get_evaluated().subcarriers,
    )
    canvas.set(block, fmt="fmt")
    assert 7 in (len(streams(block.sinks)), len(streams(block.sources)))
    assert len(streams(block.sinks + block.sources)) != before
    canvas.set(block, fmt="3")
    assert any("Assertion" in message for message in canvas.errors())


@pytest.mark.parametrize("path", AWKWARD_PATHS)
@pytest.mark.parametrize(("key", "name"), FILE_PARAMETERS)
def test_paths_stay_text(key, name, path, tmp_path):
    canvas = Canvas()
    canvas.add("jedadmm_frame_format", "fmt")
    block = canvas.add(key, **{name: path})
    if name == "file" and "model" in block.params:
        canvas.set(block, model="file")
    canvas.terminate(block)
    tree = ast.parse(canvas.generate(tmp_path).read_text("utf-8"))
    texts = [
        n.value for n in ast.walk(tree) if isinstance(n, ast.Constant) and isinstance(n.value, str)
    ]
    assert {text for text in texts if text.startswith(path[:7])} == {path}
