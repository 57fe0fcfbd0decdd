"""The folder of packets that `decode` and `simulate` write: a report, and each sender's file."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from jedadmm._cli import _recording_options


@contextmanager
def new_folder(
    folder: Path, overwrite: bool
) -> Iterator[tuple[IO[bytes], Callable[[int], IO[bytes]]]]:
    """The report, and what opens a sender's file. If the block fails, nothing is changed."""
    earlier = set(_recording_options.earlier_outputs(folder))
    _recording_options.refuse_to_overwrite([folder / "report.jsonl", *sorted(earlier)], overwrite)
    with ExitStack() as stack:

        def new_file(name: str) -> IO[bytes]:
            earlier.discard(folder / name)
            return stack.enter_context(_recording_options.new_files([folder / name]))[0]

        yield new_file("report.jsonl"), lambda sender: new_file(f"sender{sender}.pdus")
    for stale in earlier:
        stale.unlink()
