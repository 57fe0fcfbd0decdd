"""The algorithms. Each is one NumPy file, and one line of the table below."""

from collections.abc import Callable
from typing import NamedTuple

from jedadmm._algorithms.auto import auto
from jedadmm._algorithms.jed_admm import jed_admm
from jedadmm._algorithms.jed_am import jed_am
from jedadmm._algorithms.jed_u_admm import jed_u_admm
from jedadmm._algorithms.lmmse import lmmse
from jedadmm._stages.problem import Estimate, Problem, Settings


class Algorithm(NamedTuple):
    """An algorithm's reference, its default iterations, and its number in lib/job.h, if any."""

    reference: Callable[[Problem, Settings], Estimate]
    iterations: int = 1
    kernel_id: int | None = None


REGISTRY = {
    "lmmse": Algorithm(lmmse, kernel_id=0),
    "jed-am": Algorithm(jed_am, 20, kernel_id=1),
    "jed-admm": Algorithm(jed_admm, 20, kernel_id=2),
    "jed-u-admm": Algorithm(jed_u_admm, 10, kernel_id=3),
    "auto": Algorithm(auto, kernel_id=4),
}

ALGORITHMS = tuple(REGISTRY)
