"""How much later, and how much higher in frequency, a burst is on one antenna than on others.

Users differ in delay and in frequency, and antennas hear them with different gains. So each group
is compared with itself, and the groups' differences are averaged with the weights
w = 1 / (1 / SNR₁ + 1 / SNR₂). A difference that noise or the channel could explain is zero.

An offset is the slope of the difference between the antennas' phases, from marker to marker. A
channel that moves also has such a slope, but then its amplitudes change and its groups disagree.

Over multipath a lag is the peak of the cross-correlation X between the antennas' power delay
profiles. Fading moves that peak too, though by no more than the cyclic prefix. A shorter lag is
therefore taken only if X(0) is so far below the peak that every group would have had to fade.
"""

from collections.abc import Sequence

import numpy as np

from jedadmm._radio.array.sightings import Sighting
from jedadmm._radio.samples import abs2, angle_in_turns, phasor
from jedadmm._radio.sync.motion import FADING_TURN
from jedadmm._radio.sync.oscillators import group_offsets
from jedadmm._radio.sync.preamble import PreambleMeter
from jedadmm._radio.waveform import Waveform

_DEVIATIONS = 6.0
_LEAST_LAG = 0.7  # samples
_LEAST_OFDM_LAG = 0.9  # two neighbouring paths can pass for one between them
_LEAST_ANGLE = 0.07  # radians along a burst
_STEADY = 0.15  # radians or nepers along a burst, by which a still channel may change
_USERS_APART = 0.0075  # cycles per sample: the most by which the users move an antenna's offset
_ROUGH_OFFSET = 0.4  # cycles a period: the most by which noise or fading does
_COMMON_USERS = 0.25  # of their signals, the share that two antennas must have from the same users
_SCATTERED = 0.015  # for each group, the share of the signal off a single path that is still flat
_CLEAR_MATCH = 0.9  # needed to tell that
_OVERLAP, _DEEP_FADE = 0.6, 0.05  # X(0) / max X must be under _OVERLAP × _DEEP_FADE^(1 / groups)


class Comparer:
    """Compares sightings of one burst on different antennas.

    Attributes:
        markers_are_steady: whether a marker fits however the users turn against each other.
    """

    def __init__(self, waveform: Waveform, meter: PreambleMeter, times: np.ndarray) -> None:
        self._meter, self._training, self._prefix = meter, waveform.training, waveform.extension
        self._waveform = waveform
        self._groups, self._times = self._training.membership.T, times
        self.markers_are_steady = meter.single_path or waveform.fmt.users == len(self._groups)
        self._users_apart = max(_USERS_APART, _ROUGH_OFFSET / self._training.period)

    def lag(self, own: Sighting, others: Sequence[Sighting]) -> int:
        """The samples by which `own` is later than `others`, which are in step with each other."""
        if self._meter.single_path or all(map(self._is_flat, [own, *others])):
            return self._path_lag(own, others[0])
        return self._profile_lag(own, others)

    def offset(self, own: Sighting, other: Sighting, fading: float) -> float:
        """By how many cycles per sample `own` is above `other`, given the array's `fading`."""
        rough, period, times = own.offset - other.offset, self._training.period, self._times
        if self._waveform.allows_motion and 2 * np.pi * abs(rough) * period < FADING_TURN:
            return 0.0
        weights = _weights(own, other)
        # Each antenna's own offset is put back, but for whole cycles a period.
        whole = round(rough * period) / period
        products = own.products * other.products.conj() * phasor((rough - whole) * times)[:, None]
        sums = products.sum(1)
        common = np.sum(np.minimum(*(s.group_snr / s.group_snr.sum() for s in (own, other))))
        comparable = own.intact and other.intact and common > _COMMON_USERS
        if self._meter.users_may_cancel:  # and leak so much that one passes for another
            comparable &= min(own.match, other.match) > _CLEAR_MATCH
        if not comparable:
            return rough if abs(rough) > self._users_apart else 0.0
        unit = (sums / (np.abs(sums) + 1e-30))[None, :, None]
        offset = whole + float(
            group_offsets(times, unit, np.array([1 / weights.sum()]), 0.5 / period)[0][0, 0]
        )
        if abs(rough) > self._users_apart:
            return offset
        left = products * phasor((whole - offset) * times)[:, None]
        scatter = np.sqrt(np.average(np.angle(left) ** 2, weights=np.abs(left) + 1e-30))
        change, noise = max(scatter, fading), weights.sum() ** -0.5
        steady = change < _STEADY + _DEVIATIONS / 2 * noise
        least = max(_LEAST_ANGLE, _DEVIATIONS * max(noise, change))
        # Markers alone cannot tell no offset from one of whole turns between them.
        largest = 2 * np.pi * max(abs(whole) * period, np.abs(angle_in_turns(sums)).max())
        return (
            offset if steady and min(largest, 2 * np.pi * abs(offset) * times[-1]) > least else 0.0
        )

    def _paths(self, sighting: Sighting) -> tuple[np.ndarray, np.ndarray]:
        """Each group's channel (groups, 1, lines), and the delay of its strongest path."""
        delays, channel = self._meter.delays, (sighting.channel * self._groups)[:, None]
        whole = delays.peak(delays.profiles(channel)[:, 0]) * (not self._meter.single_path)
        return channel, delays.refine(channel, whole)

    def _is_flat(self, sighting: Sighting) -> bool:
        """Whether a single path for each group explains all that repeats."""
        if sighting.match < _CLEAR_MATCH:
            return False
        channel, delay = self._paths(sighting)
        sums = (channel * self._training.advance(delay)).sum((1, 2))
        explained = (abs2(sums) / self._groups.real.sum(1)).sum() / abs2(channel).sum()
        signal = 2 * sighting.match / (1 + sighting.match)
        return bool(explained > signal * (1 - _SCATTERED * len(channel)))

    def _path_lag(self, own: Sighting, other: Sighting) -> int:
        weights = _weights(own, other)
        mean, spread = _mean_and_spread(self._paths(own)[1] - self._paths(other)[1], weights)
        lag = own.start - other.start + mean
        noise = float(self._meter.delays.deviation(2 * weights.sum()))  # there are two periods
        least = _LEAST_LAG if self._meter.single_path else _LEAST_OFDM_LAG
        return round(lag) if abs(lag) > max(least, _DEVIATIONS * noise, 2 * spread) else 0

    def _profile_lag(self, own: Sighting, others: Sequence[Sighting]) -> int:
        period, first = self._training.period, others[0].start
        reference = sum(np.roll(self._profiles(s), round(s.start - first), axis=1) for s in others)
        spectra = np.fft.rfft(self._profiles(own)) * np.fft.rfft(reference).conj()
        overlap = np.fft.irfft(spectra.sum(0), period)
        apart = round(own.start - first)
        lag = apart + int(self._meter.delays.peak(overlap))
        weights = _weights(own, others[0])
        groups = weights.sum() ** 2 / (weights**2).sum()
        apart_clearly = (
            overlap[-apart % period] < _OVERLAP * _DEEP_FADE ** (1 / groups) * overlap.max()
        )
        return lag if apart_clearly or abs(lag) > self._prefix + 1 else 0

    def _profiles(self, sighting: Sighting) -> np.ndarray:
        """Each group's power delay profile (groups, period), with little of its sidelobes."""
        responses = self._meter.delays.responses(sighting.channel[None, None])[0, 0]
        return self._meter.paths(abs2(responses))


def _weights(one: Sighting, other: Sighting) -> np.ndarray:
    return 1 / (1 / one.group_snr + 1 / other.group_snr)


def _mean_and_spread(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
