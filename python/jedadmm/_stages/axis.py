"""One axis of a square QAM, or BPSK's only one: decisions and posteriors.

Throughout, x is a level plus noise of density exp(−precision × noise²), and `prior` is −log P of
each level, on a last axis, or None where all are alike.
"""

import numpy as np

from jedadmm._stages import constants as const


def split(x: np.ndarray, axes: int) -> np.ndarray:
    """I, and with two axes Q, on a new first axis."""
    return np.stack([x.real, x.imag][:axes])


def join(parts: np.ndarray) -> np.ndarray:
    """The inverse of `split`."""
    return parts[0] + 1j * (parts[1] if len(parts) > 1 else 0)


def nearest(levels: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The index of the nearest level."""
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, x)


def decide(levels: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The nearest level."""
    return levels[nearest(levels, x)]


def into_cell(levels: np.ndarray, x: np.ndarray, decision: np.ndarray) -> np.ndarray:
    """Pull an x that disagrees with the decision into the decision's cell."""
    reach = const.CELL_REACH * (levels[1] - levels[0])
    pulled = decision + (x - decision).clip(-reach, reach)
    return np.where(decide(levels, x) == decision, x, pulled)


def pick(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Each entry of `index` from the last axis of `table`."""
    return np.take_along_axis(table, index[..., None], -1)[..., 0]


def costs(
    levels: np.ndarray, x: np.ndarray, precision: np.ndarray, prior: np.ndarray | None = None
) -> np.ndarray:
    """−log P of each level, on a new last axis, with the likeliest at zero."""
    cost = (x[..., None] - levels) ** 2 * precision[..., None] + (0 if prior is None else prior)
    return cost - cost.min(-1, keepdims=True)


def choose(
    levels: np.ndarray, x: np.ndarray, precision: np.ndarray, prior: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The index of the likeliest level, and the log of its odds against the next."""
    cost = costs(levels, x, precision, prior)
    return cost.argmin(-1), np.partition(cost, 1)[..., 1]


def probabilities(
    levels: np.ndarray, x: np.ndarray, precision: np.ndarray, prior: np.ndarray | None = None
) -> np.ndarray:
    """The probability of each level, on a new last axis."""
    weights = np.exp(-costs(levels, x, precision, prior))
    return weights / weights.sum(-1, keepdims=True)


def moments(levels: np.ndarray, probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of a distribution over the levels."""
    mean = probability @ levels
    return mean, (probability * (levels - mean[..., None]) ** 2).sum(-1)


def posterior(
    levels: np.ndarray, x: np.ndarray, precision: np.ndarray, prior: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the level; without a prior, from the nearest three alone."""
    if prior is not None:
        return moments(levels, probabilities(levels, x, precision, prior))
    step, index = levels[1] - levels[0], nearest(levels, x)
    pull, gap = 2 * step * precision * (x - levels[index]), step**2 * precision
    up = np.exp(np.minimum(pull - gap, 0)) * (index < len(levels) - 1)
    down = np.exp(np.minimum(-pull - gap, 0)) * (index > 0)
    shift = (up - down) / (1 + up + down)
    return levels[index] + step * shift, step**2 * ((up + down) / (1 + up + down) - shift**2)
