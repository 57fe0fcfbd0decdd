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

from dataclasses import dataclass

import numpy as np

from jedadmm._stages import constants as stage
from jedadmm._stages.linear import adjoint
from jedadmm._varying import constants as const


@dataclass
class Noise:
    """Of M tiles.

    Attributes:
        variance: (M,), the floor σ².
        boost: (M, N), by which each antenna's samples have been multiplied.
        alive: (M, N), false for a dead antenna.
        antennas: (M,), those that are alive, less those that nulling takes.
        coloured: (M,), whether the tile has a `precision`.
        precision: Q of all tiles, once any is coloured.
        interference: (M, B), its power on an antenna over the floor.
    """

    variance: np.ndarray
    boost: np.ndarray
    alive: np.ndarray
    antennas: np.ndarray
    coloured: np.ndarray
    precision: np.ndarray | None
    interference: np.ndarray


def _covariances(scatter: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Sums (m, N, N, G) as (m, G, N, N), where dead antennas show the least noise of the others."""
    matrices = np.moveaxis(scatter, -1, 1).astype(complex)
    if not alive.all():
        powers = np.einsum("mgnn->mgn", matrices)
        least = np.where(alive[:, None], powers.real, np.inf).min(-1, keepdims=True)
        powers += np.where(alive[:, None], 0, least)
    return matrices


def examine(
    scatter: np.ndarray, counts: np.ndarray, alive: np.ndarray, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each tile is coloured (m,), and else the gains (m, N) that even out its antennas.

    `scatter` (m, N, N, G) sums `counts` (m, G) samples in each group of columns. `slack` (m,) is
    the share of it that the errors of the channel and the symbols make, which are not white.
    """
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
    return coloured, np.exp(-shrinkage * ~coloured[:, None] * logarithm / 2)


def refit_interference(
    noise: Noise, chosen: np.ndarray, scatter: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Set the chosen tiles' Q. Returns the floor (m,), over the noise that `scatter` presumed."""
    sums, antennas = _covariances(scatter, noise.alive[chosen]), scatter.shape[1]
    strong = noise.interference[chosen].max(1) * antennas > const.STRONG_INTERFERER
    wanted = antennas * np.where(strong, const.STRONG_PER_ANTENNA, const.POOLED_PER_ANTENNA)
    reach = np.maximum(wanted / (counts.max(1) + 1e-9), 1)
    distance = np.abs(np.subtract.outer(*[np.arange(counts.shape[1])] * 2))
    window = np.maximum(1 - distance / reach[:, None, None], 0)
    pooled = (window @ counts[..., None])[..., 0] + 1e-9
    samples = pooled**2 / ((window**2 @ counts[..., None])[..., 0] + 1e-9)
    sums = (window @ sums.reshape(*counts.shape, -1)).reshape(sums.shape)
    values, vectors = np.linalg.eigh(sums / pooled[..., None, None])

    # From the smaller half on, the floor takes in each eigenvalue that chance could have given.
    edge = (stage.SPIKE_MARGIN * (1 + np.sqrt(antennas / np.maximum(samples, 1))) ** 2)[..., None]
    total, samples = counts.sum(1) + 1e-9, np.maximum(samples, 1)
    heard = (counts > 0)[..., None]
    white = np.broadcast_to(np.arange(antennas) < (antennas + 1) // 2, values.shape) & heard
    for _ in range(3):
        floor = (values * white).sum((1, 2)) / np.maximum(white.sum((1, 2)), 1) + 1e-30
        floor /= np.maximum(1 - ((~white).sum(-1) * counts / samples).sum(1) / total, 0.5)
        white = (values <= edge * floor[:, None, None]) & heard
    ratio = np.where(
        white | ~heard, 1, np.minimum(values / floor[:, None, None], 1 / stage.NOISE_FLOOR)
    )

    assert noise.precision is not None
    noise.precision[chosen] = np.moveaxis((vectors / ratio[..., None, :]) @ adjoint(vectors), 1, -1)
    repeats = noise.interference.shape[1] // counts.shape[1]
    noise.interference[chosen] = np.repeat(ratio.mean(-1) - 1, repeats, 1)
    nulled = ((1 - 1 / ratio).sum(-1) * counts).sum(1) / total
    noise.antennas[chosen] = np.maximum(noise.alive[chosen].sum(1) - nulled, 0.5)
    return floor
