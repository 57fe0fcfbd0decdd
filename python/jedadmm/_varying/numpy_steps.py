"""The steps in NumPy, one tile at a time: the reference of the kernel's."""

import numpy as np

from jedadmm._signal.constellation import Constellation
from jedadmm._varying.detect import detect
from jedadmm._varying.fit import fit
from jedadmm._varying.kalman import KalmanTracker
from jedadmm._varying.tiles import Expansion, Fit, Fitted, Measured, Opening, Pass, Tiles


class NumpySteps:
    """See `tiles.Steps`."""

    def __init__(self, constellation: Constellation) -> None:
        self._constellation = constellation

    def detect(
        self, t: Tiles, chosen: np.ndarray, h: Expansion, precision: np.ndarray | None, run: Pass
    ) -> Measured:
        each = [
            detect(self._constellation, t, tile, h, precision, run._replace(leave_one_out=factor))
            for tile, factor in zip(chosen, run.leave_one_out, strict=True)
        ]
        misfit, absorbed, residual, scatter = zip(*each, strict=True)
        return Measured(
            np.array(misfit, np.float32),
            np.array(absorbed, np.float32),
            np.array(residual, np.complex64) if run.with_residual else None,
            np.array(scatter, np.complex64) if run.group else None,
        )

    def fit(
        self,
        t: Tiles,
        chosen: np.ndarray,
        h: Expansion,
        precision: np.ndarray | None,
        run: Fit,
    ) -> Fitted:
        each = [fit(t, tile, h, precision, run) for tile in chosen]
        return Fitted(*(np.array(part, np.float32) for part in zip(*each, strict=True)))

    def kalman(
        self,
        t: Tiles,
        chosen: np.ndarray,
        times: np.ndarray,
        opening: Opening,
        noise: np.ndarray,
        doppler: np.ndarray,
    ) -> None:
        for tile in chosen:
            tracker = KalmanTracker(self._constellation, t, tile, times, opening)
            noise[tile], doppler[tile] = tracker.run(float(noise[tile]), doppler[tile])
