"""What the log says of the radio, beside the corrections that a calibration makes."""

import numpy as np

from jedadmm._radio.array.correction import MAX_LAG, Correction
from jedadmm._warnings import Warn

_LARGE_OFFSET = 0.012  # cycles per sample: 5 ppm at 2.45 GHz and 1 MS/s
_FRAMES = 4  # in a row that must lack the signal
_TRACE = 0.04  # of the match above that of noise: about −12 dB
# The match that the median antenna must have for 1, 2, and more users: 20, 12 and 8 dB. Rayleigh
# fading then takes an antenna down to a trace about once in a thousand channels, or less.
_WELL_HEARD = (0.99, 0.94, 0.86)


class Remarks:
    """Each is made once."""

    def __init__(self, antennas: int, users: int, noise_match: float, warn: Warn) -> None:
        self._well_heard = _WELL_HEARD[min(users, len(_WELL_HEARD)) - 1]
        self._trace, self._warn = noise_match + _TRACE, warn
        self._frames, self._total = np.zeros(antennas, int), np.zeros(antennas)
        self._named = np.zeros(antennas, bool)
        self._last, self._told_of_offset = 0, False

    def on_offset(self, offset: float) -> None:
        """Log a frame's carrier offset if it is large."""
        if abs(offset) > _LARGE_OFFSET and not self._told_of_offset:
            self._told_of_offset = True
            self._warn(
                "offset",
                f"the carrier offset is {offset:+.4f} cycles per sample ({offset * 1e3:+.1f} kHz "
                "for each MS/s); corrected",
            )

    def on_end(self, corrections: dict[int, Correction], room: float) -> None:
        """Name the antennas that lag by more than the `room` after the stream's last frame."""
        for antenna, correction in corrections.items():
            if correction.lag > max(room, 0):
                self._warn(
                    f"end {antenna}",
                    f"the stream ends before antenna {antenna}, which lags, has all of the last "
                    "frame; it is left out there",
                )

    def on_absence(
        self, count: int, absent: np.ndarray, match: np.ndarray, muted: set[int]
    ) -> None:
        """Name each antenna that keeps lacking a signal which the others hear too well for a fade.

        `absent` are those that lack the `count`-th frame, and `match` is every antenna's.
        """
        others = np.sort(match[~absent])
        absent = absent & (others[len(others) // 2 :] > self._well_heard)[:1].any()
        absent[list(muted)] = False
        in_a_row = absent & (count == self._last + 1)
        self._frames = self._frames * in_a_row + absent
        self._total = self._total * in_a_row + match * absent
        self._last = count
        silent = (self._frames >= _FRAMES) & (self._total < self._trace * self._frames)
        for antenna in np.flatnonzero(silent & ~self._named).tolist():
            self._named[antenna] = True
            self._warn(
                f"silent {antenna}",
                f"antenna {antenna} carries none of the signal that the others do: it is dead, "
                f"disconnected, on another frequency, or over {MAX_LAG:,} samples out of step",
            )
