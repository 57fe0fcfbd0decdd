"""Silent users: who is reported as active, and the work that is not spent on the others."""

from collections import Counter

import numpy as np
import pytest
from links import assert_agree, link

from jedadmm import ALGORITHMS, ChannelModel, FrameFormat, Receiver, simulate_frames
from jedadmm._algorithms import turbo
from jedadmm._signal.channels import complex_normal
from jedadmm._stages import loop, search


def first_is_silent(fmt, sent):
    return sent.y - sent.channel[..., :1] @ fmt.frame(sent.symbols)[..., :1, :]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(("antennas", "users", "snr_db"), [(8, 2, 15), (8, 4, 12), (16, 16, 18)])
def test_a_silent_user_is_not_active(algorithm, antennas, users, snr_db):
    fmt, sent = link(antennas, users, snr_db, 50, "qpsk", 128)
    active = Receiver(fmt, algorithm).detect(first_is_silent(fmt, sent)).active
    assert active[:, 0].sum() <= 1
    assert active[:, 1:].all()


def test_a_silent_user_that_copies_another_is_not_active():
    fmt, sent = link(16, 2, 10, 100, "qpsk", 128)
    found = Receiver(fmt).detect(first_is_silent(fmt, sent))
    assert (found.user_snr_db[:, 0] > 4).sum() > 5
    assert found.active[:, 0].sum() <= 2


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(("antennas", "users"), [(4, 16), (2, 4), (8, 8)])
def test_noise_has_no_active_users_and_an_overloaded_link_has(algorithm, antennas, users):
    fmt, sent = link(antennas, users, 20, 20, "qpsk", 256)
    noise = complex_normal(np.random.default_rng(0), sent.y.shape)
    receiver = Receiver(fmt, algorithm, effort=0)
    assert not receiver.detect(noise * np.geomspace(1, 3, antennas)[:, None]).active.any()
    assert receiver.detect(sent.y).active.mean() > 0.85


@pytest.mark.parametrize("code_rate", [None, 1 / 2])
def test_a_silent_user_earns_no_further_work(code_rate, monkeypatch):
    fmt = FrameFormat(4, 256, code_rate=code_rate)
    sent = simulate_frames(fmt, ChannelModel(8, 4), 20, 6)
    y, calls = first_is_silent(fmt, sent), Counter()
    for module, name in (loop, "equalize"), (search, "mixture"), (turbo, "resume"):
        stage = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, n=name, f=stage: calls.update([n]) or f(*a))
    expected = Receiver(fmt, backend="numpy").detect(y)
    assert (expected.bits == sent.bits)[:, 1:].all()
    assert calls["equalize"] <= 4 * len(y)
    assert calls["mixture"] <= len(y)
    assert not calls["resume"]
    assert_agree(Receiver(fmt).detect(y), expected, 5e-3)
