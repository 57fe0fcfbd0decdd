"""The released interface may grow, and nothing else. renew.py records it."""

import json
from pathlib import Path

import pytest
from released.interface import breaks, describe, signature


def test_the_released_interface_is_whole():
    released = json.loads(Path(__file__).with_name("interface.json").read_text("utf-8"))
    assert breaks(released, describe()) == []


@pytest.mark.parametrize(
    ("changed", "allowed"),
    [
        (lambda a, b=1, d=3, *, c=2: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, d=3, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=1: None, False),
    ],
)
def test_only_additions_to_a_signature_pass(changed, allowed):
    released = {"f": list(signature(lambda a, b=1, *, c=2: None))}
    assert (breaks(released, {"f": list(signature(changed)), "g": ["requires x"]}) == []) == allowed
    assert breaks(released, {}) == ["f is gone"]
