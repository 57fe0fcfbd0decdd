"""The noise model of tiles: a floor, a gain for each antenna, and interferers that vary by column.

The floor σ² moves by the ratio of the residual's power to what is expected of it. Each element
counts by the square of the share that σ² has in its noise, the rest being the channel's error.

The residual's covariance C is tested in groups of columns, by John's statistic
N tr(C²) / tr(C)² − 1. Where only its diagonal is uneven, the antennas are scaled. Otherwise the
tile gets a spiked covariance for each column, from the residual of the columns nearby: eigenvalues
beyond the Marchenko–Pastur edge are interferers, and the others are the floor. The detector and the
fit then weigh each residual by Q = floor × C⁻¹.

John, "Some optimal multivariate tests", 1971. Johnstone, "On the distribution of the largest
eigenvalue in principal components analysis", 2001.
"""

import math
from collections.abc import Iterator

import numpy as np

from jedadmm._kernel.varying import GROUP
from jedadmm._stages import constants as stage
from jedadmm._stages.linear import adjoint
from jedadmm._varying import constants as const


class Noise:
    """Of tiles y (M, N, A, B). The methods take the numbers of some.

    Args:
        first, least: (M,), the floor to start from, and its bound.

    Attributes:
        variance: (M,), the floor σ².
        boost: (M, N), by which each antenna's samples have been multiplied.
        alive: (M, N), false for a dead antenna.
        antennas: (M,), those that are alive, less those that nulling takes.
        coloured: (M,), whether the tile has a `precision`.
        precision: Q of all tiles, once any is coloured.
        interference: (M, B), the power that Q stands for, on an antenna and over the floor.
    """

    def __init__(self, y: np.ndarray, first: np.ndarray, least: np.ndarray) -> None:
        tiles, antennas, rows, columns = y.shape
        power = (y.reshape(tiles, antennas, -1).view(np.float32) ** 2).sum(-1)
        self.variance, self._least = np.maximum(first, least), least
        self.boost = np.ones((tiles, antennas), np.float32)
        self.alive = power > stage.DEAD_ANTENNA * power.max(1, keepdims=True)
        self.antennas = np.maximum(self.alive.sum(1), 1).astype(np.float32)
        self.coloured = np.zeros(tiles, bool)
        self.precision: np.ndarray | None = None
        self.interference = np.zeros((tiles, columns))
        tested = GROUP * math.ceil(const.TESTED_SAMPLES / (GROUP * rows))
        self._groups = min(tested, columns), GROUP if rows == 1 else 1  # if white, and if not

    def floor(self, chosen: np.ndarray) -> np.ndarray:
        """σ² (m, 1, 1)."""
        return self.variance[chosen].astype(np.float32)[:, None, None]

    def by_colour(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The tiles in white noise, and the others with their precision."""
        coloured = self.coloured[chosen]
        for some, precision in (chosen[~coloured], None), (chosen[coloured], self.precision):
            if some.size:
                yield some, precision

    def group(self, chosen: np.ndarray, examining: bool) -> int:
        """The columns whose scatter a pass is to sum, for tiles of one colour; 0 for no scatter."""
        return self._groups[1] if self.coloured[chosen[0]] else self._groups[0] * examining

    def scale(self, chosen: np.ndarray, ratio: np.ndarray) -> None:
        """By the residual's power over the expected."""
        ratio = ratio.clip(stage.NOISE_FALL, 1 / stage.NOISE_FALL)
        self.variance[chosen] = np.maximum(self.variance[chosen] * ratio, self._least[chosen])

    def examine(
        self, chosen: np.ndarray, scatter: np.ndarray, shares: np.ndarray, slack: np.ndarray
    ) -> np.ndarray:
        """Find which white tiles are coloured. Returns the gains (m, N) that even out the others.

        Args:
            shares: (m, A, B), the samples that each element is worth in `scatter` (m, N, N, G).
            slack: (m,), the share of it that the errors of the channel and the symbols make.
        """
        counts = self._counts(chosen, scatter, shares)
        coloured, gains = _examine(scatter, counts, self.alive[chosen], slack)
        if coloured.any() and self.precision is None:
            (tiles, columns), antennas = self.interference.shape, scatter.shape[1]
            identity = np.eye(antennas, dtype=np.complex64)[..., None]
            self.precision = np.tile(identity, (tiles, 1, 1, columns // self._groups[1]))
        self.coloured[chosen] = coloured
        self.boost[chosen] *= gains
        return gains

    def refit(self, chosen: np.ndarray, scatter: np.ndarray, shares: np.ndarray) -> None:
        """Set the floor and Q of coloured tiles."""
        counts, antennas = self._counts(chosen, scatter, shares), scatter.shape[1]
        strong = self.interference[chosen].max(1) * antennas > const.STRONG_INTERFERER
        wanted = antennas * np.where(strong, const.STRONG_PER_ANTENNA, const.POOLED_PER_ANTENNA)
        floor, ratio, vectors = _spikes(_covariances(scatter, self.alive[chosen]), counts, wanted)
        self.scale(chosen, floor)
        assert self.precision is not None
        self.precision[chosen] = np.moveaxis(
            (vectors / ratio[..., None, :]) @ adjoint(vectors), 1, -1
        )
        self.interference[chosen] = np.repeat(ratio.mean(-1) - 1, self._groups[1], 1)
        nulled = ((1 - 1 / ratio).sum(-1) * counts).sum(1) / (counts.sum(1) + 1e-9)
        self.antennas[chosen] = np.maximum(self.alive[chosen].sum(1) - nulled, 0.5)

    def _counts(self, chosen: np.ndarray, scatter: np.ndarray, shares: np.ndarray) -> np.ndarray:
        starts = np.arange(scatter.shape[-1]) * self.group(chosen, examining=True)
        return np.add.reduceat(shares.sum(1), starts, 1)


def _covariances(scatter: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Sums (m, N, N, G) as (m, G, N, N), where dead antennas show the least noise of the others."""
    matrices = np.moveaxis(scatter, -1, 1).astype(complex)
    if not alive.all():
        powers = np.einsum("mgnn->mgn", matrices)
        least = np.where(alive[:, None], powers.real, np.inf).min(-1, keepdims=True)
        powers += np.where(alive[:, None], 0, least)
    return matrices


def _examine(
    scatter: np.ndarray, counts: np.ndarray, alive: np.ndarray, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each tile is coloured (m,), and else the gains (m, N) that even out its antennas."""
    sums, antennas = _covariances(scatter, alive), scatter.shape[1]
    whole, total = sums.sum(1, keepdims=True), counts.sum(1, keepdims=True)
    powers = np.einsum("mgnn->mgn", whole).real + 1e-30
    sums = np.concatenate([whole, sums], 1)
    counts = np.concatenate([total, counts], 1) + 1e-9

    sums /= np.sqrt(powers[..., None] * powers[..., None, :])
    trace = np.einsum("mgnn->mg", sums).real + 1e-30
    john = antennas * (sums.real**2 + sums.imag**2).sum((2, 3)) / trace**2 - 1
    chance = (antennas + const.COLOUR_SIGMAS * np.sqrt(2)) / counts + const.DOUBT_COLOUR * slack[
        :, None
    ]
    level = trace / counts
    loud = const.LOUD_GROUP + const.COLOUR_SIGMAS / np.sqrt(counts * antennas)
    coloured = (john > chance + const.MIN_COLOUR / antennas) | (level > loud * level[:, :1])
    coloured = coloured.any(1) & (antennas <= const.MAX_NULLING_ANTENNAS)

    logarithm = np.log(powers[:, 0])
    logarithm -= logarithm.mean(1, keepdims=True)
    chance = stage.ANTENNA_SPREAD + stage.ANTENNA_CHANCE / (total + 1e-9)
    shrinkage = np.maximum(1 - chance / ((logarithm**2).mean(1, keepdims=True) + 1e-9), 0)
    return coloured, np.exp(-shrinkage * ~coloured[:, None] * logarithm / 2).astype(np.float32)


def _spikes(
    sums: np.ndarray, counts: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The floor (m,), and each group's eigenvalues over it and their vectors.

    `sums` (m, G, N, N) are of `counts` (m, G) samples, and are pooled to about `wanted` (m,).
    """
    antennas = sums.shape[-1]
    reach = np.maximum(wanted / (counts.max(1) + 1e-9), 1)
    distance = np.abs(np.subtract.outer(*[np.arange(counts.shape[1])] * 2))
    window = np.maximum(1 - distance / reach[:, None, None], 0)
    pooled = (window @ counts[..., None])[..., 0] + 1e-9
    samples = pooled**2 / ((window**2 @ counts[..., None])[..., 0] + 1e-9)
    sums = (window @ sums.reshape(*counts.shape, -1)).reshape(sums.shape)
    values, vectors = np.linalg.eigh(sums / pooled[..., None, None])
    values = np.maximum(values, 0)

    # From the smaller half on, the floor takes in each eigenvalue that chance could have given.
    edge = (stage.SPIKE_MARGIN * (1 + np.sqrt(antennas / np.maximum(samples, 1))) ** 2)[..., None]
    total, samples = counts.sum(1) + 1e-9, np.maximum(samples, 1)
    heard = (counts > 0)[..., None]
    white = np.broadcast_to(np.arange(antennas) < (antennas + 1) // 2, values.shape) & heard
    for _ in range(3):
        floor = (values * white).sum((1, 2)) / np.maximum(white.sum((1, 2)), 1) + 1e-30
        floor /= np.maximum(1 - ((~white).sum(-1) * counts / samples).sum(1) / total, 0.5)
        white = (values <= edge * floor[:, None, None]) & heard
    ratio = np.where(white | ~heard, 1, (values / floor[:, None, None]).clip(1, const.MAX_NULL))
    return floor, ratio, vectors
