"""An interferer as the antennas receive it, for streams that arrive in pieces."""

import numpy as np

from jedadmm._signal.delays import UserDelays
from jedadmm._signal.fading import Fading
from jedadmm._signal.formats import Format
from jedadmm._signal.interference import InterferenceSource, child_seed
from jedadmm._signal.interferer import Interferer
from jedadmm._signal.paths import Paths


class InterferenceStream:
    """One interferer through a channel of its own, at unit power.

    Args:
        interferer, fmt, waveform: as for `InterferenceSource`.
        paths: its channel.
        seed: of the signal and the channel.
        users: the users' fading, whose subcarriers and blocks it shares.
        position: the number of the first sample, which must begin a step.
    """

    def __init__(
        self,
        interferer: Interferer,
        fmt: Format,
        waveform: bool,
        paths: Paths,
        seed: np.random.SeedSequence,
        users: Fading,
        position: int,
    ) -> None:
        grid = users.carriers, users.block_len
        rng = np.random.default_rng(child_seed(seed, 0))
        self._source = InterferenceSource(interferer, fmt, child_seed(seed, 1), *grid, waveform)
        step = position // users.carriers % users.block_len
        self._fading = Fading(paths, UserDelays(0, 1), rng, *grid, step)
        self._position = position

    def add_to(self, y: np.ndarray, amplitude: float) -> None:
        """Add the next samples, times `amplitude`, to y (N, n)."""
        while y.shape[1]:
            tile = self._fading.tile or self._fading.open_tile(np.zeros(1))
            count = min(y.shape[1], tile.samples - tile.filled)
            x = self._source.samples(self._position, count).view(np.float32) * np.float32(amplitude)
            y[:, :count] += self._fading.fill(tile, x.view(np.complex64)[None])
            if tile.filled == tile.samples:
                self._fading.close_tile(tile)
            self._position += count
            y = y[:, count:]
