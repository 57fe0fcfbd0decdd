"""The `jedadmm` command.

Each public module of this package is one subcommand. Its docstring is the help, and it defines
`add_arguments(parser)` and `run(arguments)`, which returns the exit status or None.
"""

import argparse
import importlib
import logging
import pkgutil
import sys
from collections.abc import Sequence

from jedadmm import __version__
from jedadmm._install.remedies import install_command

_LONGEST_MESSAGE = 1000  # characters; a message may quote a value of any size from a file
_LAST_RESORT: dict[type[Exception], str] = {
    MemoryError: "out of memory: the input or the sizes asked for are too large",
    RecursionError: "the input is nested too deeply",
    OverflowError: "a number in the input is too large",
}


def _parser(wanted: str | None = None) -> argparse.ArgumentParser:
    """With all subcommands or, as that starts sooner, only the `wanted` one if it exists."""
    parser = argparse.ArgumentParser(prog="jedadmm", description="Multi-user MIMO receiver.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    public = (found.name for found in pkgutil.iter_modules(__path__) if found.name[0] != "_")
    modules = {name.replace("_", "-"): name for name in public}
    for name in [wanted] if wanted and wanted in modules else modules:
        module = importlib.import_module(f"{__name__}.{modules[name]}")
        text = module.__doc__ or ""
        command = commands.add_parser(
            name, help=text.partition("\n")[0], description=text, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _fail(command: str, message: str) -> int:
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
    print(f"jedadmm {command}: error:", *message.splitlines(), file=sys.stderr)
    return 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand; bad input ends in one line on standard error."""
    words = sys.argv[1:] if argv is None else argv
    arguments = _parser(words[0] if words else None).parse_args(words)
    logging.basicConfig(format=f"jedadmm {arguments.command}: warning: %(message)s")
    try:
        return arguments.run(arguments) or 0
    except ModuleNotFoundError as error:
        known = error.name in ("tqdm", "torch", "matplotlib")
        return _fail(
            arguments.command,
            f"{error}: {install_command(str(error.name))}" if known else str(error),
        )
    except (ValueError, OSError, ImportError) as error:
        return _fail(arguments.command, str(error))
    except tuple(_LAST_RESORT) as error:
        cause = next(text for kind, text in _LAST_RESORT.items() if isinstance(error, kind))
        return _fail(arguments.command, f"{cause} ({error})" if str(error) else cause)
    except KeyboardInterrupt:
        print(f"jedadmm {arguments.command}: interrupted", file=sys.stderr)
        return 130
