"""All use of `torch.jit`, which is deprecated upstream. torch is imported on demand."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jedadmm._install.remedies import install_command


def import_torch(purpose: str) -> Any:
    """The torch package, or an error that says what needs it."""
    try:
        import torch
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs PyTorch: {install_command('torch')} ({error})"
        ) from None
    return torch


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"(?s).*(torch\.jit|TorchScript)")
        yield


def export(module: Any, extra_files: dict[str, str]) -> bytes:
    """The contents of a TorchScript file of `module`."""
    torch = import_torch("writing a TorchScript file")
    saved, stripped = io.BytesIO(), io.BytesIO()
    with _quiet():
        torch.jit.save(torch.jit.script(module), saved, _extra_files=extra_files)
    # Debugging records hold the paths of this installation, and most of the bytes.
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(stripped, "w") as target:
        for entry in source.infolist():
            if not entry.filename.endswith(".debug_pkl"):
                target.writestr(zipfile.ZipInfo(entry.filename), source.read(entry))
    return stripped.getvalue()


def load(contents: bytes) -> Any:
    """The module in a TorchScript file, on the CPU. This runs the file's code."""
    torch = import_torch("running a TorchScript file")
    with _quiet():
        return torch.jit.load(io.BytesIO(contents), map_location="cpu").eval()
