"""Prints what an interpreter sees of GNU Radio, GRC and this project, as one line of JSON.

It runs as a script in that interpreter, which may lack any of them.
"""

import importlib.metadata
import json
import os
import site
import sys
import sysconfig
from collections.abc import Callable
from typing import Any


def _companion() -> dict[str, Any]:
    gr = importlib.import_module("gnuradio.gr")
    settings = importlib.import_module("gnuradio.grc.core.Config")
    config = settings.Config(version=gr.version(), prefs=gr.prefs())
    return {"user_folder": str(config.hier_block_lib_dir), "block_paths": list(config.block_paths)}


def _gnuradio_numpy() -> str:
    """The NumPy that was installed beside GNU Radio, which another may be hiding."""
    folder = os.path.dirname(os.path.dirname(str(importlib.import_module("gnuradio").__file__)))
    return next(iter(importlib.metadata.distributions(name="numpy", path=[folder]))).version


def _blocks() -> str:
    importlib.import_module("gnuradio.jedadmm")
    return os.path.realpath(sys.modules["jedadmm"].__path__[0])


def main() -> None:
    """Ask every question; a failure is an answer too."""
    questions: dict[str, Callable[[], Any]] = {
        "numpy": lambda: importlib.import_module("numpy").__version__,
        "numpy_folder": lambda: importlib.import_module("numpy").__path__[0],
        "gnuradio_numpy": _gnuradio_numpy,
        "gnuradio": lambda: importlib.import_module("gnuradio.gr").version(),
        "companion": _companion,
        "package": _blocks,
    }
    user_site = site.getusersitepackages() if site.ENABLE_USER_SITE else None
    found: dict[str, Any] = {
        "executable": sys.executable,
        "version": "{}.{}".format(*sys.version_info),
        "sites": [*site.getsitepackages(), *filter(None, [user_site])],
        "user_site": user_site,
        "stdlib": sysconfig.get_path("stdlib") if sys.prefix == sys.base_prefix else None,
        "errors": {},
    }
    for name, question in questions.items():
        try:
            found[name] = question()
        except Exception as error:
            found["errors"][name] = f"{type(error).__name__}: {error}".strip().splitlines()[0]
    print("\n" + json.dumps(found))


if __name__ == "__main__":
    main()
