"""Two tests of whether a frame's channel moves, and one of whether it is smooth over subcarriers.

Before any detection, the samples' covariances R₁ and R₂ in the frame's first and last n symbols
are compared. If the channel holds still,

    n (2 log det((R₁ + R₂) / 2) − log det R₁ − log det R₂)

has a mean and a variance of about N² / 2. After detection, a channel that moves leaves a residual
that follows the symbols times the time. That test is the finer one.

Box, "A general distribution theory for a class of likelihood criteria", 1949.
"""

import math

import numpy as np

from jedadmm._receiver.detection import Detection
from jedadmm._signal.frame import FrameFormat
from jedadmm._stages import constants as stage
from jedadmm._stages.linear import adjoint, trace

MOTION_SIGMAS = 4.0  # by which either test must exceed chance
SAMPLES_PER_ANTENNA = 4  # that the first needs in each third of the frame
SLIGHT_MOTION = 0.02  # the share of the residual that the second must explain beyond chance


def plainly_moving(y: np.ndarray) -> np.ndarray:
    """Which frames (F, S, N, T) fail the first test."""
    count, carriers, antennas, length = y.shape
    third = length // 3
    if third < SAMPLES_PER_ANTENNA * antennas:
        return np.zeros(count, bool)
    with np.errstate(all="ignore"):
        ends = np.stack([end @ adjoint(end) for end in (y[..., :third], y[..., -third:])])
        ends = ends.astype(complex) / np.trace(ends.sum(0), 0, 2, 3).real[..., None, None]
        ends = np.where(np.isfinite(ends).all((0, 3, 4), keepdims=True), ends, 0)
    ends += stage.NOISE_FLOOR * np.eye(antennas)
    first, last, both = np.linalg.slogdet(np.concatenate([ends, ends.mean(0, keepdims=True)]))[1]
    mean = carriers * antennas**2 / 2 * (1 + antennas / third)
    return third * (2 * both - first - last).sum(1) > mean + MOTION_SIGMAS * math.sqrt(mean)


def moved(fmt: FrameFormat, y: np.ndarray, times: np.ndarray, out: Detection) -> np.ndarray:
    """Which frames (F, S, N, T) fail the second test, given a result that presumed no motion."""
    count, carriers, antennas, _ = y.shape
    x = out.symbols.reshape(count, carriers, fmt.users, -1)
    if out.phase is not None:
        x = x * np.exp(1j * out.phase[:, None, :, fmt.pilot_len :])
    time = times[fmt.pilot_len :] - times[fmt.pilot_len :].mean()
    with np.errstate(all="ignore"):
        residual = y[..., fmt.pilot_len :] - out.channel.reshape(*y.shape[:3], -1) @ x
        slopes = residual @ adjoint(x * (time / np.linalg.norm(time)).astype(np.float32))
        parts = residual.view(np.float32).reshape(count, carriers, 1, -1)
        share = (np.abs(slopes) ** 2).sum((2, 3)) / (parts @ parts.swapaxes(2, 3))[..., 0, 0]
    share = np.nan_to_num(share, posinf=0).mean(1) / fmt._constellation.energy
    chance = 1 + MOTION_SIGMAS / math.sqrt(carriers * antennas * fmt.users)
    return share > chance * fmt.users / fmt.data_len + SLIGHT_MOTION


def smooth(y: np.ndarray, h: np.ndarray, inr_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which frames' channels change little between subcarriers, but for each user's delay.

    Also returns the radians (F, K) by which that delay turns each from one subcarrier to the next.
    """
    h = h / (np.abs(h).max((1, 2, 3), keepdims=True) + np.float32(1e-37))
    neighbours = (h[:, 1:] * h[:, :-1].conj()).mean((1, 2))
    power = (np.abs(h) ** 2).mean((1, 2)).sum(1)
    found = np.abs(neighbours).sum(1) > stage.SMOOTH_NEIGHBOURS * power
    chance = 1 + MOTION_SIGMAS / (2 * math.sqrt(h.shape[-1]))
    for frame in np.flatnonzero((inr_db > 0).any(1) & ~np.isnan(inr_db).any(1)):
        neighbours[frame] = _whitened_neighbours(y[frame].astype(complex), h[frame])
        found[frame] |= np.abs(neighbours[frame]).mean() > chance
    return found, np.angle(neighbours)


def _whitened_neighbours(y: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Each user's correlation between neighbours, over what chance would give.

    The samples' inverse covariance keeps out the errors along an interferer, which can be larger
    than the channels.
    """
    covariance = y @ adjoint(y)
    covariance = covariance[1:] + covariance[:-1]
    covariance += stage.RAMP_LOADING * trace(covariance) * np.eye(y.shape[1])
    terms = (h[1:] * np.linalg.solve(covariance, h[:-1]).conj()).sum(1)
    return terms.sum(0) / (np.linalg.norm(terms, axis=0) + 1e-300)
