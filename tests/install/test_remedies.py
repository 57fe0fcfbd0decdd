"""The commands that errors and `jedadmm doctor` print, run as they are printed."""

import re
import sys
import zipfile

import pytest
from new_user import ROOT, SYSTEM_PYTHON

from jedadmm._install import windows


def write_wheel(folder, version, numpy):
    info = f"spare_part-{version}.dist-info"
    metadata = f"Metadata-Version: 2.1\nName: spare_part\nVersion: {version}\n"
    with zipfile.ZipFile(folder / f"spare_part-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr("spare_part.py", f"version = {version}\n")
        wheel.writestr(f"{info}/METADATA", f"{metadata}Requires-Dist: numpy{numpy}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/RECORD", "")


@pytest.mark.parametrize("kind", ["the system's", "an environment without pip"])
def test_the_install_command_works_and_keeps_numpy(user, kind):
    python = SYSTEM_PYTHON
    if kind != "the system's":
        user.run(python, "-m", "venv", "--system-site-packages", "--without-pip", "my env")
        python = user.folder / "my env" / "bin" / "python"
    code = "from jedadmm._install.remedies import *; print(install_command('spare_part'))"
    command = user.run(python, "-c", code, PYTHONPATH=ROOT / "python").strip()
    if kind == "the system's" and ("apt " in command or "--user" not in command):
        pytest.skip("that command would change the system")
    write_wheel(user.folder, 1, ">=1")
    write_wheel(user.folder, 2, ">=99")
    before = user.numpy(python)
    user.run("sh", "-c", command, PIP_NO_INDEX=1, PIP_FIND_LINKS=user.folder, UV_OFFLINE=1)
    assert user.run(python, "-c", "import spare_part; print(spare_part.version)") == "1\n"
    assert user.numpy(python) == before
    assert "numpy==" + before.split()[0] in command


def findings():
    return {finding.subject: finding for finding in windows.diagnose(sys.executable)}


def test_a_missing_display_is_no_fault(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "GDK_BACKEND"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(ROOT / "tests"))  # where no compositor listens
    verdicts = {subject: finding.verdict for subject, finding in findings().items()}
    assert verdicts == {"GTK": "ok", "Qt": "ok", "Display": "note"}


def test_a_missing_toolkit_is_a_fault_with_its_package(tmp_path, monkeypatch):
    for module in ("gi", "PyQt5"):
        (tmp_path / f"{module}.py").write_text(f"raise ImportError('{module} is hidden')\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    found = findings()
    for toolkit, package in (("GTK", "gir1.2-gtk-3.0"), ("Qt", "python3-pyqt5")):
        assert found[toolkit].verdict == "FAULT"
        assert "is hidden" in found[toolkit].state
        assert package in found[toolkit].remedy


@pytest.mark.install
@pytest.mark.timeout(1800)
def test_run_gives_the_demo_without_pypi_and_notices_any_change_to_the_kernel(user):
    source = user.clone()
    first = user.fetch("env", "PIP_NO_INDEX=1", source / "run", "demo", "--frames=20")
    assert re.search(r"auto .* Mbit/s", first)
    assert "run:" not in user.fetch(source / "run", "demo", "--frames=20")
    (source / "lib" / "new").mkdir()
    (source / "lib" / "new" / "stage.h").touch()
    assert "building the kernel" in user.fetch(source / "run", "demo", "--frames=20")
