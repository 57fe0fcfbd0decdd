"""Blind separation: a first covariance of the interference, by independent component analysis.

With Tt = K, an interferer leaks into the pilots' H and leaves no residual there. But QAM is further
from Gaussian than any mixture is. So the samples are sphered to z, in the M directions that stand
out from the noise, and FastICA turns them into M components x = W z. For a row w, with
q = 1 / (1 + ICA_SOFTENING |x|²), and m = 4 for QAM and 2 for BPSK:

    w ← mean(|x|² q (1 + q)) w − mean((x |x|² q − c μ conj(x q)^(m−1)) zᴴ).

The term in μ = mean(x (x q)^(m−1)) draws on the constellation's axes. The rows are then made
orthonormal, the least Gaussian first.

A component that is a share ρ² user has a kurtosis of ρ⁴ times the constellation's.
Each user takes the component that best suits its pilots and the constellation, and with a for that
component's channel, the covariance of all else is Y Yᴴ / T − Σ ρ² a aᴴ.

Bingham and Hyvärinen, "A fast fixed-point algorithm for independent component analysis of complex
valued signals", 2000.
"""

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages.interference import eigenvalues, spikes
from jedadmm._stages.linear import adjoint, energy
from jedadmm._stages.problem import Problem


def separate(p: Problem, y: np.ndarray, xt: np.ndarray, live: int, fresh: bool) -> np.ndarray:
    """The covariance of y (N, Tt + Td) without the users whose pilots are the rows of `xt`.

    A `fresh` run starts without the pilots, and takes more steps.
    """
    length, pilot_len = y.shape[1], xt.shape[1]
    covariance = y @ adjoint(y) / length
    values, vectors = eigenvalues(covariance)
    rank = spikes(values[:live], length)
    count = live if rank + 1 == live else min(max(rank, len(xt) + 1), live)
    vectors, roots, users = vectors[:, :count], np.sqrt(values[:count]), min(len(xt), count)
    z = adjoint(vectors / roots) @ y

    by_pilots = xt[: 0 if fresh else users] @ adjoint(z[:, :pilot_len])
    w = _orthonormal(np.vstack([by_pilots, np.eye(count)[: count - len(by_pilots)]]))
    for _ in range(const.FRESH_ICA_STEPS if fresh else const.ICA_STEPS):
        w, turned = _improve(p, w, z)
        if turned[:users].max() < const.ICA_SETTLED and not fresh:
            break

    scores, share = _scores(p, w @ z, xt)
    mixing = vectors * roots @ adjoint(w)
    for _ in range(users):
        best, user = np.unravel_index(scores.argmax(), scores.shape)
        scores[best], scores[:, user] = -np.inf, -np.inf
        covariance = covariance - share[best] * np.outer(mixing[:, best], mixing[:, best].conj())
    return covariance


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Gram-Schmidt, from the first row."""
    return np.linalg.qr(rows.T)[0].T


def _improve(p: Problem, w: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One step, and the squared sine by which each row has turned."""
    x = w @ z
    power = np.abs(x) ** 2
    shrink = 1 / (1 + const.ICA_SOFTENING * power)
    bounded = (x * shrink) ** (2 * p.axes - 1)
    weight = const.ICA_BPSK_WEIGHT if p.axes == 1 else const.ICA_QAM_WEIGHT
    pull = weight * (bounded * x).mean(1, keepdims=True)
    slope = (power * shrink * (1 + shrink)).sum(1, keepdims=True)
    step = slope * w + (pull * bounded.conj() - x * power * shrink) @ adjoint(z)
    order = np.argsort(-energy(step)[:, 0])
    step = _orthonormal(step[order])
    return step, 1 - np.abs((step * w[order].conj()).sum(1)) ** 2


def _scores(p: Problem, x: np.ndarray, xt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood (M, K) that a component is each user, and its share ρ² (M,)."""
    pilots, data = np.split(x, [xt.shape[1]], axis=1)
    order, levels = 2 * p.axes, p.levels
    own_kurtosis = 2 - p.axes * np.mean(levels**4) - (p.axes - 1) / 2
    kurtosis = np.maximum(2 - (np.abs(x) ** 4).mean(1, keepdims=True), 0)
    # A tone has the kurtosis of QPSK, but follows from its last sample.
    lagged = np.abs((data[:, 1:] * data[:, :-1].conj()).sum(1, keepdims=True)) / data.shape[1]
    share = np.sqrt(np.maximum(kurtosis / own_kurtosis * (1 - lagged**2), 0))
    share = share.clip(const.MIN_USER_SHARE, const.MAX_USER_SHARE)
    moment = (3 - order) * (data[:, : const.ALIGNMENT_LEN] ** order).mean(1, keepdims=True)
    aligned = (np.abs(moment) / (kurtosis + 1e-9)).clip(const.MIN_ALIGNMENT, 1)
    by_data = x.shape[1] * (own_kurtosis * share**2) ** 2 / 8 * aligned

    # Where the data show the axes, the pilots must lie as sent against them.
    z = pilots @ adjoint(xt) * np.exp(-1j * np.angle(moment) / order)
    on_axis = np.maximum(np.abs(z.real), np.abs(z.imag) * (p.axes - 1))
    match = np.where(aligned > const.MIN_ALIGNMENT, on_axis, np.abs(z))
    noise = np.maximum(1 - share, const.MIN_COMPONENT_NOISE)
    miss = energy(pilots) + share * energy(xt).T - 2 * np.sqrt(share) * match
    by_pilots = energy(pilots) - miss / noise - xt.shape[1] * np.log(noise)
    by_pilots = np.maximum(by_pilots, -const.MAX_PILOT_DOUBT)
    return by_pilots + np.minimum(by_data, const.MAX_DATA_EVIDENCE), share[:, 0]
