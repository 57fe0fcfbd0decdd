"""The EM-EP loop on tiles that share a basis.

    detect each element → fit the noise → fit the coefficients → learn their prior → again

It is the loop of `_stages/loop.py` with another channel model. With e for the variance that the
channel's error adds to an element, and κ = e × the element's weight in the fit, the detector works
against a channel fitted to the other elements: λ = κ / (1 − κ), and the noise is σ² + e / (1 − κ).
"""

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from jedadmm._kernel.varying import GROUP
from jedadmm._signal.constellation import Constellation
from jedadmm._stages import constants as stage
from jedadmm._stages.problem import min_noise
from jedadmm._varying import constants as const
from jedadmm._varying.basis import Basis
from jedadmm._varying.noise import Noise, examine, refit_interference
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


# Takes chosen tiles and their residual, and returns those that are to be dropped.
Watch = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Loop:
    """The state of M tiles. The methods take the numbers of some, in rising order.

    Args:
        t: the tiles, with the weight 1 on each element that holds pilots or data.
        rows, columns: the bases.
        spectra: the first prior.
        noise: (M,), the first guess; or, with `noise_given`, the least.
        group: the columns that are to share an interference model: 1 or 16.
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
        group: int,
    ) -> None:
        (tiles, antennas, _, width), users = t.y.shape, t.mean.shape[1]
        self.t, self._work, self._group = t, work, group
        self.spectra = Spectra(*(powers.astype(np.float32) for powers in spectra))
        self._tested = min(
            GROUP * math.ceil(const.TESTED_SAMPLES / (GROUP * t.y.shape[2])), t.y.shape[3]
        )
        shape = tiles, users, antennas, len(rows.functions), len(columns.functions)
        self.h = Expansion(rows, columns, *np.zeros((2, *shape), np.complex64))
        self.heard = t.weight.copy()
        self.misfit = np.zeros_like(t.weight)  # of the last pass, over its mean in a true model
        self._leverage, self._error = np.zeros((2, *t.weight.shape), np.float32)

        self._symbols = users * t.data.sum((1, 2)) + 1e-9
        crowding = stage.CROWDING_WITH_TREE if work.paths else stage.CROWDING
        self._confidence = 1 - crowding * min(1, users / antennas) ** 2
        self._doubt = np.ones(tiles)  # the symbols' mean variance in the last fit
        self.decisions = no_decisions(t.mean.shape, work.constellation.bits_per_symbol)

        least = min_noise(antennas, users)
        self._least = np.maximum(noise if noise_given else np.zeros(tiles), least)
        power = (t.y.reshape(tiles, antennas, -1).view(np.float32) ** 2).sum(-1)
        alive = power > stage.DEAD_ANTENNA * power.max(1, keepdims=True)
        self.noise = Noise(
            np.maximum(noise, least).astype(float),
            np.ones((tiles, antennas), np.float32),
            alive,
            np.maximum(alive.sum(1), 1).astype(np.float32),
            np.zeros(tiles, bool),
            None,
            np.zeros((tiles, width)),
        )

    def start_from_pilots(self, chosen: np.ndarray, watch: Watch) -> np.ndarray:
        """Fit the channel, its delay profile and the noise. Returns the tiles that go on."""
        pilots, last = self.heard - self.t.data, np.full(len(self.t.y), const.PILOT_ITERATIONS - 1)
        for i in count():
            for some, precision in self._by_colour(chosen[last[chosen] >= i]):
                own = pilots[some]
                self.t.weight[some] = own / self._floor(some)
                freedom = self._fit(some, precision, const.PILOT_FIT_STEPS, Learning.FROM_PILOTS)
                total = own.sum((1, 2)) + 1e-9
                left = np.maximum(1 - freedom / total, const.LEAST_FREEDOM)
                run = Pass(0, np.zeros_like(own), with_residual=i == 1)
                measured = self._pass(some, precision, run, examining=i in (1, 2))
                ratio = measured.misfit.sum((1, 2)) / (left * total * self.noise.alive[some].sum(1))
                self._refit_noise(some, measured, ratio, own * left[:, None, None])
                last[some] = np.where(
                    self.noise.coloured[some], const.NULLING_PILOT_ITERATIONS - 1, last[some]
                )
                if measured.residual is not None:
                    chosen = np.setdiff1d(chosen, watch(some, measured.residual))
            if not (last[chosen] > i).any():
                break
        for some, precision in self._by_colour(chosen):
            self.t.weight[some] = pilots[some] / self._floor(some)
            self._fit(some, precision, const.PILOT_FIT_STEPS, Learning.NOTHING)
        return chosen

    def start_from_symbols(self, chosen: np.ndarray) -> None:
        """Fit the channel to the posteriors that the tiles hold."""
        self.t.weight[chosen] = self.heard[chosen] / self._floor(chosen)
        self._doubt[chosen] = self._mean_variance(chosen)
        self._fit(chosen, None, const.PILOT_FIT_STEPS, Learning.FROM_ALL)

    def iterate(self, chosen: np.ndarray, passes: Passes, watch: Watch | None = None) -> np.ndarray:
        """Until a new fit would gain nothing, or the passes are spent. Sets `decisions`.

        Returns the tiles that `watch` has left.
        """
        running, settling = chosen, np.zeros(len(self.t.y), bool)
        for i in count():
            factor = np.where(self.noise.coloured, const.NULLING_FACTOR, 1)
            spent = i + 1 >= factor * passes.most
            final = spent | settling | (i >= factor * passes.least - 1)
            going = np.zeros(len(final), bool)
            watching = watch if i in const.WATCHED_PASSES else None
            for subset in running[~final[running]], running[final[running]]:
                for some, precision in self._by_colour(subset):
                    gain, residual = self._detect(some, precision, final[some[0]], i, watching)
                    settled = gain < passes.worthwhile
                    going[some] = ~(final[some] & (settled | spent[some]))
                    going[some] |= self.noise.coloured[some] & (precision is None)
                    settling[some] = settled & (self._doubt[some] < const.SURE_DOUBT)
                    if watching and residual is not None:
                        dropped = watching(some, residual)
                        going[dropped], chosen = False, np.setdiff1d(chosen, dropped)
            if not (running := np.flatnonzero(going)).size:
                break
            self.refit(running)
        return chosen

    def refit(self, chosen: np.ndarray) -> None:
        """Fit the channel and its prior to the posteriors that the last pass has left."""
        error = self.t.data[chosen] * self._error[chosen] * np.float32(const.FIT_ERROR_WEIGHT)
        self.t.weight[chosen] = self.heard[chosen] / (self._floor(chosen) + error)
        for some, precision in self._by_colour(chosen):
            self._fit(some, precision, const.FIT_STEPS, Learning.FROM_ALL)

    def equalize(self, chosen: np.ndarray) -> None:
        """Set `decisions` by LMMSE, with the channel as it is."""
        for some, precision in self._by_colour(chosen):
            run = Pass(1, self._prepare(some), decisions=self.decisions)
            self._keep_misfit(some, self._pass(some, precision, run, examining=False))

    def _detect(
        self, chosen: np.ndarray, precision: np.ndarray | None, final: bool, i: int, watch: Any
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """A pass and the noise's fit. Returns what a new fit would gain, and any residual."""
        t, before = self.t, self.noise.variance[chosen]
        run = Pass(const.EP_STEPS, self._prepare(chosen), with_residual=watch is not None)
        if final:
            run = run._replace(steps=const.FINAL_EP_STEPS, paths=self._work.paths)
            run = run._replace(confidence=self._confidence, decisions=self.decisions)
        measured = self._pass(chosen, precision, run, examining=i % 2 == 0)
        freedom = self._keep_misfit(chosen, measured)
        trust = (t.weight[chosen] * self._floor(chosen)) ** 2
        ratio = (trust * measured.misfit).sum((1, 2)) / ((trust * freedom).sum((1, 2)) + 1e-9)
        self._refit_noise(chosen, measured, ratio, self.heard[chosen])

        # The last fit's error, over the noise, that came of what its symbols had wrong.
        doubt, noise = self._mean_variance(chosen), self.noise.variance[chosen]
        leverage = self._leverage[chosen].sum((1, 2)) / self.heard[chosen].sum((1, 2))
        gain = (
            np.maximum(leverage, const.LEAST_LEVERAGE) * np.abs(self._doubt[chosen] - doubt) / noise
        )
        self._doubt[chosen] = doubt
        steady = np.minimum(noise / before, before / noise) > const.STEADY_NOISE
        return np.where(steady, gain, np.inf), measured.residual

    def _keep_misfit(self, chosen: np.ndarray, measured: Measured) -> np.ndarray:
        """Returns the degrees of freedom of each element's residual."""
        antennas = self.noise.alive[chosen].sum(1, dtype=np.float32)[:, None, None]
        freedom = np.maximum(antennas - measured.absorbed, np.float32(0.1))
        self.misfit[chosen] = measured.misfit / freedom
        return freedom

    def _mean_variance(self, chosen: np.ndarray) -> np.ndarray:
        return self.t.variance[chosen].sum((1, 2, 3)) / self._symbols[chosen]

    def _floor(self, chosen: np.ndarray) -> np.ndarray:
        return self.noise.variance[chosen].astype(np.float32)[:, None, None]

    def _by_colour(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """The tiles in white noise, and the others with their precision."""
        coloured = self.noise.coloured[chosen]
        for some, precision in (chosen[~coloured], None), (chosen[coloured], self.noise.precision):
            if some.size:
                yield some, precision

    def _fit(
        self, chosen: np.ndarray, precision: np.ndarray | None, steps: int, learning: Learning
    ) -> np.ndarray:
        """Returns the degrees of freedom that the fit has taken."""
        run = Fit(self.spectra, self.noise.antennas, steps, learning)
        freedom, error = self._work.steps.fit(self.t, chosen, self.h, precision, run)
        leverage = np.minimum(error * self.t.weight[chosen], np.float32(stage.MAX_LEVERAGE))
        self._leverage[chosen], self._error[chosen] = leverage, error / (1 - leverage)
        return freedom

    def _prepare(self, chosen: np.ndarray) -> np.ndarray:
        """Set the weights for the detector, and return λ."""
        error = self._error[chosen] * np.float32(const.ERROR_WEIGHT)
        self.t.weight[chosen] = self.heard[chosen] / (self._floor(chosen) + error)
        leverage = self._leverage[chosen]
        return leverage / (1 - leverage)

    def _pass(
        self, chosen: np.ndarray, precision: np.ndarray | None, run: Pass, examining: bool
    ) -> Measured:
        group = self._tested * examining if precision is None else self._group
        return self._work.steps.detect(self.t, chosen, self.h, precision, run._replace(group=group))

    def _refit_noise(
        self, chosen: np.ndarray, measured: Measured, ratio: np.ndarray, counts: np.ndarray
    ) -> None:
        """`ratio` is the residual's power over the expected; `counts`, each element's share."""
        noise, scatter = self.noise, measured.scatter
        if scatter is not None:
            group = self._group if noise.coloured[chosen[0]] else self._tested
            counts = np.add.reduceat(counts.sum(1), np.arange(scatter.shape[-1]) * group, 1)
            if noise.coloured[chosen[0]]:
                ratio = refit_interference(noise, chosen, scatter, counts)
            else:
                slack = self.heard[chosen] - self.t.weight[chosen] * self._floor(chosen)
                slack = (
                    slack * (self.t.weight[chosen] > 0) + measured.absorbed / scatter.shape[1]
                ).sum((1, 2))
                slack /= counts.sum(1) + 1e-9
                coloured, gains = examine(scatter, counts, noise.alive[chosen], slack)
                self._colour(chosen[coloured])
                self._amplify(chosen, gains.astype(np.float32))
        ratio = ratio.clip(stage.NOISE_FALL, 1 / stage.NOISE_FALL)
        noise.variance[chosen] = (noise.variance[chosen] * ratio).clip(self._least[chosen], None)

    def _colour(self, chosen: np.ndarray) -> None:
        """Give these tiles an interference model, which the next pass then measures."""
        noise, (tiles, antennas, _, columns) = self.noise, self.t.y.shape
        if chosen.size and noise.precision is None:
            identity = np.eye(antennas, dtype=np.complex64)[..., None]
            noise.precision = np.tile(identity, (tiles, 1, 1, columns // self._group))
        noise.coloured[chosen] = True

    def _amplify(self, chosen: np.ndarray, gains: np.ndarray) -> None:
        uneven = (gains != 1).any(1)
        if uneven.any():
            chosen, gains = chosen[uneven], gains[uneven]
            self.noise.boost[chosen] *= gains
            self.t.y[chosen] *= gains[..., None, None]
            self.h.coefficients[chosen] *= gains[:, None, :, None, None]
