"""The algorithms against the paper's equations, written out in the paper's own scale."""

import numpy as np
import pytest
from links import ber, link

from jedadmm import Receiver


def as_printed(y, pilots, noise_var, iterations, rho=None):
    """Algorithm 2, or without ρ Algorithm 1, for symbols ±1 ± j."""
    users = len(pilots)
    yt, yd, eye = y[:, :users], y[:, users:], np.eye(users)
    channel_var = (np.mean(np.abs(y) ** 2) - noise_var) / (2 * users)
    gamma = noise_var / channel_var

    def project(x):
        return x.real.clip(-1, 1) + 1j * x.imag.clip(-1, 1)

    h = yt @ pilots.conj().T @ np.linalg.inv(pilots @ pilots.conj().T + gamma * eye)
    z = dual = 0
    for _ in range(iterations):
        if rho is None:
            x = project(np.linalg.pinv(h) @ yd)
        else:
            x = np.linalg.inv(h.conj().T @ h + rho / 2 * eye) @ (
                h.conj().T @ yd + rho / 2 * (z - dual)
            )
            z = project(x + dual)
            dual = dual + x - z
        both = np.hstack([pilots, x])
        h = y @ both.conj().T @ np.linalg.inv(both @ both.conj().T + gamma * eye)
    return x, h


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("algorithm", ["jed-am", "jed-admm"])
@pytest.mark.parametrize(("antennas", "users"), [(12, 6), (8, 8), (8, 10)])
def test_the_algorithms_are_the_papers(backend, algorithm, antennas, users):
    fmt, sent = link(antennas, users, 16, 1, data_len=200)
    root, noise_var = np.sqrt(2), 2 * sent.noise_var
    rho = noise_var * users if algorithm == "jed-admm" else None  # σv² / σh²
    x, h = as_printed(sent.y[0].astype(complex) * root, fmt.pilots * root, noise_var, 10, rho)
    found = Receiver(fmt, algorithm, 10, users, sent.noise_var, backend=backend).detect(sent.y[0])
    np.testing.assert_allclose(found.equalized * root, x, atol=2e-3)
    np.testing.assert_allclose(found.channel, h, atol=1e-3)


def test_the_papers_figures_at_16_by_16():
    fmt, sent = link(16, 16, 20, 150)
    known = {"iterations": 50, "noise_var": sent.noise_var}
    assert 5e-3 < ber(fmt, sent, algorithm="jed-am", **known) < 1.26e-2
    assert 5e-4 < ber(fmt, sent, algorithm="jed-admm", penalty=64, **known) < 1.04e-3


@pytest.mark.parametrize(("antennas", "users", "snr_db"), [(32, 16, 8), (16, 16, 16), (16, 20, 20)])
def test_the_default_penalty_beats_the_papers_and_lmmse(antennas, users, snr_db):
    fmt, sent = link(antennas, users, snr_db, 30)
    default = ber(fmt, sent, algorithm="jed-admm")
    assert default < ber(fmt, sent, algorithm="jed-admm", penalty=users)
    assert default < ber(fmt, sent, algorithm="lmmse") / 3
