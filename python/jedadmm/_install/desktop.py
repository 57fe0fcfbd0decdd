"""Prints what an interpreter lacks of the toolkits behind GRC's window and Qt flowgraphs.

Each line is a toolkit, the Debian package that mends it and the error, with tabs between. It runs
as a script, for `./run` and for `jedadmm doctor`, and needs no display.
"""

import importlib
from collections.abc import Callable


def _gtk() -> None:
    gi = importlib.import_module("gi")
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    importlib.import_module("gi.repository.Gtk")


def _cairo() -> None:
    importlib.import_module("gi").require_foreign("cairo", "Context")


def _qt() -> None:
    importlib.import_module("PyQt5.QtWidgets")


_CHECKS: list[tuple[str, str, Callable[[], object]]] = [
    ("GTK", "python3-gi", lambda: importlib.import_module("gi")),
    ("GTK", "gir1.2-gtk-3.0", _gtk),  # Debian's gnuradio does not depend on it
    ("GTK", "python3-gi-cairo", _cairo),
    ("Qt", "python3-pyqt5", _qt),
]


def main() -> None:
    """Make every check."""
    for toolkit, package, check in _CHECKS:
        try:
            check()
        except Exception as error:
            print(toolkit, package, f"{type(error).__name__}: {error}".splitlines()[0], sep="\t")


if __name__ == "__main__":
    main()
