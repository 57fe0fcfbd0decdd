"""The OFDM waveform, for multipath and for users that arrive within the cyclic prefix."""

import functools
import logging
import math
from typing import Any

import numpy as np

from jedadmm import _checks
from jedadmm._radio.loops.spectra import spectra
from jedadmm._radio.samples import Source, near, phasor
from jedadmm._radio.sync.fft_window import clearest_shift
from jedadmm._radio.training import Training
from jedadmm._radio.waveform import Alignment, Waveform
from jedadmm._signal.formats import Format, check_format_or_grid
from jedadmm._signal.grid import ResourceGrid
from jedadmm._varying.ambiguity import delay_period
from jedadmm._varying.constants import ALIAS_EARLY

_MAX_FFT_LEN = 8192
_MIN_LINES = 96  # of the training signal
_QUIET_LINES = 3
_GOLDEN = (math.sqrt(5) - 1) / 2


@functools.cache  # so that the two ends of a link say it once
def _warn_of_aliasing(resolved: float, fft_len: int, cp_len: int) -> None:
    logging.getLogger("jedadmm").warning(
        f"the grid's pilots tell delays apart only within {resolved:g} of the FFT's {fft_len} "
        f"samples, but cp_len allows {cp_len}. Users or echoes that far apart give wrong "
        "bits that look reliable: use denser pilots, a longer FFT or a shorter prefix"
    )


class Ofdm(Waveform):
    """The S subcarriers nearest the carrier, in ascending order; the one at DC stays empty.

    The FFT is unitary, so a subcarrier's Es / N0 is its energy over a sample's noise.

    Args:
        fmt: a format with subcarriers, or a grid.
        fft_len: a multiple of 8, above S and at most 16 S.
        cp_len: the cyclic prefix, at most half of `fft_len`.
    """

    name = "ofdm"
    bins: np.ndarray

    def __init__(self, fmt: Format, fft_len: int = 64, cp_len: int = 16) -> None:
        used = check_format_or_grid(fmt).subcarriers
        if used is None:
            raise ValueError("fmt needs subcarriers for the OFDM waveform, such as subcarriers=48")
        self.fft_len = _checks.integer("fft_len", fft_len, 8, _MAX_FFT_LEN, unit="samples")
        if self.fft_len % 8 or not used < self.fft_len <= 16 * used:
            raise ValueError(
                f"fft_len must be a multiple of 8 samples, above the {used} subcarriers and at "
                f"most 16 times as many, not {fft_len}"
            )
        self.cp_len = _checks.integer("cp_len", cp_len, 1, self.fft_len // 2, unit="samples")
        self.bins = np.r_[-(used // 2) : 0, 1 : used - used // 2 + 1]
        # Symbols that are the same on every subcarrier, as a frame's pilots are, would add up to a
        # spike unless turned. A grid's pilots may be a chirp themselves, and undo a quadratic turn.
        self._on_grid = self.allows_motion = isinstance(fmt, ResourceGrid)
        turns = (
            _GOLDEN * self.bins.astype(float) ** 3 if self._on_grid else self.bins**2 / (2 * used)
        )
        self._weights = phasor(turns) * np.float32(self.fft_len**-0.5)
        repeats = max(2, math.ceil(_MIN_LINES / used))
        period = repeats * self.fft_len
        training = Training(fmt.users, period, repeats * used // 2, _QUIET_LINES, np.ones(period))
        step = self.fft_len + self.cp_len
        super().__init__(fmt, training, 1, step, extension=self.cp_len, guard=2 * self.cp_len)
        delay = np.abs(np.fft.fftfreq(period, 1 / period))
        # Paths within half a prefix of the middle do no harm; the slight peak breaks the ties.
        harmless = np.clip(1.5 - (delay - 0.5) / self.cp_len, 0, 1)
        self.spread = harmless * (1 - 0.03 * np.minimum(2 * delay / self.cp_len, 1) ** 2)
        if isinstance(fmt, ResourceGrid):
            resolved = round(delay_period(fmt) * self.fft_len, 6)
            if self.cp_len >= resolved:
                _warn_of_aliasing(resolved, self.fft_len, self.cp_len)

    def options(self) -> dict[str, Any]:
        return {"fft_len": self.fft_len, "cp_len": self.cp_len}

    def _chip_power(self) -> float:
        return len(self.bins) / self.fft_len

    def place(self, frames: np.ndarray) -> np.ndarray:
        """Turn frames (K, F, items) into the input (K, F, steps, fft_len) of an unscaled IFFT."""
        symbols = frames.reshape(*frames.shape[:2], self.fmt.frame_len, len(self.bins))
        lines = np.zeros((*symbols.shape[:-1], self.fft_len), np.complex64)
        lines[..., self.bins] = symbols * self._weights
        return lines

    def modulate(self, frames: np.ndarray) -> np.ndarray:
        symbols = np.fft.ifft(self.place(frames), norm="forward").astype(np.complex64)
        prefixed = np.concatenate([symbols[..., -self.cp_len :], symbols], axis=-1)
        return prefixed.reshape(*frames.shape[:2], -1)

    def cut(self, source: Source, found: Alignment) -> np.ndarray:
        """The FFT of windows that follow the clock error in whole samples.

        The part of a sample by which a window misses that drift becomes a turn of its bins.
        A window begins inside the prefix, which looks like a delay. A grid's pilots tell only short
        delays apart, and the detector expects them about zero, but mostly late. So there the
        bins are turned until the paths, which lie within half a prefix of their middle, do.
        """
        first = np.rint(found.start).astype(np.int64) - self.extension + self.cp_len // 2
        drift = found.clock_error[:, None] * self.step_starts
        times = self.step_starts + np.rint(drift).astype(np.int64)
        length = int(times[:, -1].max()) + self.fft_len + self.cp_len + 1
        y, shift = near(source, first, length)
        starts = first[:, None] + shift
        shifts = clearest_shift(y, starts + times, found, self.fft_len, self.cp_len)[:, None]
        times += shifts
        advance = drift - np.rint(drift)
        if self._on_grid:
            middle = round((0.5 - ALIAS_EARLY) * self.cp_len)
            advance += self.cp_len - self.cp_len // 2 - shifts - middle
        offset, transform = found.carrier_offset, (self.fft_len, self.bins, self._weights.conj())
        turns = offset, offset[:, None] * times, advance / self.fft_len
        symbols = spectra(y, starts + times, *transform, found.dc, *turns, False)
        return symbols.reshape(*symbols.shape[:2], -1).swapaxes(0, 1)
