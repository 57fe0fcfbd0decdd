"""What `decode` and `simulate` share: the waveform's flags, output files and progress."""

import argparse
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from jedadmm import _checks
from jedadmm._cli import _options
from jedadmm._files import atomic_path
from jedadmm._recordings.description import PACKETS, WAVEFORMS

_MAX_GAP = 1 << 20
_WAVEFORM = ("samples_per_symbol", "rolloff", "fft_len", "cp_len")
_OUTPUT = re.compile(r"user\d+\.(bits|llr|payload|pdus)|sender\d+\.pdus")


def add_signal(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the frame format and the waveform."""
    _options.add_format(parser, subcarriers=True, code=True)
    group = parser.add_argument_group("waveform")
    group.add_argument(
        "--waveform",
        choices=[*WAVEFORMS, PACKETS],
        help="symbols is aligned frames of one sample a symbol, with no preamble; packets is "
        "the bursts of independent senders "
        "(ofdm with --subcarriers, else single-carrier)",
    )
    group.add_argument(
        "--samples-per-symbol", type=int, metavar="N", help="single-carrier, packets (2)"
    )
    group.add_argument("--rolloff", type=float, help="single-carrier (0.35)")
    group.add_argument("--fft-len", type=int, metavar="N", help="ofdm (64)")
    group.add_argument("--cp-len", type=int, metavar="N", help="ofdm (16)")


def waveform_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `make_signal` that were given."""
    name = {"name": arguments.waveform} if arguments.waveform else {}
    return {**name, **_options.given(arguments, _WAVEFORM)}


def checked_gap(arguments: argparse.Namespace) -> int:
    """The samples of --gap."""
    return _checks.integer("--gap", arguments.gap, 0, _MAX_GAP, unit="samples")


def add_output(parser: argparse.ArgumentParser) -> None:
    """Add --overwrite and --quiet."""
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def user_files(folder: Path, users: int, suffix: str = "bits") -> list[Path]:
    """The file of each user."""
    return [folder / f"user{user}.{suffix}" for user in range(users)]


def earlier_outputs(folder: Path) -> list[Path]:
    """The users' and senders' files that are in `folder` already."""
    return [path for path in folder.glob("*") if _OUTPUT.fullmatch(path.name)]


def refuse_to_overwrite(paths: Iterable[Path], overwrite: bool) -> None:
    """Fail if any of `paths` is taken."""
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder, where a file is to be written")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; choose another output, or --overwrite")


@contextmanager
def new_files(paths: list[Path]) -> Iterator[list[IO[bytes]]]:
    """Open files that take their names only if the block succeeds; else nothing is left."""
    missing = {folder for path in paths for folder in path.parents if not folder.is_dir()}
    try:
        for folder in sorted(missing):
            if folder.exists():
                raise NotADirectoryError(f"{folder} is a file, where a folder is needed")
            folder.mkdir()
        with ExitStack() as stack:
            scratch = [stack.enter_context(atomic_path(path)) for path in paths]
            yield [stack.enter_context(path.open("wb")) for path in scratch]
    except BaseException:
        for folder in sorted(missing, reverse=True):
            with suppress(OSError):
                folder.rmdir()
        raise


@contextmanager
def progress_bar(total: int, unit: str, quiet: bool) -> Iterator[Any]:
    """A progress bar, which a log file gets only now and then, and an early error not at all."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr.isatty() else 10
    timing = {"mininterval": interval, "delay": interval}
    with tqdm(total=total, unit=unit, unit_scale=True, disable=quiet, **timing) as bar:
        yield bar
        bar.delay = 0  # so that it is shown complete
