"""Train JED-U-ADMM for a link, and write it as a TorchScript file.

Give the file to a receiver as its model. Training needs PyTorch.
"""

import argparse
import re
from pathlib import Path

from jedadmm._cli import _options
from jedadmm._models.parameters import FORMS
from jedadmm._signal.frame import FrameFormat
from jedadmm._training.train import train

_OUT_OF_MEMORY = "allocate memory|out of memory|bad_alloc"
_TRAINING = ("snr_db", "form", "layers", "steps", "batch", "learning_rate", "seed", "device")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_format(parser)
    _options.add_channel(parser)
    group = parser.add_argument_group("training")
    group.add_argument(
        "--snr-db",
        type=float,
        nargs="+",
        metavar="DB",
        help="one SNR, or the lowest and the highest (from many errors to few)",
    )
    group.add_argument(
        "--form", choices=FORMS, help="shared and unshared are the paper's (adaptive)"
    )
    group.add_argument("--layers", type=int, metavar="L", help="(10)")
    group.add_argument("--steps", type=int, help="of Adam (600)")
    group.add_argument("--batch", type=int, metavar="FRAMES", help="a step (65,000 symbols' worth)")
    group.add_argument(
        "--learning-rate", type=float, metavar="RATE", help="(0.01 if adaptive, else 0.05)"
    )
    group.add_argument("--seed", type=int, help="(0)")
    group.add_argument("--device", help="cpu, cuda or cuda:N (cpu)")
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o", "--output", type=Path, default="model.pt", metavar="FILE", help="(model.pt)"
    )
    group.add_argument("--overwrite", action="store_true", help="replace the file if it exists")
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output.expanduser()
    if output.is_file() and not arguments.overwrite:
        raise FileExistsError(f"{output} exists; choose another --output, or --overwrite")
    fmt = FrameFormat(**_options.format_options(arguments))
    channel = _options.channel_model(arguments, fmt.users)
    options = _options.given(arguments, _TRAINING)
    try:
        train(fmt, channel, output, progress=not arguments.quiet, **options)
    except (RuntimeError, MemoryError) as error:  # torch has no exception of its own for this
        if isinstance(error, RuntimeError) and not re.search(_OUT_OF_MEMORY, str(error)):
            raise
        raise ValueError("training ran out of memory: lower --batch or --layers") from None
    print(f"wrote {output}")
