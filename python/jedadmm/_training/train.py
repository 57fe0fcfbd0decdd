"""Training a network for one link, and saving it."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from jedadmm import _checks
from jedadmm._files import atomic_path
from jedadmm._models import model, torchscript
from jedadmm._models.bundled import bundled
from jedadmm._models.parameters import FORMS
from jedadmm._signal.channels import ChannelModel
from jedadmm._signal.frame import FrameFormat, check_antennas, check_format, describe
from jedadmm._signal.grid import ResourceGrid
from jedadmm._training.lessons import Lesson, default_batch, snr_for_margin, untrained

_LONGEST_FRAME = 2048  # more symbols on one channel teach nothing more
_MAX_STEP_VALUES = 1 << 28  # samples × layers × decision boundaries: about 20 GB of gradients


def train(
    fmt: FrameFormat,
    channel: ChannelModel,
    path: str | os.PathLike[str],
    *,
    snr_db: float | tuple[float, float] | None = None,
    form: str = "adaptive",
    layers: int = 10,
    steps: int = 600,
    batch: int | None = None,
    learning_rate: float | None = None,
    seed: int = 0,
    device: str = "cpu",
    progress: bool = False,
) -> np.ndarray:
    """Train JED-U-ADMM with Adam on simulated frames, and write it as a TorchScript file.

    Args:
        fmt: the frames that the network will receive.
        channel: where their channels are drawn from: a model, or measured matrices.
        path: the file to write, for `Receiver`'s `model`. It is replaced only once complete.
        snr_db: one SNR, or the (lowest, highest) to draw from. By default, the range in which
            this link goes from many errors to few.
        form: "adaptive", which starts from the bundled parameters; or Algorithm 3 of
            Bhattacharya, Hari and Eldar, "shared" (L + 4 parameters) or "unshared" (4 L + 1).
        layers: L.
        steps: of Adam, each on new frames.
        batch: frames a step; by default, those that hold about 65,000 symbols.
        learning_rate: Adam's peak; 0.01 for the adaptive form and 0.05 for the paper's.
        seed: on one machine and device, one seed gives one network.
        device: "cpu", "cuda" or "cuda:N". The file runs on the CPU either way.
        progress: show a bar on standard error.

    Returns:
        The loss at each step: cross-entropy if adaptive, else the symbols' mean squared error.
    """
    if isinstance(fmt, ResourceGrid):
        raise TypeError("fmt must be a FrameFormat: JED-U-ADMM does not run on a ResourceGrid")
    check_format(fmt)
    if not isinstance(channel, ChannelModel):
        raise TypeError(f"channel must be a ChannelModel, not {channel!r:.60}")
    if channel.users != fmt.users:
        raise ValueError(f"channel has {channel.users} users, but fmt has {fmt.users}")
    check_antennas(fmt, channel.antennas)
    adaptive = _checks.choice("form", form, FORMS) == "adaptive"
    layers = _checks.integer("layers", layers, 1, _checks.MAX_ITERATIONS)
    steps = _checks.integer("steps", steps, 1, 10**8)
    seed = _checks.integer("seed", seed, 0)
    if learning_rate is None:
        learning_rate = 0.01 if adaptive else 0.05
    learning_rate = _checks.real("learning_rate", learning_rate, 1e-9, 1)
    progress = _checks.flag("progress", progress)

    # Subcarriers are detected one by one, so one stands for all.
    frames = FrameFormat(fmt.users, min(fmt.data_len, _LONGEST_FRAME), fmt.modulation, fmt.pilots)
    constellation = fmt._constellation
    level_count = len(constellation.levels)
    size = (
        default_batch(frames)
        if batch is None
        else _checks.integer("batch", batch, 1, unit="frames")
    )
    samples = size * max(channel.antennas, fmt.users) * frames.frame_len
    if samples * layers * (level_count - 1) > _MAX_STEP_VALUES:
        raise ValueError(f"batch={size} with layers={layers} needs too much memory at this size")
    rng = np.random.default_rng(seed)
    if snr_db is None:
        low, high = (round(snr_for_margin(fmt, channel, bits, rng, 64), 1) for bits in (1, 3))
    else:
        low, high = _snr_range(snr_db)
    target = _writable(path)

    torchscript.import_torch("training")
    from jedadmm._models.network import Network
    from jedadmm._training.optimise import find_device, optimise

    def next_lesson(rng: np.random.Generator) -> Lesson:
        return Lesson(frames, channel, rng.uniform(low, high), size)

    if adaptive:
        start = bundled(channel.antennas, fmt.users, fmt.bits_per_symbol, layers)
    else:
        start = untrained(form, layers, fmt.bits_per_symbol, (low + high) / 2)
    parameters, losses = optimise(
        start, constellation, next_lesson, steps, learning_rate, rng, find_device(device), progress
    )

    trained_for = {
        "antennas": channel.antennas,
        **{name: value for name, value in describe(fmt).items() if name != "code_rate"},
        "bits_per_symbol": fmt.bits_per_symbol,
        "channel": _describe_channel(channel),
        "snr_db": [low, high],
        "layers": layers,
        "steps": steps,
        "batch": size,
        "learning_rate": learning_rate,
        "seed": seed,
    }
    network = Network(parameters, level_count, constellation.axes).requires_grad_(False)
    contents = torchscript.export(network, model.record(parameters, trained_for))
    with atomic_path(target) as scratch:
        scratch.write_bytes(contents)
    return losses


def _snr_range(snr_db: Any) -> tuple[float, float]:
    ends = list(snr_db) if np.iterable(snr_db) and not isinstance(snr_db, str) else [snr_db]
    values = [_checks.real("snr_db", end, -50, 100, unit="dB") for end in ends]
    if len(values) not in (1, 2) or values[0] > values[-1]:
        raise ValueError(f"snr_db must be one SNR, or the lowest and the highest, not {snr_db}")
    return values[0], values[-1]


def _writable(path: Any) -> Path:
    """Find out now, and not after training, that the file cannot be written."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, not {path!r:.60}")
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {target}: it is a folder")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise type(error)(f"cannot write {target}: {error.strerror}") from None
    return target


def _describe_channel(channel: ChannelModel) -> dict[str, Any]:
    """A summary for people. Of a correlation matrix, it gives the mean between neighbours."""

    def between_neighbours(root: np.ndarray | None) -> float:
        if root is None or len(root) < 2:
            return 0.0
        return round(float(np.abs(np.diagonal(root @ root, 1)).mean()), 4)

    description: dict[str, Any] = {
        "user_power_db": (20 * np.log10(channel._gains)).round(2).tolist()
    }
    if channel._measured is not None:
        return {"model": "measured", "shape": channel._measured.shape, **description}
    return {
        "model": "rician" if channel._rician_k else "rayleigh",
        "rician_k": channel._rician_k,
        "rx_correlation": between_neighbours(channel._rx_root),
        "tx_correlation": between_neighbours(channel._tx_root),
        **description,
    }
