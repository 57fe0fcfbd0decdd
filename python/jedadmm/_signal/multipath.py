"""Paths whose delays are no whole samples: on a waveform, and across a frame's subcarriers."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from jedadmm._signal.channels import ChannelModel
from jedadmm._signal.delays import LATENCY, interpolators
from jedadmm._signal.formats import Format
from jedadmm._signal.grid import ResourceGrid
from jedadmm._signal.paths import Paths, phasor
from jedadmm._signal.tdl import FLAT, DelayProfile


class _ProfilePaths(Paths):
    """A path for each tap of a delay profile and each Doppler shift."""

    def __init__(
        self, model: ChannelModel, profile: DelayProfile, doppler: float, replay: bool = True
    ) -> None:
        self._all = Paths(model, profile.amplitudes, doppler, replay)
        self.antennas, self.users, self.gain = model.antennas, model.users, self._all.gain
        self._delays, self._scattered = profile.delays, len(self._all.lags) - self._all.has_direct
        self.shifts = self._all.shifts[: self._scattered // len(self._delays)]
        if doppler and self._all.has_direct:
            self.shifts = np.append(self.shifts, 0.0)

    def _draw_taps(self, rng: np.random.Generator, blocks: int) -> np.ndarray:
        """(blocks, taps, shifts, N, K). A plane wave is on the first tap, with the last shift."""
        drawn, size = self._all.draw(rng, blocks, 1)[:, 0], (self.antennas, self.users)
        scattered = drawn[:, : self._scattered].reshape(blocks, len(self._delays), -1, *size)
        taps = np.zeros((blocks, len(self._delays), len(self.shifts), *size), np.complex64)
        taps[:, :, : scattered.shape[2]] = scattered
        if self._all.has_direct:
            taps[:, 0, -1] += drawn[:, -1]
        return taps


class InterpolatedPaths(_ProfilePaths):
    """A delay profile on samples. Each tap is a windowed sinc, which adds `latency` to its delay.

    `lags` holds the delays to the nearest sample.
    """

    latency = LATENCY

    def __init__(self, model: ChannelModel, profile: DelayProfile, doppler: float) -> None:
        super().__init__(model, profile, doppler)
        whole = np.floor(profile.delays).astype(int)
        self.lags, self.shifts_per_lag = (
            np.rint(profile.delays).astype(int) + LATENCY,
            len(self.shifts),
        )
        self.taps = int(whole.max()) + 2 * LATENCY + 1
        self._filters = np.zeros((len(whole), self.taps), np.float32)
        places = whole[:, None] + np.arange(2 * LATENCY + 1)
        np.put_along_axis(self._filters, places, interpolators(profile.delays - whole), axis=1)

    def draw(self, rng: np.random.Generator, blocks: int, carriers: int) -> np.ndarray:
        return self._draw_taps(rng, blocks)[:, None]

    def arrivals(self, x: np.ndarray) -> list[np.ndarray]:
        used = np.flatnonzero(self._filters.any(0))
        filters, length = np.ascontiguousarray(self._filters[:, used]), x.shape[1] - self.taps + 1
        delayed = np.empty((len(x), len(filters), length), np.complex64)
        for row, out in zip(x, delayed, strict=True):
            past = sliding_window_view(row, length)[self.taps - 1 - used]
            np.matmul(filters, past.view(np.float32), out=out.view(np.float32))
        return list(delayed.swapaxes(0, 1))

    def impulse_response(self, matrices: np.ndarray) -> np.ndarray:
        return np.einsum("lt,...lnk->...tnk", self._filters, matrices.sum(-3))


class SmoothPaths(_ProfilePaths):
    """A delay profile on S adjacent subcarriers, whose bandwidth is one cycle a sample:

        H(s, t) = Σp Hp exp(−j 2π delay_p (s − (S − 1) / 2) / S) exp(j 2π shift_p t)

    The paths of each Doppler shift add up to one on each subcarrier, so all `lags` are zero.
    """

    def __init__(
        self, model: ChannelModel, profile: DelayProfile, doppler: float, replay: bool = True
    ) -> None:
        super().__init__(model, profile, doppler, replay)
        self.lags, self.taps = np.zeros(len(self.shifts), int), 1

    def draw(self, rng: np.random.Generator, blocks: int, carriers: int) -> np.ndarray:
        taps = self._draw_taps(rng, blocks)
        frequency = (np.arange(carriers) - (carriers - 1) / 2) / carriers
        h = phasor(-frequency[:, None] * self._delays) @ taps.reshape(*taps.shape[:2], -1)
        return h.reshape(blocks, carriers, *taps.shape[2:])


def check_profile(model: ChannelModel, profile: DelayProfile | None, taps: ArrayLike = 1) -> None:
    """Refuse what a delay profile does not go with."""
    if profile and model._measured is not None:
        raise ValueError("delay_profile does not apply to measured matrices")
    if profile and np.size(taps) != 1:
        raise ValueError("taps and delay_profile both describe the multipath: give one of them")


def smooth_profile(fmt: Format, profile: DelayProfile | None) -> DelayProfile | None:
    """The profile that ties the subcarriers of `fmt` together; None if each fades by itself."""
    if isinstance(fmt, ResourceGrid):
        return profile or FLAT
    return profile if fmt.subcarriers else None
