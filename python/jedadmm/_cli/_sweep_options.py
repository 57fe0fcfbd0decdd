"""What `ber` and `reproduce` share."""

import argparse
import importlib
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from jedadmm._cli._options import given
from jedadmm._install.remedies import install_command
from jedadmm._sweeps.sweep import StopRule

logger = logging.getLogger(__name__)


def add_stopping(parser: argparse.ArgumentParser, default: StopRule) -> None:
    """Add the flags of `StopRule`."""
    group = parser.add_argument_group("when a point stops")
    for flag, unit, text in (
        ("--errors", "BITS", f"once each algorithm has so many wrong ({default.errors})"),
        ("--error-frames", "FRAMES", f"and they are spread over so many ({default.error_frames})"),
        ("--max-frames", "FRAMES", f"or else after so many ({default.max_frames})"),
    ):
        group.add_argument(flag, type=int, metavar=unit, help=text)


def stop_rule(arguments: argparse.Namespace, default: StopRule) -> StopRule:
    """The rule that the flags describe."""
    return replace(default, **given(arguments, tuple(vars(default))))


def add_running(parser: argparse.ArgumentParser, default_output: str) -> None:
    """Add the flags that say where a sweep runs and where its results go."""
    group = parser.add_argument_group("running")
    group.add_argument("--seed", type=int, default=0, help="(0)")
    group.add_argument("-o", "--output", type=Path, metavar="FOLDER", help=f"({default_output})")
    group.add_argument("--overwrite", action="store_true", help="start again; do not resume")
    group.add_argument("--workers", type=int, help="local processes (one for each core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def check_output(record: Path, outputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse to replace `outputs` unless the `record` beside them shows that they are ours."""
    if record.parent.exists() and not record.parent.is_dir():
        raise NotADirectoryError(f"--output must be a folder, and {record.parent} is a file")
    if not overwrite and not record.exists():
        for path in outputs:
            if path.exists():
                raise FileExistsError(f"{path} exists; choose another --output, or --overwrite")


def run_resumably(work: Callable[[], None], folder: Path, arguments: argparse.Namespace) -> int:
    """Do `work` and return the exit status. After Ctrl-C or SIGTERM, say how to resume."""
    cause = signal.SIGINT

    def terminate(number: int, frame: object) -> None:
        nonlocal cause
        cause = signal.SIGTERM
        raise KeyboardInterrupt

    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, terminate) if in_main_thread else None
    try:
        work()
    except KeyboardInterrupt:
        change = " without --overwrite" if arguments.overwrite else ""
        print(
            f"jedadmm {arguments.command}: interrupted; what was finished is kept in "
            f"{folder.absolute()}; to resume, run the same command here{change}",
            file=sys.stderr,
        )
        return 128 + cause
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
    return 0


def load_plots() -> ModuleType | None:
    """The plotting module; None, with a warning, where Matplotlib does not work."""
    try:
        return importlib.import_module("jedadmm._sweeps.plots")
    except ImportError as error:
        remedy = install_command("matplotlib")
        logger.warning("no plot, as Matplotlib is missing (%s); to add it: %s", error, remedy)
        return None
