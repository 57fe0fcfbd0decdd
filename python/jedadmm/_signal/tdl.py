"""The tapped delay lines TDL-A, TDL-B and TDL-C: three profiles of multipath with no line of sight.

The numbers are those of 3GPP TR 38.901, "Study on channel model for frequencies from 0.5 to
100 GHz", tables 7.7.2-1 to 7.7.2-3. Each tap has a delay, in units of the r.m.s. delay spread, and
a power in dB. Taps fade independently, with Rayleigh amplitudes and Clarke's Doppler spectrum.
"""

from typing import Any, NamedTuple

import numpy as np

from jedadmm import _checks

MAX_DELAY_SPREAD = 100  # samples

# fmt: off
_TABLES = {
    "tdl-a": (
        (0.0000, -13.4), (0.3819,   0.0), (0.4025,  -2.2), (0.5868,  -4.0), (0.4610,  -6.0),
        (0.5375,  -8.2), (0.6708,  -9.9), (0.5750, -10.5), (0.7618,  -7.5), (1.5375, -15.9),
        (1.8978,  -6.6), (2.2242, -16.7), (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8),
        (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3), (4.7966, -18.9),
        (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    ),
    "tdl-b": (
        (0.0000,   0.0), (0.1072,  -2.2), (0.2155,  -4.0), (0.2095,  -3.2), (0.2870,  -9.8),
        (0.2986,  -1.2), (0.3752,  -3.4), (0.5055,  -5.2), (0.3681,  -7.6), (0.3697,  -3.0),
        (0.5700,  -8.9), (0.5283,  -9.0), (1.1021,  -4.8), (1.2756,  -5.7), (1.5474,  -7.5),
        (1.7842,  -1.9), (2.0169,  -7.6), (2.8294, -12.2), (3.0219,  -9.8), (3.6187, -11.4),
        (4.1067, -14.9), (4.2790,  -9.2), (4.7834, -11.3),
    ),
    "tdl-c": (
        (0.0000,  -4.4), (0.2099,  -1.2), (0.2219,  -3.5), (0.2329,  -5.2), (0.2176,  -2.5),
        (0.6366,   0.0), (0.6448,  -2.2), (0.6560,  -3.9), (0.6584,  -7.4), (0.7935,  -7.1),
        (0.8213, -10.7), (0.9336, -11.1), (1.2285,  -5.1), (1.3083,  -6.8), (2.1704,  -8.7),
        (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8), (5.6077, -17.1),
        (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ),
}
# fmt: on
DELAY_PROFILES = tuple(_TABLES)


class DelayProfile(NamedTuple):
    """Each tap's delay in samples, and its r.m.s. amplitude to any scale."""

    delays: np.ndarray
    amplitudes: np.ndarray


FLAT = DelayProfile(np.zeros(1), np.ones(1))


def scaled_profile(delay_profile: Any, delay_spread: Any) -> DelayProfile | None:
    """The profile of this name at an r.m.s. spread in samples; None if neither is given."""
    if delay_profile is None:
        if delay_spread is not None:
            raise ValueError(f"delay_spread needs a delay_profile: {', '.join(DELAY_PROFILES)}")
        return None
    table = _TABLES[_checks.choice("delay_profile", delay_profile, DELAY_PROFILES)]
    unit = "samples (seconds times the sample rate, or times the subcarriers' bandwidth)"
    if delay_spread is None:
        raise ValueError(f"delay_profile needs a delay_spread, in {unit}")
    spread = _checks.real("delay_spread", delay_spread, 0, MAX_DELAY_SPREAD, unit=unit)
    delays, power_db = np.array(table).T
    return DelayProfile(spread * delays, 10 ** (power_db / 20))
