"""Makes the bundled parameters: `python -m jedadmm._training.bundle [SET ...]`.

Each set is trained on a mix of sizes, frame lengths, channels and SNRs, all simulated.
"""

import argparse
import json
from functools import partial

import numpy as np

from jedadmm._files import atomic_path
from jedadmm._models import bundled
from jedadmm._models.parameters import POSITIVE, Parameters
from jedadmm._signal.channels import ChannelModel
from jedadmm._signal.constellation import MODULATIONS, Constellation
from jedadmm._signal.frame import FrameFormat
from jedadmm._training.lessons import Lesson, default_batch, snr_for_margin, untrained

_KEPT = 0.35
_TRAINED = ("qpsk", "16qam", "64qam")
SETS = tuple(f"{name}-{load}" for name in _TRAINED for load in ("standard", "overloaded"))


def mixed_lesson(modulation: str, load: str, rng: np.random.Generator) -> Lesson:
    """A random link, at an SNR where it is hard, or now and then easy."""
    if load == "overloaded":
        users = int(rng.choice([4, 8, 12, 16, 24, 40]))
        antennas = int(users * rng.uniform(0.7, 1))
    else:
        users = int(rng.choice([2, 4, 8, 12, 16, 16, 24]))
        antennas = round(users * rng.choice([1, 1, 1, 1, 1.15, 1.5, 2, 4]))
    fmt = FrameFormat(
        users,
        int(rng.choice([2, 16, 32, 64, 128, 256, 256, 512, 512, 512])),
        modulation,
        pilots="diagonal" if rng.random() < 0.05 else "dft",
        pilot_len=users * (2 if rng.random() < 0.1 else 1),
    )
    channel = ChannelModel(
        antennas,
        users,
        "rician" if rng.random() < 0.1 else "rayleigh",
        rx_correlation=(1 - 0.7 * 0.03 ** rng.random()) * (rng.random() < 0.35),
        tx_correlation=rng.uniform(0.3, 0.9) * (rng.random() < 0.1),
        user_power_db=rng.uniform(-1, 1, users) * rng.uniform(3, 13) * (rng.random() < 0.3),
    )
    margin = rng.uniform(0.3, 2.8) if rng.random() < 0.7 else rng.uniform(2.8, 8)
    snr_db = snr_for_margin(fmt, channel, margin, rng, 8)
    return Lesson(fmt, channel, snr_db, min(default_batch(fmt, 36_000), 32))


def train_set(name: str, steps: int, progress: bool = False) -> Parameters:
    """Train one of `SETS` from the start."""
    from jedadmm._training.optimise import find_device, optimise

    modulation, load = name.split("-")
    bits = MODULATIONS[modulation]
    start = untrained("adaptive", bundled.LAYERS, bits, snr_db=0)
    lessons = partial(mixed_lesson, modulation, load)
    rng = np.random.default_rng(SETS.index(name))
    device = find_device("cpu")
    trained, _ = optimise(
        start, Constellation(modulation), lessons, steps, 0.02, rng, device, progress
    )
    return tempered(start, trained)


def tempered(start: Parameters, trained: Parameters) -> Parameters:
    """Part of the way from `start` to `trained`.

    Gradients do not see errors as rare as one in a million bits, so training drifts toward layers
    bold enough to make them. The first part of the way has most of the gain and none of that floor.
    """
    a, b, logarithmic = start.table(), trained.table(), np.isin(start.names(), POSITIVE)
    table = a + _KEPT * (b - a)
    table[logarithmic] = a[logarithmic] * (b[logarithmic] / a[logarithmic]) ** _KEPT
    return start.with_table(table)


def store(name: str, parameters: Parameters) -> None:
    """Replace one set in the package's file, which has a line for each list of numbers."""
    sets = json.loads(bundled.PATH.read_text(encoding="utf-8")) if bundled.PATH.exists() else {}
    sets[name] = json.loads(json.dumps(parameters.to_json()), parse_float=_four_digits)
    blocks = [
        f'  "{key}": {{\n'
        + ",\n".join(f'    "{field}": {json.dumps(value)}' for field, value in sets[key].items())
        + "\n  }"
        for key in SETS
        if key in sets
    ]
    with atomic_path(bundled.PATH) as scratch:
        scratch.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def _four_digits(text: str) -> float:
    return float(f"{float(text):.4g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"of {', '.join(SETS)} (all)")
    parser.add_argument("--steps", type=int, default=800, help="(800)")
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"no such set: {', '.join(sorted(unknown))}")
    for name in arguments.sets or SETS:
        store(name, train_set(name, arguments.steps, progress=True))


if __name__ == "__main__":
    main()
