"""Nulling: the EM-EP loop with interferers in its noise model, from one start after another.

The loop finds the interferers only from a covariance that is roughly right. A start gives one:

    separation    `separate` on the subcarrier's samples
    differences   `pilot_differences`
    neighbour     the best fit so far of the surer subcarrier beside it
    remainder     `separate` on what is left once the sure users are subtracted
    fresh         `separate` without the pilots' help
    own           its own best fit so far

Every suspect subcarrier gets the first start, and those still in doubt get the next. Each keeps its
fit of least cost. Pilots that contradict a fit add to the cost, or else another link's QAM would
take the place of a weaker user. In the end, the fits must cost less than those without interferers,
and must not be explained by users that the loop has lost.
"""

import numpy as np

from jedadmm._stages import constants as const
from jedadmm._stages import interference
from jedadmm._stages._subcarriers import merged, merged_belief, put, some, some_belief, take
from jedadmm._stages.differences import pilot_differences
from jedadmm._stages.linear import adjoint, energy
from jedadmm._stages.loop import Pass, iterate
from jedadmm._stages.noise import capped
from jedadmm._stages.posterior import doubt
from jedadmm._stages.problem import Problem
from jedadmm._stages.separation import separate
from jedadmm._stages.values import Belief, Interference


def null(
    p: Problem, b: Belief | None, suspects: np.ndarray, iterations: int, track_phase: bool
) -> tuple[Problem, Belief] | None:
    """The problem whitened on the `suspects` (S,), and the belief; None if no interferer is found.

    `b` is the loop's result without nulling, which competes with the starts. If there is none, all
    subcarriers must be suspects.
    """
    return _Nuller(interference.begin(p), b, suspects, iterations, track_phase).run()


def can_acquit(p: Problem) -> bool:
    """Whether any interferer would show in the residual of the loop without nulling.

    With few spare antennas soft symbols can absorb it, and a short frame's test is too weak.
    """
    (_, antennas, length), (users, pilot_len) = p.yd.shape, p.xt.shape
    return antennas - users > const.FEW_SPARE and pilot_len + length >= const.SEPARATION_LEN


class _Nuller:
    def __init__(
        self, p: Problem, b: Belief | None, suspects: np.ndarray, iterations: int, track_phase: bool
    ) -> None:
        self.p, self.b, self.suspects, self.track_phase = p, b, suspects, track_phase
        self.best = p.interference._replace(cost=np.full(len(suspects), np.inf))
        self.doubt = np.full(len(suspects), np.inf)  # of the worst user, in the best fit
        self.current = np.zeros_like(suspects)  # whether the belief is the best fit's
        self.tried = np.zeros_like(suspects)
        self.plain_cost: np.ndarray | None = None
        self.distortion_fits = False
        if b is not None:
            fit = interference.measure(p, b.channel, b.soft)
            self.best = fit._replace(cost=fit.cost + _contradiction(p, b))
            self.doubt = np.where(suspects, doubt(p, b.soft).max(1), np.inf)
            self.current = fit.rank == 0
            self.plain_cost = _cost_without_interferers(p, b) + _contradiction(p, b)
            sure = self.doubt[suspects].mean() < const.DISTORTED_DOUBT
            self.distortion_fits = sure and b.noise.distortion is not None and not capped(b.noise)

        self.differences = pilot_differences(p) if len(suspects) >= 3 else None
        smoothness = self.differences.smoothness if self.differences else 0
        short = p.originals.y.shape[-1] < const.SEPARATION_LEN
        self.smooth = short and smoothness > const.SMOOTH_CHANNEL
        self.iterations = min(iterations, const.SHORT_ITERATIONS) if self.smooth else iterations

    def run(self) -> tuple[Problem, Belief] | None:
        if self.b is not None and self._acquitted(self.b):
            return None
        starts = ["separation", "neighbour", "differences", "remainder", "fresh", "own"]
        if self.smooth:
            starts = ["differences", "neighbour", "separation", "remainder", "neighbour", "own"]
        for start in starts:
            wanted = np.flatnonzero(self.suspects & (~self.tried | self._in_doubt()))
            self._attempt({s: fit for s in wanted if (fit := self._propose(start, s)) is not None})
        stale = np.flatnonzero(self.suspects & ~self.current)
        self._attempt({s: take(self.best, np.array([s])) for s in stale})
        assert self.b is not None
        return (self.p, self.b) if self._confirmed(self.b) else None

    def _confirmed(self, b: Belief) -> bool:
        """Whether interferers beat weights and distortion, and are not a channel that moves."""
        _, antennas, length = self.p.originals.y.shape
        freedom = length - len(self.p.xt)
        chance = const.CONFIRMING_CHANCE * antennas / max(freedom - antennas, freedom / 3)
        gain = self.best.colour
        if self.plain_cost is not None:  # which may be high only because that loop went astray
            gain = np.minimum(gain, self.plain_cost - self.best.cost)
        gain = np.where(self._found(), gain - chance * self.best.rank, 0)[self.suspects]
        if max(gain.mean(), gain.max() - const.LONE_GAIN) <= const.CONFIRMING_GAIN:
            return False
        beside = interference.share_beside(self.p, b.channel)[self.suspects].mean()
        if self.distortion_fits and beside < const.BESIDE_SHARE:
            return False
        coherence = interference.coherence(self.p, b.channel, b.soft)
        return coherence[self.suspects].mean() < const.MOVING_COHERENCE

    def _acquitted(self, b: Belief) -> bool:
        """No interferer is in the residual, nor in H, where the strongest user would be unsure."""
        strongest = energy(adjoint(b.channel.h)).argmax(1)
        unsure = np.take_along_axis(doubt(self.p, b.soft), strongest, 1)[:, 0] > const.RETRY_DOUBT
        return can_acquit(self.p) and not (unsure | self._found())[self.suspects].any()

    def _found(self) -> np.ndarray:
        return (self.best.rank > 0) & ~self._may_be_users()

    def _may_be_users(self) -> np.ndarray:
        """Where (S,) the interferers may be users that weak pilots have lost.

        The samples then have no more than K dimensions over the noise.
        """
        p, originals = self.p, self.p.originals
        (_, antennas, length), users = originals.y.shape, len(p.xt)
        strength = 1 + (self.best.ratio - 1).sum(1) / np.maximum(self.best.rank, 1)
        collected = strength * energy(p.xt).mean()
        samples = interference.fit(
            originals.y @ adjoint(originals.y) / length, length, originals.live, 0
        )
        return (collected < const.LOST_USER_PILOTS * antennas) & (samples.rank <= users)

    def _in_doubt(self) -> np.ndarray:
        """Wrong symbols may look sure in a short frame, but leave more noise or interferers."""
        known = self.suspects & np.isfinite(self.doubt)
        if not known.any():
            return self.suspects
        log_floor = np.log(self.best.floor * self.p.originals.gain[:, 0, 0] ** 2 + 1e-300)
        noisy = log_floor > log_floor[known].mean() + const.RETRY_NOISE
        crowded = self.best.rank > max(self.best.rank[known].mean(), 1) + const.RETRY_RANK
        return (self.doubt > const.RETRY_DOUBT) | noisy | crowded

    def _propose(self, start: str, s: int) -> Interference | None:
        """The model for subcarrier s, unless this start has nothing to offer there."""
        p, here = self.p, np.array([s])
        y, xt, live = p.originals.y[s], p.xt, p.originals.live[here]
        if start == "own":
            return take(self.best, here)
        if start == "neighbour":
            beside = [n for n in (s - 1, s + 1) if 0 <= n < len(self.doubt)]
            beside = [n for n in beside if np.isfinite(self.doubt[n])]
            surer = sorted(beside, key=lambda n: self.doubt[n])[:1]
            return take(self.best, np.array(surer)) if surer else None
        if start == "differences":
            if self.differences is None:
                return None
            covariance, freedom, _ = self.differences
            fit = interference.fit(covariance[here], freedom, live, len(xt))
            return fit._replace(floor=0 * fit.floor)  # its scale is not the noise's
        if start == "remainder":
            if not (self.current[s] and self.tried[s]) or self.b is None:
                return None
            p, b = some(p, here), some_belief(self.b, here)
            limit = max(const.RETRY_DOUBT, const.REMAINDER_SHARE * self.doubt[s])
            sure = doubt(p, b.soft)[0] <= limit
            if sure.all() or not sure.any():
                return None
            h = interference.original_channel(p, b.channel.h) * sure
            y, xt = interference.residual(p, h, b.soft.mean)[0], xt[~sure]
        covariance = separate(p, y, xt, live[0], fresh=start == "fresh")
        return interference.fit(covariance[None], y.shape[1], live, len(p.xt))

    def _attempt(self, proposals: dict[int, Interference]) -> None:
        """Run the loop from these models.

        What all subcarriers share is estimated anew if those are more than half of them; the others
        then start from their best.
        """
        if not proposals:
            return
        model, which = self.best, np.array(list(proposals))
        for s, proposal in proposals.items():
            model = put(model, np.array([s]), proposal)
        kept = None
        if 2 * len(which) > len(self.doubt):
            which = np.arange(len(self.doubt))
        elif self.b is not None:
            kept = some_belief(self.b, which)

        p = interference.start(some(self.p, which), take(model, which))
        p, b = iterate(p, Pass(self.iterations, self.track_phase, kept))
        assert b is not None
        if kept is None or self.b is None:
            self.p, self.b = p, b
        else:
            self.p, self.b = merged(self.p, which, p), merged_belief(self.b, which, b)

        against = _contradiction(p, b)
        fit = p.interference._replace(cost=p.interference.cost + against)
        better = fit.cost < self.best.cost[which] + const.COST_TIE
        self.tried[which], self.current[which] = True, better
        self.best = put(self.best, which[better], take(fit, better))
        new_doubt = doubt(p, b.soft).max(1) + const.RETRY_DOUBT * (against > 0)
        self.doubt[which[better]] = new_doubt[better]


def _cost_without_interferers(p: Problem, b: Belief) -> np.ndarray:
    """Of the antennas' weights and the distortion (S,)."""
    by_antenna = b.noise.variance / b.noise.weight
    cost = (np.log(by_antenna[..., 0]) * p.originals.alive).sum(1)
    if b.noise.distortion is not None:
        strength = (np.abs(b.channel.h) ** 2 / by_antenna).sum(1)
        cost += np.log1p(b.noise.distortion.T * strength).sum(1)
    # The variance has the absorbed noise put back once already.
    cost -= (const.ABSORBED_COST - 1) * p.yd.shape[1] * np.log(1 - b.soft.absorbed[:, 0, 0])
    return cost + const.CAPPED_COST * capped(b.noise)


def _contradiction(p: Problem, b: Belief) -> np.ndarray:
    """How far the pilots' residual exceeds chance (S,), as where two users have changed places."""
    left = energy(p.yt - b.channel.h @ p.xt) * b.noise.weight / b.noise.variance
    samples = p.yt[0].size
    excess = left.sum((1, 2)) - samples - const.PILOT_SIGMAS * np.sqrt(samples)
    return (const.CONTRADICTION_COST * excess).clip(0, const.MAX_CONTRADICTION_COST)
