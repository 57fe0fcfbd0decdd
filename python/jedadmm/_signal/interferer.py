"""The description of a transmitter that is none of the users."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from jedadmm import _checks
from jedadmm._signal.constellation import MODULATIONS

KINDS = ("noise", "tone", "qam", "burst")
MAX_INTERFERERS = 64
_BURST_DUTY = 0.25
_LEAST_SHARE = 1e-4  # of the time or of the band


@dataclass(frozen=True)
class Interferer:
    """A transmitter that the receiver knows nothing of.

    It has a channel of its own, from the users' model; with measured matrices, a Rayleigh one.
    The *band* is the sample rate or, where frames have an S axis, the S subcarriers.

    Args:
        power_db: its mean power at an antenna while it is on, over that of all users together.
            Like the SNR, it compares a sample's power with the users' symbol energy. A narrow
            interferer puts all of that power into its part of the band.
        kind: "noise" (Gaussian), "tone", "qam" (another link's symbols, of the frame's
            constellation), a modulation's name (the same, of that one) or "burst" (noise with a
            duty of 0.25).
        duty: the share of each frame's length for which it is on, in one piece at a random place.
        bandwidth: the share of the band that it fills; for QAM, the symbol rate. A tone has none,
            and falls on one subcarrier.
        frequency: its centre as a share of the band, from −0.5 to 0.5. None draws one with each
            channel, so that the interferer lies within the band; on a waveform, which leaves the
            edges empty, at most half as far out.

    >>> two_strong = [Interferer(20)] * 2
    >>> on_3_of_48_subcarriers = Interferer(0, "qam", bandwidth=3 / 48)
    """

    power_db: float = 0.0
    kind: str = "noise"
    duty: float | None = None
    bandwidth: float = 1.0
    frequency: float | None = None

    def __post_init__(self) -> None:
        _checks.choice("an interferer's kind", self.kind, (*KINDS, *MODULATIONS))
        if self.duty is None:
            object.__setattr__(self, "duty", _BURST_DUTY if self.kind == "burst" else 1.0)
        self._check("power_db", -100, 100, "dB over the users")
        self._check("duty", _LEAST_SHARE, 1, "of a frame")
        self._check("bandwidth", _LEAST_SHARE, 1, "of the band (hertz over the sample rate)")
        if self.frequency is not None:
            self._check("frequency", -0.5, 0.5, "of the band (hertz over the sample rate)")
        if self.kind == "tone" and self.bandwidth != 1:
            raise ValueError("an interferer's bandwidth does not apply to a tone")

    def _check(self, name: str, low: float, high: float, unit: str) -> None:
        value = _checks.real(f"an interferer's {name}", getattr(self, name), low, high, unit=unit)
        object.__setattr__(self, name, value)


Interferers = Interferer | Iterable[Interferer] | None


def check_interferers(interferers: Any) -> tuple[Interferer, ...]:
    """Return None, one `Interferer` or several as a tuple."""
    if interferers is None:
        return ()
    several = isinstance(interferers, Iterable)
    found = tuple(islice(interferers, MAX_INTERFERERS + 1)) if several else (interferers,)
    if not all(isinstance(one, Interferer) for one in found):
        raise TypeError(
            f"interferers must be an Interferer or a list of them, not {interferers!r:.60}"
        )
    if len(found) > MAX_INTERFERERS:
        raise ValueError(f"interferers must list at most {MAX_INTERFERERS}")
    return found
