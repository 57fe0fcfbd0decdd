"""Sionna's 3GPP channels on a slot of 14 symbols, at 30 kHz spacing and 3.5 GHz.

Both kinds give (slots, 1, N, K, 1, T, S), with entries of unit mean power.
"""

import torch
from sionna.phy import channel, ofdm
from sionna.phy.channel import tr38901

SYMBOLS, SUBCARRIERS, PREFIX, SPACING, CARRIER = 14, 96, 7, 30e3, 3.5e9
_PERIOD = (SUBCARRIERS + PREFIX) / SUBCARRIERS / SPACING
_WAVELENGTH = 299_792_458 / CARRIER
_ENSEMBLE = 400  # users' channels behind a measured covariance


def _response(gains: torch.Tensor, delays: torch.Tensor, normalize: bool) -> torch.Tensor:
    frequencies = channel.subcarrier_frequencies(SUBCARRIERS, SPACING)
    return channel.cir_to_ofdm_channel(frequencies, gains, delays, normalize=normalize)


class TdlChannels:
    """Independent users and antennas, on a tapped delay line."""

    def __init__(
        self, profile: str, delay_spread: float, doppler_hz: float, antennas: int, users: int
    ) -> None:
        self._profile, self._spread, self._users = profile, delay_spread, users
        speed = self._speed = doppler_hz * _WAVELENGTH
        self._model = tr38901.TDL(
            profile, delay_spread, CARRIER, min_speed=speed, max_speed=speed, num_rx_ant=antennas
        )

    def draw(self, slots: int) -> torch.Tensor:
        """Sionna's TDL has one transmitter, so each user is an entry of its batch."""
        each = (self._model(self._users, SYMBOLS, 1 / _PERIOD) for _ in range(slots))
        return torch.cat([_response(*paths, False).transpose(0, 3) for paths in each])

    def covariances(self) -> tuple[torch.Tensor, ...]:
        """Over time and over frequency."""
        return (
            ofdm.tdl_time_cov_mat(self._profile, self._speed, CARRIER, _PERIOD, SYMBOLS),
            ofdm.tdl_freq_cov_mat(self._profile, SPACING, SUBCARRIERS, self._spread),
        )


class UmiChannels:
    """Users dropped in an urban microcell, under power control, before a dual-polarised array."""

    def __init__(self, doppler_hz: float, antennas: int, users: int) -> None:
        self._speed, self._users = doppler_hz * _WAVELENGTH, users
        handset = tr38901.AntennaArray(1, 1, "single", "V", "omni", CARRIER)
        station = tr38901.AntennaArray(1, antennas // 2, "dual", "cross", "38.901", CARRIER)
        self._model = tr38901.UMi(CARRIER, "low", handset, station, "uplink", False, False)

    def draw(self, slots: int) -> torch.Tensor:
        """A new drop for each slot."""
        speeds, drawn = {"min_ut_velocity": self._speed, "max_ut_velocity": self._speed}, []
        for _ in range(slots):
            drop = channel.gen_single_sector_topology(1, self._users, "umi", **speeds)
            self._model.set_topology(*drop)
            drawn.append(_response(*self._model(SYMBOLS, 1 / _PERIOD), True))
        return torch.cat(drawn)

    def covariances(self) -> tuple[torch.Tensor, ...]:
        """Over time, frequency and the antennas, measured on an ensemble."""
        h = self.draw(_ENSEMBLE // self._users)
        samples = (h.movedim(axis, 0).flatten(1) for axis in (-2, -1, 2))
        return tuple(rows @ rows.mH / rows.shape[1] for rows in samples)
