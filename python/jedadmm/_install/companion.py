"""Showing this installation to GRC, for one user and with no privileges."""

import os
import sys
import sysconfig
from pathlib import Path

from jedadmm._files import atomic_path
from jedadmm._install.interpreters import Interpreter

PACKAGE = Path(__file__).resolve().parents[1]
_NAME = "gr-jedadmm"  # of our folder in GRC's user folder, and in the user's site-packages

# Stands in for the package. Putting the whole environment on GRC's path instead would let its
# NumPy hide GNU Radio's. Here it comes last, and only in programs that import jedadmm.
_STAND_IN = '''\
"""Written by `jedadmm install-grc`: loads jedadmm from the place where it is installed."""

import importlib.util
import os
import sys

source = {source!r}
if not os.path.exists(source):
    raise ModuleNotFoundError(source + " is gone; run `jedadmm install-grc` again", name=__name__)
sys.path += [folder for folder in {extras!r} if folder not in sys.path]
spec = importlib.util.spec_from_file_location(__name__, source)
sys.modules[__name__] = module = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)
'''


def checkout() -> Path | None:
    """The source tree, if the package runs from one."""
    return None if (PACKAGE / "_install" / "blocks").is_dir() else PACKAGE.parents[1]


def definitions() -> dict[str, bytes]:
    """Our block definitions, by file name."""
    root = checkout()
    folder = root / "grc" if root else PACKAGE / "_install" / "blocks"
    found = {path.name: path.read_bytes() for path in sorted(folder.glob("*.yml"))}
    if not found:
        raise FileNotFoundError(f"{folder} has no block definitions; reinstall gr-jedadmm")
    return found


def user_folder(grc: Interpreter) -> Path:
    """Our folder within GRC's per-user one."""
    if grc.companion is None:
        raise ImportError(f"{grc.executable} has GNU Radio but no GRC: {grc.errors['companion']}")
    return Path(grc.companion["user_folder"]).expanduser() / _NAME


def visible_definitions(grc: Interpreter) -> dict[str, list[Path]]:
    """Every copy of each definition that GRC loads, in its order: the last one counts."""
    copies: dict[str, list[Path]] = {name: [] for name in definitions()}
    for entry in grc.companion["block_paths"] if grc.companion else ():
        for folder, _, names in os.walk(entry):
            for name in copies.keys() & names:
                copies[name].append(Path(folder, name))
    return copies


def install(grc: Interpreter) -> list[str]:
    """Give GRC the definitions and its interpreter the packages. Returns what was done."""
    folder, wanted = user_folder(grc), definitions()
    importable = any(Path(site).resolve() == PACKAGE.parent for site in grc.sites)
    if not importable and grc.user_site is None:
        raise ValueError(
            f"{grc.executable} ignores per-user packages; unset PYTHONNOUSERSITE, or install "
            "gr-jedadmm for that interpreter, with CMake if it is the system's"
        )
    uninstall(grc)
    done = []
    # GRC warns of a block that it finds twice. A variable may be unset when it next starts.
    passing = [Path(p) for p in os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep) if p]
    if all(
        any(path.read_bytes() == wanted[name] for path in copies if path.parent not in passing)
        for name, copies in visible_definitions(grc).items()
    ):
        done.append("GRC already finds the block definitions")
    else:
        for name, content in wanted.items():
            _write(folder / name, content)
        done.append(f"copied {len(wanted)} block definitions to {folder}")
    if importable:
        done.append(f"{grc.executable} already finds the packages")
    else:
        done.append(f"linked the packages into {_link(grc)}, for {grc.executable}")
    return done


def uninstall(grc: Interpreter) -> list[str]:
    """Remove what `install` writes, and nothing else. Returns what was done."""
    folder = user_folder(grc)
    files, folders = sorted(folder.glob("jedadmm*.yml")), [folder]
    if grc.user_site:
        links = Path(grc.user_site, _NAME)
        files += [links.with_suffix(".pth"), links / "jedadmm.py", links / "gnuradio" / "jedadmm"]
        files += links.glob("__pycache__/jedadmm.*.pyc")
        folders += [links / "__pycache__", links / "gnuradio", links]
    present = [path for path in files if os.path.lexists(path)]
    for path in present:
        path.unlink()
    for path in folders:
        if path.is_dir() and not any(path.iterdir()):
            path.rmdir()
    return [f"removed {path}" for path in present]


def _link(grc: Interpreter) -> Path:
    links = Path(str(grc.user_site), _NAME)
    same_python = grc.version == "{}.{}".format(*sys.version_info)
    extras = [sysconfig.get_path("platlib")] if same_python else []  # for torch and sigmf
    stand_in = _STAND_IN.format(source=str(PACKAGE / "__init__.py"), extras=extras)
    _write(links / "jedadmm.py", stand_in.encode())
    (links / "gnuradio").mkdir(exist_ok=True)
    (links / "gnuradio" / "jedadmm").symlink_to(PACKAGE.parent / "gnuradio" / "jedadmm")
    _write(links.with_suffix(".pth"), f"{_NAME}\n".encode())
    return links


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
