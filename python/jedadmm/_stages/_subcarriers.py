"""Working on some of a frame's subcarriers."""

from dataclasses import replace
from typing import Any

import numpy as np

from jedadmm._stages.problem import Problem
from jedadmm._stages.values import Belief


def take(values: Any, which: np.ndarray) -> Any:
    """Those rows of an array, or of each array of a named tuple."""
    if isinstance(values, tuple):
        return type(values)(*(take(part, which) for part in values))
    return None if values is None else values[which]


def put(values: Any, which: np.ndarray, part: Any) -> Any:
    """A copy of `values` with those rows replaced."""
    if isinstance(values, tuple):
        return type(values)(*(put(old, which, new) for old, new in zip(values, part, strict=True)))
    if values is not None:
        values = values.copy()
        values[which] = part
    return values


_OF_PROBLEM = ("yt", "yd", "gain", "noise", "originals", "interference")


def some(p: Problem, which: np.ndarray) -> Problem:
    """The problem of those subcarriers alone."""
    parts = {name: take(getattr(p, name), which) for name in _OF_PROBLEM}
    return replace(p, prior=None if p.prior is None else p.prior[:, which], **parts)


def merged(p: Problem, which: np.ndarray, part: Problem) -> Problem:
    """The inverse of `some`."""
    parts = {name: put(getattr(p, name), which, getattr(part, name)) for name in _OF_PROBLEM}
    return replace(p, **parts)


def some_belief(b: Belief, which: np.ndarray) -> Belief:
    """The belief on those subcarriers."""
    noise = b.noise._replace(variance=b.noise.variance[which])
    return Belief(
        take(b.channel, which), b.phase, noise, take(b.cavity, which), take(b.soft, which)
    )


def merged_belief(b: Belief, which: np.ndarray, part: Belief) -> Belief:
    """The inverse of `some_belief`. What the subcarriers share stays as in `b`."""
    noise = b.noise._replace(variance=put(b.noise.variance, which, part.noise.variance))
    channel, cavity = put(b.channel, which, part.channel), put(b.cavity, which, part.cavity)
    return Belief(channel, b.phase, noise, cavity, put(b.soft, which, part.soft))
