"""The single-carrier waveform: root-raised-cosine pulses over a flat channel."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from jedadmm import _checks
from jedadmm._kernel.radio import RUN
from jedadmm._radio.loops.matched_filter import matched_filter
from jedadmm._radio.samples import FREQUENCIES, PHASES, Source, locate, near
from jedadmm._radio.training import Training
from jedadmm._radio.waveform import Alignment, Waveform
from jedadmm._signal.formats import Format, check_format_or_grid
from jedadmm._signal.grid import ResourceGrid

_PERIOD = 32
_EXTENSION = 2
_SPECTRUM_PARTS = 16  # in which the pulse's spectrum is summed, to save memory


class SingleCarrier(Waveform):
    """Pulses have unit energy, so the symbols' Es / N0 is their energy over a sample's noise.

    Args:
        fmt: a format without subcarriers.
        samples_per_symbol: 2 to 32.
        rolloff: the excess bandwidth, 0.1 to 1.
    """

    name = "single-carrier"

    def __init__(self, fmt: Format, samples_per_symbol: int = 2, rolloff: float = 0.35) -> None:
        if isinstance(fmt, ResourceGrid):
            raise ValueError("fmt is a grid of subcarriers, so it needs the OFDM waveform")
        if check_format_or_grid(fmt).subcarriers is not None:
            raise ValueError("fmt has subcarriers, so it needs the OFDM waveform")
        self.oversampling = _checks.integer("samples_per_symbol", samples_per_symbol, 2, 32)
        self._rolloff = _checks.real("rolloff", rolloff, 0.1, 1)
        span = max(12, 2 * math.ceil(2 / self._rolloff))
        time = np.arange(span * self.oversampling + 1) - span * self.oversampling // 2
        self.taps = self._pulses(time, np.zeros(1))[0]
        gains = self._gain(np.fft.fftfreq(_PERIOD * self.oversampling, 1))
        training = Training(fmt.users, _PERIOD, _PERIOD // 2 - 1, 1, gains)
        # The guard lets the last pulse out of the transmitter's filter and the receiver's.
        super().__init__(fmt, training, self.oversampling, 1, _EXTENSION, guard=span)
        steps = np.arange(fmt.frame_len)
        after_marker = np.diff(self.step_starts, prepend=0) > 1
        within = (steps - np.maximum.accumulate(steps * after_marker)) % RUN
        self._run_starts = self.step_starts[within == 0]
        self._run_sizes = np.diff(steps[within == 0], append=fmt.frame_len)

    def options(self) -> dict[str, Any]:
        return {"samples_per_symbol": self.oversampling, "rolloff": self._rolloff}

    def _gain(self, frequency: np.ndarray) -> np.ndarray:
        """The raised cosine, at frequencies in cycles per sample."""
        past_edge = (np.abs(frequency) * self.oversampling - 0.5) / self._rolloff
        return 0.5 - 0.5 * np.sin(np.pi * np.clip(past_edge, -0.5, 0.5))

    def _pulses(self, times: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """The root-raised cosine (delays, times) with unit energy, at times in samples."""
        used = FREQUENCIES[self._gain(FREQUENCIES) > 0, None]
        pulses = np.zeros((len(delays), len(times)))
        for part in np.array_split(used, _SPECTRUM_PARTS):
            spectra = np.sqrt(self._gain(part)) * np.exp(-2j * np.pi * part * delays)
            pulses += (spectra.T @ np.exp(2j * np.pi * part * times)).real
        return (pulses / np.linalg.norm(pulses[0])).astype(np.float32)

    @cached_property
    def _delayed_taps(self) -> np.ndarray:
        """The pulse at every fractional delay, so that it is run only at the symbols."""
        half, phases = len(self.taps) // 2, PHASES // self.oversampling
        return self._pulses(np.arange(1 - half, half + 1), np.arange(phases) / phases)

    def cut(self, source: Source, found: Alignment) -> np.ndarray:
        """Remove DC and the carrier offset, and then take the matched filter's symbols."""
        taps, step = self._delayed_taps, self.oversampling
        times = (self._run_starts - self.extension) * step * (1 + found.clock_error[:, None])
        firsts, phases = locate(found.start[:, None] + times, taps.shape[1] // 2, len(taps))
        length = int((firsts[:, -1] - firsts[:, 0]).max()) + (RUN - 1) * step + taps.shape[1]
        y, shift = near(source, firsts[:, 0], length)
        return matched_filter(
            y, firsts + shift, phases, self._run_sizes, taps, step, found.dc, found.carrier_offset
        ).swapaxes(0, 1)
