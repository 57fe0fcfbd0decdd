"""Running a network on torch, from and to NumPy arrays."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from jedadmm._models import torchscript
from jedadmm._models.bundled import LAYERS, bundled
from jedadmm._models.model import Model
from jedadmm._models.parameters import Parameters
from jedadmm._signal.channels import complex_normal
from jedadmm._signal.frame import FrameFormat

SIGNATURE = "forward(y, pilots, noise_var=None) -> (equalized, channel, noise_var)"
_BATCH_SAMPLES = 1 << 18  # larger batches only leave the cache
_PROBED_ANTENNAS = 256


class TorchRunner:
    """A model file's TorchScript, or without one the bundled parameters, for frames of `fmt`."""

    def __init__(
        self, fmt: FrameFormat, model: Model | None, iterations: int | None = None
    ) -> None:
        self._torch = torchscript.import_torch('backend="torch"')
        self._fmt, self._layers = fmt, iterations or LAYERS
        self._parameters = model.parameters if model else None
        self.takes_rotation = model is None or model.parameters is not None
        self._name = model.path if model else "(bundled)"
        self._module, self._takes_noise = None, True
        if model is not None:
            try:
                self._module = torchscript.load(model.contents)
            except RuntimeError as error:
                raise ValueError(f"model {self._name} does not load: {_cause(error)}") from None
            self._takes_noise = self._count_arguments(self._module) > 2
            if model.parameters is None:
                self._probe()

    def __call__(
        self,
        y: np.ndarray,
        pilots: np.ndarray,
        noise_var: np.ndarray | None = None,
        rotation: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Detect y (B, N, Tt + Td), given the pilots (K, Tt) for symbols of unit energy.

        The noise (B,) may be given, and where `takes_rotation`, the drift over the data (K, Td).
        Returns equalized (B, K, Td), channel (B, N, K) and noise_var (B,), in y's scale.
        """
        equalized, channel, noise = results = self._allocate(y)
        batch = max(1, _BATCH_SAMPLES // (max(y.shape[1], self._fmt.users) * y.shape[2]))
        for start in range(0, len(y), batch):
            part = slice(start, start + batch)
            given = None if noise_var is None else noise_var[part]
            outputs = self._forward(y[part], pilots, given, rotation)
            self._store(outputs, [result[part] for result in results])
        return equalized, channel, noise

    def _allocate(self, y: np.ndarray) -> list[np.ndarray]:
        return [
            np.empty((len(y), self._fmt.users, self._fmt.data_len), np.complex64),
            np.empty((len(y), y.shape[1], self._fmt.users), np.complex64),
            np.empty(len(y), np.float32),
        ]

    def _forward(
        self,
        y: np.ndarray,
        pilots: np.ndarray,
        noise_var: np.ndarray | None = None,
        rotation: np.ndarray | None = None,
    ) -> Any:
        fmt, module = self._fmt, self._module
        if module is None or rotation is not None:  # a file's own code knows of no rotation
            parameters = self._parameters or bundled(
                y.shape[1], fmt.users, fmt.bits_per_symbol, self._layers
            )
            module = _network(parameters, len(fmt._constellation.levels), fmt._constellation.axes)
        if rotation is not None:
            module = partial(module.tracked, self._torch.from_numpy(rotation.astype(np.complex64)))
        # Copies, since a user's network may write to its arguments.
        arrays = [np.array(y, np.complex64), np.array(pilots, np.complex64)]
        if noise_var is not None and self._takes_noise:
            arrays.append(np.array(noise_var, np.float32))
        try:
            with self._torch.no_grad():
                return module(*map(self._torch.from_numpy, arrays))
        except Exception as error:  # a network's own `raise` arrives as no narrower class
            raise ValueError(
                f"model {self._name} fails on {y.shape[1]} antennas and {self._fmt.users} users: "
                f"{_cause(error)}"
            ) from None

    def _store(self, outputs: Any, results: list[np.ndarray]) -> None:
        tensors = outputs if isinstance(outputs, tuple | list) else [outputs]
        if len(tensors) != 3 or not all(map(self._torch.is_tensor, tensors)):
            raise ValueError(f"model {self._name} must return three tensors: {SIGNATURE}")
        names = "equalized", "channel", "noise_var"
        for name, tensor, result in zip(names, tensors, results, strict=True):
            if tensor.shape != result.shape or tensor.is_complex() != np.iscomplexobj(result):
                raise ValueError(
                    f"model {self._name} must return {name} as {result.dtype} {result.shape}, "
                    f"not {tensor.dtype} {tuple(tensor.shape)}"
                )
            result[:] = tensor.numpy(force=True)

    def _count_arguments(self, module: Any) -> int:
        schema = getattr(getattr(module, "forward", None), "schema", None)
        arguments = schema.arguments[1:] if schema else []
        required = sum(not argument.has_default_value() for argument in arguments)
        if len(arguments) < 2 or required > 2:
            raise ValueError(f"model {self._name} must have {SIGNATURE}")
        return len(arguments)

    def _probe(self) -> None:
        """Try a user's own network on noise. It may be for one N, which is not known yet."""
        users, length = self._fmt.users, self._fmt.frame_len
        failures: list[ValueError] = []
        noise = complex_normal(np.random.default_rng(0), (2, users, length))
        for antennas in (users, *range(1, _PROBED_ANTENNAS + 1)):
            if failures and antennas * length > _BATCH_SAMPLES:
                break
            y = np.resize(noise, (2, antennas, length))
            try:
                outputs = self._forward(y, self._fmt.pilots / self._fmt._constellation.scale)
            except ValueError as error:
                failures.append(error)
            else:
                return self._store(outputs, self._allocate(y))
        raise failures[0]


@lru_cache(maxsize=16)
def _network(parameters: Parameters, level_count: int, axes: int) -> Any:
    from jedadmm._models.network import Network

    return Network(parameters, level_count, axes)


def _cause(error: Exception) -> str:
    """The end of a TorchScript error, without its tracebacks."""
    return (str(error).strip().splitlines() or [type(error).__name__])[-1]
