"""The interpreter that GRC runs on, which is often not the one that pip installed for."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_TIMEOUT = 120  # seconds


@dataclass(frozen=True)
class Interpreter:
    """What probe.py reports. Where an answer is None, `errors` has the reason.

    Attributes:
        sites: the folders in which it always looks for packages; `user_site` is one of them.
        stdlib: the standard library's folder; None in a virtual environment.
        numpy, gnuradio: their versions.
        gnuradio_numpy: the version of the NumPy that was installed with GNU Radio.
        companion: GRC's "user_folder" and "block_paths".
        package: the `jedadmm` folder that `gnuradio.jedadmm` uses.
    """

    executable: str
    version: str
    sites: list[str]
    user_site: str | None
    stdlib: str | None
    errors: dict[str, str]
    numpy: str | None = None
    numpy_folder: str | None = None
    gnuradio: str | None = None
    gnuradio_numpy: str | None = None
    companion: dict[str, Any] | None = None
    package: str | None = None


def run_script(executable: str, source: str, **variables: str) -> subprocess.CompletedProcess[str]:
    """Run Python code in a process of its own, since a broken library can crash on import."""
    command = [os.path.abspath(shutil.which(executable) or executable), "-"]
    try:
        return subprocess.run(
            command,
            input=source,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_TIMEOUT,
            cwd=os.sep,  # so that nothing in the current folder is imported
            env=os.environ | variables,
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(command, 1, "", f"no answer in {_TIMEOUT} s")


def last_error(done: subprocess.CompletedProcess[str]) -> str:
    """Why a script failed, in one line."""
    return done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"


def inspect(executable: str) -> Interpreter:
    """Run probe.py on an interpreter."""
    done = run_script(executable, Path(__file__).with_name("probe.py").read_text("utf-8"))
    try:
        return Interpreter(**json.loads(done.stdout.splitlines()[-1]))
    except (IndexError, TypeError, ValueError):
        raise ChildProcessError(
            f"{executable} is not Python 3.10 or later, or crashes on importing GNU Radio"
        ) from None


def companion_interpreter(executable: str | None = None) -> Interpreter | None:
    """The given interpreter, or else GRC's; None if no interpreter has GNU Radio."""
    if executable is not None:
        found = inspect(executable)
        if not found.gnuradio:
            raise ImportError(f"{executable} cannot import GNU Radio: {found.errors['gnuradio']}")
        return found
    for candidate in dict.fromkeys(_candidates()):
        try:
            found = inspect(candidate)
        except OSError:
            continue
        if found.gnuradio or found.gnuradio_numpy:  # even a broken one, so that it is reported
            return found
    return None


def _candidates() -> Iterator[str]:
    """GRC's first line names its interpreter, unless it leaves the choice to PATH."""
    for program in filter(None, map(shutil.which, ("gnuradio-companion", "grcc"))):
        with open(program, "rb") as script:
            words = os.fsdecode(script.readline(512)).removeprefix("#!").split()
        if words and Path(words[0]).name.startswith("python"):
            yield words[0]
    # A virtual environment comes last: GRC started from the desktop is not in it.
    own = Path(sys.prefix, "bin") if sys.prefix != sys.base_prefix else None
    for folder in os.get_exec_path():
        if Path(folder) != own and (python := shutil.which("python3", path=folder)):
            yield python
    yield sys.executable
