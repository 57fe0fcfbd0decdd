"""How far OFDM's cyclic prefix differs from the end of its symbol; see `sync/fft_window.py`."""

import numpy as np

from jedadmm._radio.loops import accelerated
from jedadmm._radio.samples import phasor, windows


@accelerated
def mismatch(
    y: np.ndarray,
    starts: np.ndarray,
    length: int,
    lag: int,
    every: int,
    dc: np.ndarray,
    turns: np.ndarray,
) -> np.ndarray:
    """Σ m mᴴ (F, length, rows, rows) over the symbols at `starts` (F, symbols), at each time t:

        m(t) = y(t + lag) − exp(j 2π turns) y(t), about the `dc` (F, N).

    The rows are one of `every` so many antennas.
    """
    late, early = (windows(y, starts + shift, length) - dc[:, None, None] for shift in (lag, 0))
    by_time = (late - phasor(turns)[:, None, None, None] * early)[..., ::every].swapaxes(1, 2)
    return (by_time.swapaxes(2, 3) @ by_time.conj()).astype(np.complex64)
