"""The EM-EP loop on tiles that share a basis.

    detect each element → fit the noise → fit the coefficients → learn their prior → again

It is the loop of `_stages/loop.py` with another channel model. With e for the variance that the
channel's error adds to an element, and κ = e × the element's weight in the fit, the detector works
against a channel fitted to the other elements: λ = κ / (1 − κ), and the noise is σ² + e / (1 − κ).
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from jedadmm._signal.constellation import Constellation
from jedadmm._stages import constants as stage
from jedadmm._stages.calibration import cavity_confidence
from jedadmm._stages.problem import min_noise
from jedadmm._varying import constants as const
from jedadmm._varying.basis import Basis
from jedadmm._varying.noise import Noise
from jedadmm._varying.tiles import (
    Expansion,
    Fit,
    Learning,
    Measured,
    Pass,
    Spectra,
    Steps,
    Tiles,
    no_decisions,
)


class Work(NamedTuple):
    """What the loop works with."""

    steps: Steps
    constellation: Constellation
    paths: int  # of the tree search; 0 for none


class Passes(NamedTuple):
    """Of the detector. Any from the last of the `least` on searches, and may be the final one."""

    least: int  # unless the symbols are sure
    most: int
    worthwhile: float  # the share of the noise that a new fit must promise to take off
    steps: int = 4  # of expectation propagation in a pass that may be the final one
    white: int = 0  # the first ones, in which the noise is not examined


# Takes chosen tiles and their residual, and returns those that are to be dropped.
Watch = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Loop:
    """The state of M tiles. The methods take the numbers of some, in rising order.

    Args:
        t: the tiles, with the weight 1 on each element that holds pilots or data.
        rows, columns: the bases.
        spectra: the first prior.
        noise: (M,), the first guess; or, with `noise_given`, the least.

    Attributes:
        doubt: (M,), the mean variance of the users' symbols.
        misfit: (M, A, B), the last residual's power, over its mean in a true model.
    """

    def __init__(
        self,
        work: Work,
        t: Tiles,
        rows: Basis,
        columns: Basis,
        spectra: Spectra,
        noise: np.ndarray,
        noise_given: bool,
    ) -> None:
        (tiles, antennas), senders = t.y.shape[:2], t.mean.shape[1]
        self.t, self._work, self.users = t, work, senders - t.interferers
        self.spectra = Spectra(*(powers.astype(np.float32) for powers in spectra))
        shape = tiles, senders, antennas, len(rows.functions), len(columns.functions)
        self.h = Expansion(rows, columns, *np.zeros((2, *shape), np.complex64))
        least = np.maximum(noise * noise_given, min_noise(antennas, senders))
        self.noise = Noise(t.y, noise, least)
        self.decisions = no_decisions(t.mean.shape, work.constellation.bits_per_symbol)
        self.doubt, self.misfit = np.ones(tiles), np.zeros_like(t.weight)

        self._heard = t.weight.copy()
        self._leverage, self._error = np.zeros((2, *t.weight.shape), np.float32)
        self._reach, self._whole = np.zeros(tiles), np.ones(tiles, bool)  # see `_within_reach`
        self._symbols = self.users * t.data.sum((1, 2)) + 1e-9
        self._confidence = cavity_confidence(antennas, senders, work.paths)

    def start_from_pilots(self, chosen: np.ndarray, watch: Watch) -> np.ndarray:
        """Fit the channel, its delay profile and the noise. Returns the tiles that go on."""
        pilots, last = self._heard - self.t.data, np.full(len(self.t.y), const.PILOT_ITERATIONS - 1)
        for i in count():
            for some, precision in self.noise.by_colour(chosen[last[chosen] >= i]):
                own = pilots[some]
                self.t.weight[some] = own / self.noise.floor(some)
                freedom = self._fit(some, precision, const.PILOT_FIT_STEPS, Learning.FROM_PILOTS)
                total = own.sum((1, 2)) + 1e-9
                left = np.maximum(1 - freedom / total, const.LEAST_FREEDOM)
                run = Pass(0, np.zeros_like(own), with_residual=i == 1)
                measured = self._pass(some, precision, run, examining=i == 1)
                ratio = measured.misfit.sum((1, 2)) / (left * total * self.noise.alive[some].sum(1))
                self._refit_noise(some, measured, ratio, own * left[:, None, None])
                last[some] = np.where(
                    self.noise.coloured[some], const.NULLING_PILOT_ITERATIONS - 1, last[some]
                )
                if measured.residual is not None:
                    chosen = np.setdiff1d(chosen, watch(some, measured.residual))
            if not (last[chosen] > i).any():
                break
        self._whole[chosen] = False
        for some, precision in self.noise.by_colour(chosen):
            self.t.weight[some] = pilots[some] / self.noise.floor(some)
            self._fit(some, precision, const.PILOT_FIT_STEPS, Learning.NOTHING)
        return chosen

    def start_from_symbols(self, chosen: np.ndarray) -> None:
        """Fit the channel to the posteriors that the tiles hold."""
        self.t.weight[chosen] = self._heard[chosen] / self.noise.floor(chosen)
        self.doubt[chosen], self._reach[chosen] = self._mean_variance(chosen), 1
        self._fit(chosen, None, const.PILOT_FIT_STEPS, Learning.FROM_ALL)

    def iterate(self, chosen: np.ndarray, passes: Passes, watch: Watch | None = None) -> np.ndarray:
        """Until a new fit would gain nothing, or the passes are spent. Sets `decisions`.

        Returns the tiles that `watch` has left.
        """
        running, (settling, searched) = chosen, np.zeros((2, len(self.t.y)), bool)
        done = np.zeros(len(self.t.y), int)  # the passes after which all elements were fitted
        for i in count():
            factor = np.where(self.noise.coloured, const.NULLING_FACTOR, 1)
            spent = (done + 1 >= factor * passes.most) & self._whole
            enough = (i >= factor * passes.least - 1) & (done >= min(passes.least - 1, 1))
            final = spent | (settling | enough) & self._whole
            going = np.zeros(len(final), bool)
            watched = (done[:, None] == const.WATCHED_PASSES).any(1) & (watch is not None)
            examining = i >= passes.white and i % 2 == 0
            for subset in running[~final[running]], running[final[running]]:
                for some, precision in self.noise.by_colour(subset):
                    gain, residual = self._detect(
                        some,
                        precision,
                        passes.steps * final[some[0]],
                        examining,
                        watched[some].any(),
                    )
                    settled = gain < passes.worthwhile
                    # The first search may change the symbols more than it does their doubt.
                    ready = settling[some] | searched[some] | (passes.least == 1)
                    going[some] = ~(final[some] & (settled & ready | spent[some]))
                    searched[some] |= final[some]
                    going[some] |= self.noise.coloured[some] & (precision is None)
                    settling[some] = settled & (self.doubt[some] < const.SURE_DOUBT)
                    if watch and residual is not None:
                        dropped = watch(some[watched[some]], residual[watched[some]])
                        going[dropped], chosen = False, np.setdiff1d(chosen, dropped)
            if not (running := np.flatnonzero(going)).size:
                break
            self._refit(running)
            done += self._whole
        return chosen

    def _refit(self, chosen: np.ndarray) -> None:
        """Fit the channel and its prior to the posteriors that the last pass has left."""
        error = self.t.data[chosen] * self._error[chosen]
        used = self._within_reach(chosen, error)
        self.t.weight[chosen] = used / (self.noise.floor(chosen) + error)
        for some, precision in self.noise.by_colour(chosen):
            self._fit(some, precision, const.FIT_STEPS, Learning.FROM_ALL)

    def _within_reach(self, chosen: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The elements (m, A, B) whose channel was known well enough for their symbols to count.

        Far from the pilots, a fit to guesses could settle a quarter turn off. So it spreads out
        from them, by at least a fixed share of the tile in each pass.
        """
        heard = self._heard[chosen]
        if (self._reach[chosen] >= 1).all():
            self._whole[chosen] = True
            return heard
        levels, floor = self._work.constellation.levels, self.noise.floor(chosen)
        bound = const.REACH_NOISE * floor + const.REACH_ERROR * (levels[1] - levels[0]) ** 2
        ordered = np.sort(error.reshape(len(chosen), -1))
        reach = np.maximum((error <= bound).mean((1, 2)), self._reach[chosen] + const.LEAST_REACH)
        last = np.minimum((reach * ordered.shape[1]).astype(int), ordered.shape[1]) - 1
        self._reach[chosen], self._whole[chosen] = reach, reach >= 1
        return heard * (error <= ordered[np.arange(len(chosen)), last, None, None])

    def equalize(self, chosen: np.ndarray) -> None:
        """Set `decisions` by LMMSE, with the channel as it is."""
        for some, precision in self.noise.by_colour(chosen):
            run = Pass(1, self._prepare(some), decisions=self.decisions)
            self._keep_misfit(some, self._pass(some, precision, run, examining=False))

    def residual(self, chosen: np.ndarray) -> np.ndarray:
        """y − H x̂ (m, N, A, B), of the samples as they were given."""
        run = Pass(0, np.zeros_like(self._leverage[chosen]), with_residual=True)
        residual = self._work.steps.detect(self.t, chosen, self.h, None, run).residual
        assert residual is not None
        return residual * self.h.columns.carrier / self.noise.boost[chosen, :, None, None]

    def _detect(
        self,
        chosen: np.ndarray,
        precision: np.ndarray | None,
        final: int,
        examining: bool,
        watched: bool,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """A pass and the noise's fit. Returns what a new fit would gain, and any residual.

        `final` is the steps of a pass that may be the final one, and 0 for any other.
        """
        t, before = self.t, self.noise.variance[chosen]
        run = Pass(const.EP_STEPS, self._prepare(chosen), with_residual=watched)
        if final:
            run = run._replace(steps=int(final), paths=self._work.paths)
            run = run._replace(confidence=self._confidence, decisions=self.decisions)
        measured = self._pass(chosen, precision, run, examining)
        freedom = self._keep_misfit(chosen, measured)
        trust = (t.weight[chosen] * self.noise.floor(chosen)) ** 2
        ratio = (trust * measured.misfit).sum((1, 2)) / ((trust * freedom).sum((1, 2)) + 1e-9)
        self._refit_noise(chosen, measured, ratio, self._heard[chosen])

        # The last fit's error, over the noise, that came of what its symbols had wrong.
        doubt, noise = self._mean_variance(chosen), self.noise.variance[chosen]
        leverage = self._leverage[chosen].sum((1, 2)) / self._heard[chosen].sum((1, 2))
        gain = (
            np.maximum(leverage, const.LEAST_LEVERAGE) * np.abs(self.doubt[chosen] - doubt) / noise
        )
        self.doubt[chosen] = doubt
        steady = np.minimum(noise / before, before / noise) > const.STEADY_NOISE
        return np.where(steady, gain, np.inf), measured.residual

    def _keep_misfit(self, chosen: np.ndarray, measured: Measured) -> np.ndarray:
        """Returns the degrees of freedom of each element's residual."""
        antennas = self.noise.alive[chosen].sum(1, dtype=np.float32)[:, None, None]
        freedom = np.maximum(antennas - measured.absorbed, np.float32(0.1))
        self.misfit[chosen] = measured.misfit / freedom
        return freedom

    def _mean_variance(self, chosen: np.ndarray) -> np.ndarray:
        return self.t.variance[chosen, : self.users].sum((1, 2, 3)) / self._symbols[chosen]

    def _fit(
        self, chosen: np.ndarray, precision: np.ndarray | None, steps: int, learning: Learning
    ) -> np.ndarray:
        """Returns the degrees of freedom that the fit has taken."""
        # Where a weight allows for more than the floor, the gradient is that much smaller.
        weight, antennas = self.t.weight[chosen], self.noise.antennas.copy()
        share = (weight**2 * self.noise.floor(chosen)).sum((1, 2)) / (weight.sum((1, 2)) + 1e-30)
        antennas[chosen] *= np.maximum(share, const.LEAST_FREEDOM)
        run = Fit(self.spectra, antennas, steps, learning)
        freedom, error = self._work.steps.fit(self.t, chosen, self.h, precision, run)
        leverage = np.minimum(error * weight, np.float32(stage.MAX_LEVERAGE))
        self._leverage[chosen], self._error[chosen] = leverage, error / (1 - leverage)
        return freedom

    def _prepare(self, chosen: np.ndarray) -> np.ndarray:
        """Set the weights for the detector, and return λ."""
        error = self._error[chosen]
        self.t.weight[chosen] = self._heard[chosen] / (self.noise.floor(chosen) + error)
        leverage = self._leverage[chosen]
        return leverage / (1 - leverage)

    def _pass(
        self, chosen: np.ndarray, precision: np.ndarray | None, run: Pass, examining: bool
    ) -> Measured:
        run = run._replace(group=self.noise.group(chosen, examining))
        return self._work.steps.detect(self.t, chosen, self.h, precision, run)

    def _refit_noise(
        self, chosen: np.ndarray, measured: Measured, ratio: np.ndarray, shares: np.ndarray
    ) -> None:
        """`ratio` is the residual's power over the expected; `shares`, each element's samples."""
        noise, scatter = self.noise, measured.scatter
        if scatter is not None and noise.coloured[chosen[0]]:
            noise.refit(chosen, scatter, shares)
            return
        if scatter is not None:
            weight = self.t.weight[chosen]
            slack = (
                (weight > 0) - weight * noise.floor(chosen) + measured.absorbed / scatter.shape[1]
            )
            gains = noise.examine(
                chosen, scatter, shares, slack.sum((1, 2)) / (shares.sum((1, 2)) + 1e-9)
            )
            uneven = (gains != 1).any(1)
            self.t.y[chosen[uneven]] *= gains[uneven, :, None, None]
            self.h.coefficients[chosen[uneven]] *= gains[uneven, None, :, None, None]
        noise.scale(chosen, ratio)
