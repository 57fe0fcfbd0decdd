"""What the log says of the radio and its antennas."""

import numpy as np

from jedadmm._radio.array.calibration import Finding
from jedadmm._radio.array.correction import MAX_LAG, MAX_TOTAL_LAG, Correction
from jedadmm._radio.waveform import MAX_CARRIER_OFFSET
from jedadmm._warnings import Warn

_LARGE_OFFSET = 0.012  # cycles per sample: 5 ppm at 2.45 GHz and 1 MS/s
_FRAMES = 4  # in a row that must lack the signal
_TRACE = 0.04  # of the match above that of noise: about −12 dB
# The match that the median antenna must have for 1, 2, and more users: 20, 12 and 8 dB. Rayleigh
# fading then takes an antenna down to a trace about once in a thousand channels, or less.
_WELL_HEARD = (0.99, 0.94, 0.86)


class Remarks:
    """Each antenna has kinds of warning of its own, so that a sparse log names them all."""

    def __init__(self, antennas: int, users: int, noise_match: float, warn: Warn) -> None:
        self._well_heard = _WELL_HEARD[min(users, len(_WELL_HEARD)) - 1]
        self._trace, self._warn = noise_match + _TRACE, warn
        self._frames, self._total = np.zeros(antennas, int), np.zeros(antennas)
        self._named = np.zeros(antennas, bool)
        self._last, self._told_of_offset = 0, False

    def on_offset(self, offset: float) -> None:
        """Log the first large carrier offset."""
        if abs(offset) > _LARGE_OFFSET and not self._told_of_offset:
            self._told_of_offset = True
            self._warn(
                "offset",
                f"the carrier offset is {offset:+.4f} cycles per sample ({offset * 1e3:+.1f} kHz "
                "for each MS/s); corrected",
            )

    def on_out_of_range(self, antenna: int | None, offset: float) -> None:
        """Log a carrier offset that is too large, on one antenna or on all."""
        amount = (
            f"carrier offset is {offset:+.4f} cycles per sample, beyond the "
            f"±{MAX_CARRIER_OFFSET} that is corrected"
        )
        if antenna is None:
            self._warn("range", f"the {amount}: retune the receiver")
        else:
            message = f"antenna {antenna} is on another frequency: its {amount}; it is left out"
            self._warn(f"range {antenna}", message)

    def on_swaps(self, antennas: list[int]) -> None:
        """Log the antennas whose I and Q are now swapped back."""
        if len(antennas) == len(self._named):
            self._warn(
                "swap", "I and Q are swapped on all antennas (a mirrored spectrum); corrected"
            )
            return
        for antenna in antennas:
            self._warn(f"swap {antenna}", f"antenna {antenna} has I and Q swapped; corrected")

    def on_finding(
        self, antenna: int, finding: Finding, correction: Correction, position: int, locked: bool
    ) -> None:
        """Log a finding and the `correction` it led to; `locked` if frames came before it."""
        name, lag, sample = f"antenna {antenna}", finding.lag, f"sample {max(position, 0):,}"
        left_out = ", and it is left out of one frame" * finding.spoilt
        samples = f"{abs(lag)} sample{'s' * (abs(lag) != 1)}"
        if correction.muted:
            self._warn(
                f"drift {antenna}",
                f"{name} has slipped by more than {MAX_TOTAL_LAG:,} samples in all, so it has a "
                "sample clock of its own; it is left out",
            )
        elif lag and (locked or finding.slip):
            self._warn(
                f"slip {antenna}",
                f"{name} slipped near {sample}: it {'repeated' if lag > 0 else 'lost'} {samples}, "
                f"and lags by {correction.lag} in all; realigned{left_out}",
            )
        elif lag:
            self._warn(
                f"lag {antenna}",
                f"{name} is {samples} {'later' if lag > 0 else 'earlier'} than antenna "
                f"{finding.later_than}; realigned{left_out}",
            )
        elif finding.spoilt:
            self._warn(
                f"spoilt {antenna}",
                f"{name} lost step with the others in the burst at {sample}: it slipped or "
                f"dropped out{left_out}",
            )
        if finding.offset:
            self._warn(
                f"offset {antenna}",
                f"{name} is on another frequency, {correction.offset:+.3g} cycles per sample from "
                "the others; corrected",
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
