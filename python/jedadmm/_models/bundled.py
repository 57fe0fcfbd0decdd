"""The parameters that come with the package. `python -m jedadmm._training.bundle` makes them."""

import json
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

from jedadmm._models.parameters import Layer, Parameters

PATH = Path(__file__).with_name("bundled.json")
LAYERS = 10

# Pads a deeper network. The trained layers overshoot on purpose, and diverge if repeated.
_SETTLING = Layer(
    rho=1.3, theta=1.6, alpha=1.2, gamma=1.0, debias=1.1, damping=0.6, memory=0.6, floor=0.03,
    spread=0.5, tracking=0.7, trust=0.3,
)  # fmt: skip


def set_name(antennas: int, users: int, bits_per_symbol: int) -> str:
    """Which set serves a link. BPSK uses those of QPSK, and larger QAMs those of 64-QAM."""
    modulation = {1: "qpsk", 2: "qpsk", 4: "16qam"}.get(bits_per_symbol, "64qam")
    return f"{modulation}-{'overloaded' if antennas < users else 'standard'}"


@lru_cache(maxsize=64)
def bundled(antennas: int, users: int, bits_per_symbol: int, layers: int = LAYERS) -> Parameters:
    """The adaptive network for any size, constellation and depth."""
    network = _sets()[set_name(antennas, users, bits_per_symbol)]
    *inner, output = network.layers
    return replace(network, layers=(*[*inner, *[_SETTLING] * layers][: layers - 1], output))


@cache
def _sets() -> dict[str, Parameters]:
    stored = json.loads(PATH.read_text(encoding="utf-8"))
    return {name: Parameters.from_json(values) for name, values in stored.items()}
