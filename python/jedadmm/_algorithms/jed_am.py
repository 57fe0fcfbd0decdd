"""JED-AM, of Yilmaz and Erdogan: Algorithm 1 of Bhattacharya, Hari and Eldar."""

from jedadmm._stages.linear import channel_prior, fit_channel, symbol_filter
from jedadmm._stages.problem import Estimate, Problem, Settings


def jed_am(p: Problem, settings: Settings) -> Estimate:
    """Alternate between zero-forcing, clipped to the constellation's hull, and an MMSE channel."""
    gamma = channel_prior(p)

    h = fit_channel(p, gamma)
    for _ in range(settings.iterations):
        x = p.project(symbol_filter(h, 0) @ p.yd)  # step 1
        h = fit_channel(p, gamma, x)  # step 2
    return Estimate(x, h)
