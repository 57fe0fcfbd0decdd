"""The matched filter, run only at a burst's symbols."""

import numpy as np

from jedadmm._kernel.radio import RUN
from jedadmm._radio.loops import accelerated
from jedadmm._radio.samples import banded, phasor, windows


@accelerated
def matched_filter(
    y: np.ndarray,
    starts: np.ndarray,
    phases: np.ndarray,
    sizes: np.ndarray,
    taps: np.ndarray,
    step: int,
    dc: np.ndarray,
    frequency: np.ndarray,
) -> np.ndarray:
    """The symbols (F, N, Σ sizes) of runs, once `dc` (F, N) and the `frequency` (F,) are removed.

    Run r has `sizes[r]` symbols, `step` samples apart. Its first has the `taps[phases[f, r]]` on
    the samples from `starts[f, r]`. The carrier's phase is zero at the first run's start.
    """
    used, which = np.unique(phases, return_inverse=True)
    matrices = banded(taps[used], RUN, step)[which.reshape(phases.shape)]
    time = (starts - starts[:, :1])[..., None] + np.arange(matrices.shape[-1])
    near = windows(y, starts, matrices.shape[-1]) - dc[:, None, None].astype(np.complex64)
    near *= phasor(-frequency[:, None, None] * time)[..., None]
    runs = (matrices @ near.view(np.float32)).view(np.complex64)
    return np.ascontiguousarray(runs[:, np.arange(RUN) < sizes[:, None]].swapaxes(1, 2))
