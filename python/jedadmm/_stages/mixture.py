"""The posterior of a searched vector, from the tree's list and the Gaussian cavities together.

    P(level) = w₁ P_list(level) + w₂ P_cavity(level) + w₃ P_tempered(level)

The weights are the likelihoods of the paths that the tree kept, of the cavities' own decision
unless it is among those, and of the paths that the tree lost. The last are spread as the cavities
would be with less precision.

For LLRs from a list: Hochwald and ten Brink, "Achieving near-capacity on a multiple-antenna
channel", IEEE Transactions on Communications, 2003.
"""

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.ldl import Ldl, cost
from jedadmm._stages.tree_search import soft_min, tree_search
from jedadmm._stages.vectors import Vectors


def mixture(
    ldl: Ldl, v: Vectors, cavity: np.ndarray, precision: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each level's probability (axes, K, V, levels), and log(w₂ + w₃) (V,)."""
    levels = v.levels
    gaussian = axis.probabilities(levels, cavity, precision, v.prior)
    if not width:
        return gaussian, np.zeros(v.y.shape[1])
    paths = tree_search(ldl, v, width)
    listed = np.einsum("akvpl,vp->akvl", paths.symbols[..., None] == levels, paths.share)

    decision, margin = axis.choose(levels, cavity, precision, v.prior)
    distance = (paths.symbols != levels[decision][..., None]).sum((0, 1))
    outside = _cost(ldl, v, decision) - np.log1p(np.exp(-margin)).sum((0, 1))  # and its neighbours
    outside[distance.min(1) == 0] = np.inf

    # However sure the cavities are, a lost path is as far from their decision as the kept ones are.
    tempering = np.ones(v.y.shape[1])
    for _ in range(const.TEMPERING_STEPS):
        errors = (1 - 1 / (1 + np.exp(-tempering * margin))).sum((0, 1))
        tempering[errors < distance.mean(1)] *= const.TEMPERING_STEP
    tempered = axis.probabilities(levels, cavity, precision * tempering, v.prior)

    parts = np.stack([paths.kept, outside, paths.lost])
    total = soft_min(parts, 0)
    weights = np.exp(total - parts)[..., None]
    probability = weights[0] * listed + weights[1] * gaussian + weights[2] * tempered
    if v.prior is not None:
        probability = _with_neighbours(ldl, v, v.prior, probability, total)
    return probability, total - soft_min(parts[1:], 0)


def _cost(ldl: Ldl, v: Vectors, index: np.ndarray) -> np.ndarray:
    """The cost (V,) of the vectors with these levels (axes, K, V), their prior included."""
    fit = cost(ldl, axis.join(v.levels[index]) * v.rotation, v.y)
    return fit if v.prior is None else fit + axis.pick(v.prior, index).sum((0, 1))


def _with_neighbours(
    ldl: Ldl, v: Vectors, prior: np.ndarray, probability: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Give each level at least the probability of the decision with that one axis changed.

    A strong prior keeps a symbol's other levels out of the list. Without this, the extrinsic LLR
    would then only repeat that prior.
    """
    index = probability.argmax(-1)
    x = axis.join(v.levels[index]) * v.rotation
    rest = ldl.match(v.y) - (ldl.gram @ x.T[..., None])[..., 0].T
    curvature = np.atleast_2d(ldl.gram.diagonal(0, -2, -1).real).T
    gradient = axis.split(rest * v.rotation.conj(), v.axes)
    move = v.levels - v.levels[index][..., None]
    change = curvature[..., None] * move**2 - 2 * move * gradient[..., None]
    change += prior - axis.pick(prior, index)[..., None]
    neighbour = np.exp(np.minimum((total - _cost(ldl, v, index))[:, None] - change, 0))
    probability = np.maximum(probability, neighbour)
    return probability / probability.sum(-1, keepdims=True)
