"""Imports run one way; docs/architecture.md has the table."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "python" / "jedadmm"
# From the top. A package may import from its own line and from those below it.
LAYERS = [
    "_cli",
    "_inspection",
    "_paper _sweeps _training _recordings _install",
    "_packets",
    "_radio",
    "_receiver",
    "_models",
    "_algorithms _few_users _varying",
    "_stages",
    "_kernel",
    "_signal",
    "_coding",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
LEAVES = ("jedadmm._install.remedies",)  # text for errors, which anything may import


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", DEPTH)
def test_no_package_imports_from_above(package):
    paths = list((PACKAGE / package).rglob("*.py"))
    assert paths
    for path in paths:
        for name in imported(path):
            root, part, *_ = *name.split("."), ""
            if root == "jedadmm" and not name.startswith(LEAVES):
                assert DEPTH.get(part, len(LAYERS)) >= DEPTH[package], f"{path.name}: {name}"


@pytest.mark.parametrize(
    ("references", "headers", "kernel_only"),
    [
        ("_stages", "stages", set()),
        ("_few_users", "few_users", {"lanes", "prefetch"}),
        ("_radio/loops", "radio", {"fft", "gather", "job"}),
    ],
)
def test_every_stage_has_a_header_of_its_name(references, headers, kernel_only):
    stages = {path.stem for path in (PACKAGE / references).glob("[a-z]*.py")}
    found = {path.stem for path in (PACKAGE.parents[1] / "lib" / headers).glob("*.h")}
    assert stages | kernel_only == found
