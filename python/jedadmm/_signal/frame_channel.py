"""A channel that is drawn anew for each frame, and may vary over its subcarriers and symbols."""

import math

import numpy as np

from jedadmm import _checks
from jedadmm._signal.channels import ChannelModel
from jedadmm._signal.fading import check_size
from jedadmm._signal.formats import Format
from jedadmm._signal.multipath import SmoothPaths, check_profile, smooth_profile
from jedadmm._signal.paths import Paths, phasor
from jedadmm._signal.tdl import DelayProfile

_BATCH_VALUES = 1 << 20  # of the paths' matrices


class FrameChannel:
    """Passes whole frames of `fmt`, without noise. `doppler` is in cycles per symbol."""

    def __init__(
        self, fmt: Format, model: ChannelModel, doppler: float, profile: DelayProfile | None
    ) -> None:
        unit = "cycles per symbol (hertz over the symbol rate)"
        doppler = _checks.real("doppler", doppler, 0, 0.5, unit=unit)
        if profile and not fmt.subcarriers:
            raise ValueError("delay_profile needs a format with subcarriers, or a grid")
        check_profile(model, profile)
        self._model, self._carriers = model, fmt.subcarriers or 1
        self._paths: Paths | None = None
        if smooth := smooth_profile(fmt, profile):
            self._paths = SmoothPaths(model, smooth, doppler, replay=False)
        elif doppler:
            self._paths = Paths(model, (1,), doppler)
        if self._paths:
            entries = check_size("users", self._paths, self._carriers, model.users)
            taps = len(profile.delays) if profile else 1
            self._batch = max(1, _BATCH_VALUES // max(entries, entries // self._carriers * taps))

    def send(self, rng: np.random.Generator, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For frames x (F, [S,] K, T): H (F, [S,] N, K) at their first symbol, and what arrives."""
        (*lead, users, length), antennas = x.shape, self._model.antennas
        if self._paths is None:
            h = self._model.draw(rng, math.prod(lead)).reshape(*lead, antennas, users)
            return h, h @ x
        x = x.reshape(len(x), self._carriers, users, length)
        h = np.empty((*x.shape[:2], antennas, users), np.complex64)
        y = np.zeros((*x.shape[:2], antennas, length), np.complex64)
        for first in range(0, len(x), self._batch):
            some = slice(first, first + self._batch)
            matrices = self._paths.draw(rng, len(x[some]), self._carriers)
            h[some] = matrices.sum(2)
            for path, shift in enumerate(self._paths.shifts):
                y[some] += matrices[:, :, path] @ (x[some] * phasor(shift * np.arange(length)))
        return h.reshape(*lead, antennas, users), y.reshape(*lead, antennas, length)
