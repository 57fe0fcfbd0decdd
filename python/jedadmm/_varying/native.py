"""The steps in the kernel."""

from typing import Any

import numpy as np

from jedadmm import _kernel
from jedadmm._kernel import varying
from jedadmm._kernel.varying import GROUP, Step
from jedadmm._signal.constellation import Constellation
from jedadmm._stages import constants as stage_constants
from jedadmm._stages.problem import min_noise
from jedadmm._varying.tiles import Expansion, Fit, Fitted, Measured, Opening, Pass, Tiles


class NativeSteps:
    """See `tiles.Steps`."""

    def __init__(self, constellation: Constellation, instruction_set: str, threads: int) -> None:
        self._width, self._where = constellation.bits_per_symbol, (instruction_set, threads)
        self._fixed = {
            "constants": _kernel.constants(vars(stage_constants)),
            "levels": constellation.levels.astype(np.float32),
            "labels": constellation.labels,
        }

    def detect(
        self, t: Tiles, chosen: np.ndarray, h: Expansion, precision: np.ndarray | None, run: Pass
    ) -> Measured:
        count, (_, antennas, rows, columns) = len(chosen), t.y.shape
        group = run.group or _group(t, precision)
        out = Measured(
            np.empty((count, rows, columns), np.float32),
            np.empty((count, rows, columns), np.float32),
            np.empty((count, antennas, rows, columns), np.complex64) if run.with_residual else None,
            np.empty((count, antennas, antennas, columns // group), np.complex64)
            if run.group
            else None,
        )
        numbers = {"iterations": run.steps, "paths": run.paths, "confidence": run.confidence}
        arrays = {"precision": precision, "leave_one_out": run.leave_one_out, **out._asdict()}
        arrays |= _expansion(h) | (run.decisions._asdict() if run.decisions else {})
        self._run(Step.DETECT, t, chosen, {**numbers, "group": group}, arrays)
        return out

    def fit(
        self,
        t: Tiles,
        chosen: np.ndarray,
        h: Expansion,
        precision: np.ndarray | None,
        run: Fit,
    ) -> Fitted:
        count = len(chosen)
        out = Fitted(np.empty(count, np.float32), np.empty((count, *t.y.shape[2:]), np.float32))
        numbers = {"iterations": run.steps, "learning": run.learning, "group": _group(t, precision)}
        arrays = {"precision": precision, "live_antennas": run.antennas, **out._asdict()}
        arrays |= {"row_tones": h.rows.tones, "row_powers": run.spectra.rows}
        arrays |= {"column_tones": h.columns.tones, "column_powers": run.spectra.columns}
        self._run(Step.FIT, t, chosen, numbers, arrays | _expansion(h))
        return out

    def kalman(
        self,
        t: Tiles,
        chosen: np.ndarray,
        times: np.ndarray,
        opening: Opening,
        noise: np.ndarray,
        doppler: np.ndarray,
    ) -> None:
        least = min_noise(t.y.shape[1], t.mean.shape[1])
        numbers = {**opening._asdict(), "min_noise": least}
        arrays = {"positions": times.astype(np.float32), "noise": noise, "doppler": doppler}
        self._run(Step.TRACK, t, chosen, numbers, arrays)

    def _run(
        self,
        step: Step,
        t: Tiles,
        chosen: np.ndarray,
        numbers: dict[str, Any],
        arrays: dict[str, Any],
    ) -> None:
        numbers = {**numbers, "bits_per_symbol": self._width, "interferers": t.interferers}
        varying.run(step, chosen, numbers, {**self._fixed, **vars(t), **arrays}, *self._where)


def _group(t: Tiles, precision: np.ndarray | None) -> int:
    return GROUP if precision is None else t.y.shape[-1] // precision.shape[-1]


def _expansion(h: Expansion) -> dict[str, Any]:
    return {
        "row_basis": np.ascontiguousarray(h.rows.functions.T),
        "column_basis": h.columns.functions,
        "coefficients": h.coefficients,
        "gradient": h.gradient,
    }
