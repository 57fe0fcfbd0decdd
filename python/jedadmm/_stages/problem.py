"""What an algorithm is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jedadmm._stages import axis
from jedadmm._stages.values import Belief, Phase


class EmEp(NamedTuple):
    """The bounds on the EM-EP loop: the start of `auto`, and the others' noise and phase."""

    iterations: int = 0  # at most; 0 for none
    length: int = 0  # of the data that it reads: all, or a multiple of 16
    nulling: int = 0  # the most iterations from each start beside interferers; 0 for no nulling
    lends_noise: bool = True  # whether the algorithm takes its noise and the antennas' weights


class Budget(NamedTuple):
    """The bounds on the work that the search spends on one subcarrier."""

    rounds: int = 0  # of search, with a channel fit between them
    paths: int = 0  # that the tree search keeps: a power of two, or 0 for no tree search
    searched: int = 0  # vectors a round
    propagated: int = 0  # vectors a round that get expectation propagation of their own


class Settings(NamedTuple):
    """A receiver's choices, with the defaults filled in."""

    iterations: int
    penalty: float = 1.0
    noise_var: float | None = None
    track_phase: bool = False
    em_ep: EmEp = EmEp()
    budget: Budget = Budget()
    parameters: Any = None  # of JED-U-ADMM
    feedback_rounds: int = 0  # of `auto` on a coded frame, at most
    few_passes: int = 0  # of `auto`'s loop for a few users, at most; 0 where that does not apply


class Windows(NamedTuple):
    """The adjacent subcarriers that each one's channel is smoothed over."""

    length: int
    starts: np.ndarray  # int32 (S,); −1 for a subcarrier that has none


class SideInformation(NamedTuple):
    """What is known of F frames beside their samples. Each part may be None."""

    times: np.ndarray | None = None  # (Tt + Td,), of each symbol, in symbol periods
    frequency: np.ndarray | None = None  # (F, K), each user's rough offset, in cycles a period
    prior: np.ndarray | None = None  # (F, S, K, Td × bits per symbol), log P(1) / P(0)
    windows: Windows | None = None


def min_noise(antennas: int, users: int) -> float:
    """The least noise that the loop works with. It keeps HᴴH + ηI invertible in single precision.

    With N < K, HᴴH is singular, and its rounding errors grow with K².
    """
    return 1e-5 * min(max(users**2 / 64, 1), 100) if antennas < users else 1e-5


@dataclass(frozen=True)
class Problem:
    """One frame on S subcarriers (S = 1 without OFDM), at unit power and unit symbol energy.

    Attributes:
        yt, yd: received pilots (S, N, Tt) and data (S, N, Td).
        gain: (S, N, 1); the receiver's input is this times y.
        pilots, xt: the pilots (K, Tt) as sent, and as turned by each user's phase.
        levels: the constellation's amplitudes on each axis.
        axes: 2 for I and Q, or 1 for real symbols.
        noise: the noise variance (S, 1, 1); None if neither the user nor the loop has given it.
        times: (Tt + Td,), of each symbol, in symbol periods from the first.
        frequency: (K, 1), the centre of each user's frequency search, in cycles a period.
        prior: (axes, S, K, Td, levels), −log P of each level; None for uniform data.
        rotation: each user's exp(j phase) over the data (K, Td), where it is tracked.
            Algorithms work on the symbols as received, so only `on_axes` needs to undo it.
        belief: the EM-EP loop's result, once it has run.
        originals, interference: where nulling has begun, the `Originals`, and the `Interference`
            that whitens them to yt and yd; the input, so whitened, is then `gain` times y.
    """

    yt: np.ndarray
    yd: np.ndarray
    gain: np.ndarray
    pilots: np.ndarray
    xt: np.ndarray
    levels: np.ndarray
    axes: int
    noise: Any
    times: np.ndarray
    frequency: np.ndarray
    prior: np.ndarray | None = None
    rotation: np.ndarray | complex = 1
    belief: Belief | None = None
    originals: Any = None
    interference: Any = None

    @property
    def spacing(self) -> float:
        """The distance between neighbouring levels."""
        return self.levels[1] - self.levels[0]

    @property
    def min_noise(self) -> float:
        """See the function."""
        return min_noise(self.yd.shape[1], len(self.xt))

    def split(self, x: np.ndarray) -> np.ndarray:
        """The axes (axes, S, K, Td) of symbols x (S, K, Td), as they were sent."""
        return axis.split(x * np.conj(self.rotation), self.axes)

    def join(self, parts: np.ndarray) -> np.ndarray:
        """The inverse of `split`."""
        return axis.join(parts) * self.rotation

    def on_axes(self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        """Apply a real function to each axis of symbols."""
        return self.join(function(self.split(x)))

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest point of the constellation's convex hull."""
        return self.on_axes(lambda part: part.clip(self.levels[0], self.levels[-1]), x)

    def decide(self, x: np.ndarray) -> np.ndarray:
        """The nearest point of the constellation."""
        return self.on_axes(lambda part: axis.decide(self.levels, part), x)


@dataclass(frozen=True)
class Estimate:
    """An algorithm's result.

    Attributes:
        equalized: (S, K, Td), the symbols before slicing.
        channel: (S, N, K).
        noise: (S, 1, 1), if the algorithm estimates it.
        costs: (axes, S, K, Td, levels), −log likelihood of each level, if the algorithm knows
            better than the scatter of `equalized` does.
        problem: the one that `channel` is for, if the algorithm has whitened it anew.
        phase: each user's, if the algorithm has tracked it by itself.
    """

    equalized: np.ndarray
    channel: np.ndarray
    noise: np.ndarray | None = None
    costs: np.ndarray | None = None
    problem: Problem | None = None
    phase: Phase | None = None
