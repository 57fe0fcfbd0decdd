"""Detects a tile's data against the channel that its coefficients give.

An element has had a part in the fit, so a wrong decision on it supports itself. As in
`_stages/channel.py`, it is first moved to where it would lie against a fit to the others:

    ỹ = y + λ (y − H x̂).

The scatter that is measured for the noise's covariance is r rᴴ for r = ỹ − H x̂, plus, along each
sender's channel, the noise that its mean has absorbed.
"""

import numpy as np

from jedadmm._signal.constellation import Constellation
from jedadmm._stages import axis
from jedadmm._stages.demap import demap
from jedadmm._stages.linear import adjoint
from jedadmm._varying.element_search import in_doubt, search_elements
from jedadmm._varying.elements import detect_elements, received_variance
from jedadmm._varying.expansion import by_column, expand
from jedadmm._varying.interferers import element_precision, posterior
from jedadmm._varying.tiles import Expansion, Measured, Pass, Tiles


def detect(
    constellation: Constellation,
    t: Tiles,
    tile: int,
    h: Expansion,
    precision: np.ndarray | None,
    run: Pass,
) -> Measured:
    """One tile. `run.leave_one_out` and the result are that tile's alone."""
    every = expand(h, h.coefficients[tile].astype(complex))
    if t.rotation is not None:
        every *= t.rotation[tile, :, None]
    every = every.transpose(2, 3, 1, 0)
    (rows, columns, antennas, senders), weight = every.shape, t.weight[tile]
    users, data = senders - t.interferers, t.data[tile] > 0
    channel, g = every[..., :users], every[..., users:]
    mean, variance = t.mean[tile, :users], t.variance[tile, :users]
    q = None if precision is None else np.moveaxis(by_column(precision[tile], columns), -1, 0)
    whole_q = None if q is None and not t.interferers else element_precision(q, g, weight)

    def residual_of(y: np.ndarray, count: int) -> np.ndarray:
        return y - np.einsum("abnk,kab->abn", every[..., :count], t.mean[tile, :count])

    y = np.moveaxis(t.y[tile], 0, -1)
    y = y + run.leave_one_out[..., None] * residual_of(y, senders)
    absorbed, along, e = np.zeros((rows, columns)), np.zeros((rows, columns, senders)), None
    prior = None if t.prior is None else t.prior[tile, :users][:, data]
    if run.steps and data.any():
        own_q = None if whole_q is None else whole_q[data]
        e = detect_elements(
            constellation, channel[data], y[data], weight[data], own_q, prior, run.steps
        )
        mean[:, data], variance[:, data], absorbed[data] = e.mean, e.variance, e.absorbed
        strength = e.gram.diagonal(0, 1, 2).real
        along[data, :users] = np.minimum(e.variance.T * strength, 1) / (strength + 1)
    if whole_q is not None and t.interferers:
        signals, doubt = posterior(whole_q, g, weight, residual_of(y, users))
        t.mean[tile, users:], t.variance[tile, users:] = (
            np.moveaxis(a, -1, 0) for a in (signals, doubt)
        )
        absorbed += (1 - doubt).sum(-1)
        along[..., users:] = (1 - doubt) / (weight[..., None] * (np.abs(g) ** 2).sum(2) + 1)

    residual = residual_of(y, senders)
    weighed = residual if q is None else (q @ residual[..., None])[..., 0]
    misfit, scatter = weight * (residual.conj() * weighed).real.sum(-1), None
    if run.group:
        parts = np.concatenate([residual[..., None], every * np.sqrt(along)[:, :, None]], -1)
        scatter = (parts @ adjoint(parts) * weight[..., None, None]).sum(0)
        scatter = np.add.reduceat(scatter, np.arange(columns // run.group) * run.group)
        scatter = np.moveaxis(scatter, 0, -1)
    measured = Measured(misfit, absorbed, np.moveaxis(residual, -1, 0), scatter)
    if e is None:
        return measured

    levels, equalized = constellation.levels, e.cavity.copy()
    costs = axis.costs(levels, e.cavity, e.precision * run.confidence)
    if run.paths and (some := in_doubt(e, misfit[data], antennas)).size:
        probability = search_elements(e, some, run.confidence, run.paths)
        means, variances = axis.moments(levels, probability)
        precisions = e.precision[:, :, some] * run.confidence
        e.mean[:, some] = axis.join(means)
        e.variance[:, some] = received_variance(variances, precisions, e.gram[some])
        mean[:, data], variance[:, data] = e.mean, e.variance
        own = 0 if e.vectors.prior is None else e.vectors.prior[:, :, some]
        costs[:, :, some] = extrinsic = -np.log(probability + 1e-30) - own
        decision = levels[extrinsic.argmin(-1)]
        equalized[:, :, some] = axis.into_cell(levels, e.cavity[:, :, some], decision)
    if run.decisions:
        llr = demap(constellation, costs, None if prior is None else prior.reshape(users, -1))
        values = llr.reshape(*e.mean.shape, -1), axis.join(equalized), (1 / e.precision).mean(0)
        for array, value in zip(run.decisions, values, strict=True):
            array[tile, :users][:, data] = value
    return measured
