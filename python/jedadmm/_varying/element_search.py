"""The tree search of `_stages/mixture.py`, on the elements in doubt.

An element is in doubt if a decision has a rival within SURE_ELEMENT_LLR, or if its residual is
MISFIT_SIGMAS standard deviations larger than that of the true symbols would be.

Where the rate exceeds an element's capacity, as under a strong code, more vectors are plausible
than a list holds, and its LLRs are too sure. There the cavities' posterior takes its place.
"""

import math

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages import constants as const
from jedadmm._stages.ldl import cost_ahead
from jedadmm._stages.mixture import mixture
from jedadmm._varying.element_ldl import ElementLdl, search_order
from jedadmm._varying.elements import Elements


def in_doubt(e: Elements, misfit: np.ndarray, antennas: int) -> np.ndarray:
    """The numbers of those elements."""
    _, margin = axis.choose(e.vectors.levels, e.cavity, e.precision, e.vectors.prior)
    poor = misfit > antennas + const.MISFIT_SIGMAS * math.sqrt(antennas)
    return np.flatnonzero(poor | (margin < const.SURE_ELEMENT_LLR).any((0, 1)))


def search_elements(e: Elements, some: np.ndarray, confidence: float, paths: int) -> np.ndarray:
    """The probability of each level (axes, K, V, levels), for V of the elements."""
    order = search_order(e.gram[some])
    gram = e.gram[some[:, None, None], order.T[:, :, None], order.T[:, None]]
    prior = None if e.vectors.prior is None else e.vectors.prior[:, order, some]
    v = e.vectors.at(some)._replace(y=e.vectors.y[order, some], prior=prior)
    cavity, precision = e.cavity[:, order, some], e.precision[:, order, some] * confidence
    ldl = ElementLdl(gram)
    probability, _ = mixture(ldl, v, cavity, precision, paths)

    surplus = cost_ahead(ldl, len(v.levels), v.axes)[0]
    if prior is not None:
        surplus += (math.log(len(v.levels)) - (prior * np.exp(-prior)).sum(-1)).sum((0, 1))
    listed = (1 + np.tanh((surplus[:, None] - const.LIST_SURPLUS) / const.LIST_WIDTH)) / 2
    gaussian = axis.probabilities(v.levels, cavity, precision, prior)
    probability = listed * probability + (1 - listed) * gaussian
    return probability[:, order.argsort(0), np.arange(len(some))]
