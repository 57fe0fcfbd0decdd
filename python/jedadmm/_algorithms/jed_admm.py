"""JED-ADMM: Algorithm 2 of Bhattacharya, Hari and Eldar."""

import numpy as np

from jedadmm._stages.linear import channel_prior, fit_channel, fit_symbols
from jedadmm._stages.problem import Estimate, Problem, Settings


def jed_admm(p: Problem, settings: Settings) -> Estimate:
    """Alternate between ADMM steps on the box-constrained symbols and an MMSE channel fit."""
    rho = settings.penalty * p.noise  # the paper's ρ / 2
    gamma = channel_prior(p)

    h = fit_channel(p, gamma)
    z = dual = np.zeros((len(h), len(p.xt), p.yd.shape[-1]), complex)
    for _ in range(settings.iterations):
        x = fit_symbols(p, h, rho, near=z - dual)  # step 1
        z = p.project(x + dual)  # step 2
        dual = dual + x - z  # step 3
        h = fit_channel(p, gamma, x)  # step 4
    return Estimate(x, h)
