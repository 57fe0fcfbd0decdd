"""Expectation propagation on single vectors, with a site for each axis of each symbol.

These are the steps of `equalize` and `posterior` on the real form of the model. The sites'
variances differ between vectors, so each vector needs a matrix inverse of its own.

Céspedes, Olmos, Sánchez-Fernández and Perez-Cruz, "Expectation propagation detection for
high-order high-dimensional MIMO systems", IEEE Transactions on Communications, 2014.
"""

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.ldl import Ldl
from jedadmm._stages.vectors import Vectors


def propagate(
    ldl: Ldl, v: Vectors, steps: int | None = None, sure: float = -1
) -> tuple[np.ndarray, np.ndarray]:
    """The cavity of each axis, as its mean and its precision, both (axes, K, V).

    A vector takes no more steps once its posterior variances sum to less than `sure`.
    """
    shape = v.axes, *v.rotation.shape
    size = v.axes * len(v.rotation)
    turned = v.rotation.T.conj()[:, :, None] * ldl.gram * v.rotation.T[:, None, :]
    gram = 2 * np.block([[turned.real, -turned.imag], [turned.imag, turned.real]])[:, :size, :size]
    target = 2 * axis.split(ldl.match(v.y) * v.rotation.conj(), v.axes).reshape(size, -1).T

    site_mean, site_variance = np.zeros_like(target), np.full_like(target, 1 / v.axes)
    prior = None if v.prior is None else v.prior.reshape(size, -1, len(v.levels)).swapaxes(0, 1)
    if prior is not None:
        site_mean, variance = axis.moments(v.levels, np.exp(-prior))
        site_variance = np.maximum(variance, const.MIN_SITE_VARIANCE / (1 + gram.diagonal(0, 1, 2)))

    for _ in range(steps or const.VECTOR_EP_ITERATIONS):
        covariance = np.linalg.inv(gram + np.eye(size) / site_variance[..., None])
        mean = np.einsum("vab,vb->va", covariance, target + site_mean / site_variance)
        variance = np.diagonal(covariance, 0, 1, 2)
        gain = np.maximum(1 - variance / site_variance, const.MIN_AXIS_GAIN)
        cavity, precision = site_mean + (mean - site_mean) / gain, gain / (2 * variance)

        mean, variance = axis.posterior(v.levels, cavity, precision, prior)
        damping = const.VECTOR_EP_DAMPING * ~(variance.sum(1, keepdims=True) < sure)
        share = np.minimum(2 * variance * precision, const.MAX_SITE_SHARE)
        new_variance = np.maximum(variance / (1 - share), const.MIN_SITE_VARIANCE / precision)
        site_mean += damping * ((mean - share * cavity) / (1 - share) - site_mean)
        site_variance += damping * (new_variance - site_variance)
    return cavity.T.reshape(shape), precision.T.reshape(shape)
