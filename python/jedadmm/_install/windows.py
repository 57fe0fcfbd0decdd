"""`jedadmm doctor`'s checks of what opens windows: GTK for GRC, and Qt for flowgraphs."""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from jedadmm._install import remedies
from jedadmm._install.finding import Finding
from jedadmm._install.interpreters import last_error, run_script

# Each starts as GRC or a flowgraph does, and prints a version.
_START_GTK = """
import gi
gi.require_version("Gtk", "3.0")
from gi.repository import Gtk
print(Gtk.get_major_version(), Gtk.get_minor_version(), Gtk.get_micro_version(), sep=".")
print(Gtk.init_check()[0])
"""
_START_QT = """
from PyQt5 import Qt
from gnuradio import qtgui
application = Qt.QApplication([])
print(Qt.qVersion())
"""


def diagnose(python: str) -> Iterator[Finding]:
    """Examine GRC's interpreter. No window is shown."""
    report = run_script(python, Path(__file__).with_name("desktop.py").read_text("utf-8")).stdout
    lacks = [line.split("\t", 2) for line in report.splitlines() if line.count("\t") >= 2]
    gtk, connected = _start_gtk(python)
    yield _missing("GTK", "GRC cannot open", lacks) or gtk
    yield _missing("Qt", "Qt flowgraphs cannot run", lacks) or _start_qt(python, connected)
    yield _display(connected)


def _missing(toolkit: str, effect: str, lacks: list[list[str]]) -> Finding | None:
    errors = {package: error for name, package, error in lacks if name == toolkit}
    if not errors:
        return None
    remedy = f"run `{remedies.apt_command(*errors)}`"
    if not shutil.which("apt"):
        remedy = f"install what Debian calls {' and '.join(errors)}"
    return Finding(toolkit, f"{effect} ({next(iter(errors.values()))})", remedy)


def _start_gtk(python: str) -> tuple[Finding, bool | None]:
    """Also whether GTK reached a display, or None if it did not get as far as trying."""
    done = run_script(python, _START_GTK)
    if done.returncode:
        remedy = "reinstall GTK 3 and PyGObject"
        return Finding("GTK", f"GRC cannot open ({last_error(done)})", remedy), None
    version, connected = done.stdout.split()[-2:]
    return Finding("GTK", version), connected == "True"


def _start_qt(python: str, connected: bool | None) -> Finding:
    # Qt aborts without a display, which is no fault of the installation.
    done = run_script(python, _START_QT, **({} if connected else {"QT_QPA_PLATFORM": "offscreen"}))
    if not done.returncode:
        return Finding("Qt", done.stdout.split()[-1])
    # Qt's own log names the cause; its last line only lists the plugins.
    cause = next((x for x in done.stderr.splitlines() if x.startswith("qt.qpa")), last_error(done))
    settings = [name for name in sorted(os.environ) if name.startswith(("QT_QPA_", "QT_PLUGIN_"))]
    remedy = (
        "install GNU Radio with gr-qtgui, and remove any PyQt5 that pip put in front of its own"
    )
    if settings and cause.startswith("qt.qpa"):
        remedy = f"run `unset {' '.join(settings)}`"
    return Finding("Qt", f"Qt flowgraphs cannot run ({cause})", remedy)


def _display(connected: bool | None) -> Finding:
    name = os.environ.get("WAYLAND_DISPLAY") or os.environ.get("DISPLAY")
    if connected or (connected is None and (name or sys.platform != "linux")):
        return Finding("Display", name or "the system's")
    remedy = "for GRC and Qt flowgraphs, work on a desktop or log in with `ssh -X`"
    return Finding("Display", f"{name} does not answer" if name else "none", remedy, optional=True)
