"""Spatial whitening, which keeps interferers out of synchronisation.

A covariance R = V Λ Vᴴ between the antennas gives the eigenbeams Vᴴ y, and the whitened samples
Λ^(−1/2) Vᴴ y (Van Trees, "Optimum Array Processing", 2002). An interferer fills few beams, however
strong it is. The frames that are handed on are never whitened.
"""

import numpy as np

from jedadmm._radio.samples import energy, inner

MOST_ANTENNAS = 64  # a larger array is not whitened; it would cost more than detection
_NOISE_SPREAD = 3.0  # eigenvalues up to this many times a low one are left as noise
_DYNAMIC_RANGE = 1e6  # of the eigenvalues, which come from single precision
_CHANCE_SHARE = 0.7  # of the coherence that noise has by chance: less than all, to stay safe
_NEW_POWER = 2.0  # a beam with this many times its earlier power holds a new interferer


def covariance(rows: np.ndarray) -> np.ndarray:
    """Σ y yᴴ of rows (..., N, observations)."""
    return rows @ rows.conj().swapaxes(-1, -2)


def eigenbeams(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Λ (..., N) in ascending order and Vᴴ (..., N, N), of covariances that may not be finite."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices, posinf=0, neginf=0))
    return values, vectors.conj().swapaxes(-1, -2)


def effective_antennas(noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many independent antennas `noise` (F, N, observations) is worth, and how many are live.

    The first is (tr C)² / tr C² for the correlation matrix C, less what chance adds to tr C².
    """
    observations = noise.shape[2]
    noise = noise * ((energy(noise) + 1e-20) ** -0.5)[..., None]
    if noise.shape[1] > observations:
        noise = noise.swapaxes(1, 2)
    matrices = covariance(noise).reshape(len(noise), -1)
    live = matrices[:, :: noise.shape[1] + 1].real.sum(1, dtype=float)
    by_chance = _CHANCE_SHARE * live * (live - 1) / observations
    overlap = np.maximum(energy(matrices) - by_chance, live)
    return np.maximum(live**2 / (overlap + 1e-20), 1), live


def whitener(noise: np.ndarray) -> np.ndarray:
    """The matrices (F, N, N) that bring the strong beams of `noise` down to its floor.

    Few observations scatter the eigenvalues of white noise, and whitening those would only fit
    the noise. So the floor is set above a low eigenvalue, and beams under it keep their level.
    """
    values, beams = eigenbeams(covariance(noise))
    antennas, observations = noise.shape[1:]
    rank = np.minimum((energy(noise) > 0).sum(1), observations)
    low = antennas - rank + np.minimum(rank * rank // (2 * observations), rank // 2)
    floor = _NOISE_SPREAD * values[np.arange(len(values)), np.minimum(low, antennas - 1)]
    floor = np.maximum(floor, values[:, -1] / _DYNAMIC_RANGE)[:, None] + 1e-30
    return (np.sqrt(floor / np.maximum(values, floor))[..., None] * beams).astype(np.complex64)


def blocker(lines: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The projections (F, N, N) that null what `lines` have and `earlier` ones had not."""
    values, beams = eigenbeams(covariance(lines))
    before = beams @ earlier
    kept = beams * (values < _NEW_POWER * inner(before, before).real)[..., None]
    return (kept.conj().swapaxes(1, 2) @ kept).astype(np.complex64)
