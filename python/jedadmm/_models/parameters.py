"""The numbers that make a JED-U-ADMM network."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jedadmm import _checks
from jedadmm._algorithms.jed_u_admm import Layer

FORMS = ("adaptive", "shared", "unshared")


# Positive numbers, which are learned as logarithms; and the bounds of the others.
POSITIVE = ("first_gamma", "first_noise", "rho", "theta", "gamma", "floor", "spread")
BOUNDS = {
    "alpha": (-10.0, 10.0),
    "debias": (0.0, 3.0),
    "damping": (-0.25, 0.9375),
    "memory": (0.0, 1.0),
    "tracking": (0.0, 1.0),
    "trust": (0.0, 1.0),
}
LARGEST = 1e9


@dataclass(frozen=True)
class Parameters:
    """A whole network, for input of unit power and symbols of unit energy.

    Attributes:
        form: "adaptive", or the paper's "shared" or "unshared".
        first_gamma: γ of the channel fit to the pilots alone.
        first_noise: the adaptive form's first guess at the noise variance, if none is given.
    """

    form: str
    first_gamma: float
    first_noise: float
    layers: tuple[Layer, ...]

    @property
    def adaptive(self) -> bool:
        return self.form == "adaptive"

    def names(self) -> list[str]:
        """What each entry of `table` is."""
        return ["adaptive", "first_gamma", "first_noise", *Layer._fields * len(self.layers)]

    def table(self) -> np.ndarray:
        """All the numbers in a row, as lib/algorithms/jed_u_admm.h reads them."""
        head = self.adaptive, self.first_gamma, self.first_noise
        return np.concatenate([head, *self.layers]).astype(np.float32)

    def with_table(self, table: np.ndarray) -> "Parameters":
        """The same form with the numbers of `table`, to seven digits."""
        _, first_gamma, first_noise, *rest = (float(f"{value:.7g}") for value in table)
        rows = np.reshape(rest, (-1, len(Layer._fields))).tolist()
        return Parameters(self.form, first_gamma, first_noise, tuple(Layer(*row) for row in rows))

    def to_json(self) -> dict[str, Any]:
        """JSON values, with one list for each of a layer's numbers."""
        columns = dict(zip(Layer._fields, map(list, zip(*self.layers, strict=True)), strict=True))
        values = {"first_gamma": self.first_gamma, "first_noise": self.first_noise, **columns}
        return {"form": self.form, **{name: values[name] for name in _used(self.form)}}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Parameters":
        """The inverse of `to_json`; numbers that no training could give are refused."""
        form = _checks.choice("form", stored["form"], FORMS)

        def number(name: str, value: Any) -> float:
            return _checks.real(name, value, *BOUNDS.get(name, (1 / LARGEST, LARGEST)))

        first = {name: number(name, stored[name]) for name in _used(form) if "first" in name}
        columns = [
            [number(name, value) for value in stored[name]]
            for name in _used(form)
            if name in Layer._fields
        ]
        _checks.integer("the number of layers", len(columns[0]), 1, _checks.MAX_ITERATIONS)
        if len(set(map(len, columns))) > 1:
            raise ValueError("the parameters differ in their number of layers")
        layers = tuple(Layer(*row) for row in zip(*columns, strict=True))
        return cls(form, first["first_gamma"], first.get("first_noise", 0.0), layers)

    def slots(self) -> list[int]:
        """For each entry of `table`, the trainable weight that it takes; −1 where it is zero."""
        shared = ("theta", "alpha", "gamma") if self.form == "shared" else ()
        weights: dict[str | int, int] = {}
        return [
            weights.setdefault(name if name in shared else entry, len(weights))
            if name in _used(self.form)
            else -1
            for entry, name in enumerate(self.names())
        ]


def _used(form: str) -> tuple[str, ...]:
    if form == "adaptive":
        return "first_gamma", "first_noise", *Layer._fields
    return "first_gamma", *Layer._fields[:4]


def weight_bounds(name: str) -> tuple[float, float]:
    """The range of the trainable weight behind a number."""
    return BOUNDS.get(name, (1 - math.log(LARGEST), math.log(LARGEST) - 1))
