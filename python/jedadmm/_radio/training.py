"""The known, periodic signal from which preambles and markers are made.

A period is a set of spectral lines. Up to four groups of users each have lines of their own, so
their signals neither cancel at an antenna nor disturb each other, whatever the multipath, and each
group's oscillator can be followed by itself. A marker is the preamble's period with each line
turned by a code that stands for the frame's number.

Everything here goes over the air: changing it makes a new version of the waveforms.
"""

import hashlib

import numpy as np

from jedadmm._radio.loops.line_sums import line_sums
from jedadmm._radio.samples import energy, phasor

FRAME_NUMBERS = 2048  # the count on the air wraps here
_MAX_GROUPS = 4
_MAX_CODE_LEN = 96
_MARKER_STRIDE = 389  # from the code of one marker of a frame to that of the next


def _random_bytes(label: str, *shape: int) -> np.ndarray:
    """The same on every machine and release, which NumPy's generators do not promise."""
    digest = hashlib.shake_128(f"jedadmm {label}".encode()).digest(int(np.prod(shape)))
    return np.frombuffer(digest, np.uint8).reshape(shape)


class Training:
    """One period, as it is sent (in chips) and as it is received (in samples).

    Args:
        users: K.
        chips: the length of a period before pulse shaping.
        highest: the lines lie within ± this many cycles a period.
        quiet: no line lies within ± this many. The receiver measures its own DC offset there, and
            carrier offsets can reach half a cycle more.
        gains: the power gain of pulse shaping at each FFT bin of a received period; its length
            is the period in samples.

    Attributes:
        period: in samples.
        size: the number of lines sent.
        group_count: up to four; user k is in group k modulo this.
        bins, values, gains, groups: of each line received. Pulse shaping repeats the lines near
            the band's edge.
        template: the conjugate of `values`, which turns received lines into the channel's.
        membership: (lines received, groups), one where the line is the group's.
    """

    def __init__(self, users: int, chips: int, highest: int, quiet: int, gains: np.ndarray) -> None:
        self.period, self.quiet = len(gains), quiet
        self._users, self._chips, self.group_count = users, chips, min(users, _MAX_GROUPS)
        sent = np.r_[-highest:-quiet, quiet + 1 : highest + 1]
        self.size = len(sent)
        # Neighbouring lines are dealt to the groups in a random order: a regular comb would
        # repeat within the period, and so leave the timing ambiguous.
        deals = _random_bytes("groups", -(-self.size // self.group_count), self.group_count)
        ranks = deals.argsort(kind="stable") + self.group_count * np.arange(len(deals))[:, None]
        self._sent_bins = sent
        self._sent_slots = ranks.ravel()[: self.size] % _MAX_CODE_LEN
        self._sent_values = phasor(_random_bytes("phases", self.size) / 256)
        slots = self._sent_slots.max() + 1
        self._codes = phasor(_random_bytes("codes", FRAME_NUMBERS, slots) % 4 / 4)

        line_at = np.full(chips, -1)
        line_at[sent] = np.arange(self.size)
        bins = np.arange(self.period) - self.period // 2
        self.bins = bins[(line_at[bins % chips] >= 0) & (gains[bins] > 1e-3)]
        lines = line_at[self.bins % chips]
        self.values, self.gains = self._sent_values[lines], gains[self.bins]
        self._slots = self._sent_slots[lines]
        self.groups = self._slots % self.group_count
        self.template = self.values.conj()
        self.membership = np.eye(self.group_count, dtype=np.complex64)[self.groups]

    def preamble(self) -> np.ndarray:
        """Each user's period (K, chips), of unit power."""
        return self._periods(self._sent_values[None])[:, 0]

    def markers(self, numbers: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Each user's period (K, ..., chips) in the marker `index` of the frames `numbers`."""
        codes = self._code(numbers, index)[..., self._sent_slots]
        periods = self._periods((codes * self._sent_values).reshape(-1, self.size))
        return periods.reshape(self._users, *codes.shape[:-1], self._chips)

    def _periods(self, values: np.ndarray) -> np.ndarray:
        spectra = np.zeros((self.group_count, len(values), self._chips), np.complex64)
        for group, spectrum in enumerate(spectra):
            own = self._sent_slots % self.group_count == group
            spectrum[:, self._sent_bins[own]] = values[:, own] / np.sqrt(own.sum())
        periods = np.fft.ifft(spectra, norm="forward").astype(np.complex64)
        return periods[np.arange(self._users) % self.group_count]

    def _code(self, numbers: np.ndarray, index: np.ndarray | int) -> np.ndarray:
        return self._codes[(numbers + _MARKER_STRIDE * index) % FRAME_NUMBERS]

    def code(self, numbers: np.ndarray, index: int) -> np.ndarray:
        """What turns each received line (F, lines) in the marker `index`."""
        return self._code(numbers, index)[:, self._slots]

    def number_energies(self, turned: np.ndarray, index: int) -> np.ndarray:
        """Of each group's sum of the lines (rows, lines), under each code: (numbers, groups)."""
        by_slot = np.zeros((self._codes.shape[1], len(turned)), np.complex64)
        np.add.at(by_slot, self._slots, turned.T.conj())
        step = self.group_count
        sums = (self._codes[:, group::step].copy() @ by_slot[group::step] for group in range(step))
        return np.roll(np.stack([*map(energy, sums)], axis=1), -_MARKER_STRIDE * index, axis=0)

    def sums(self, lines: np.ndarray, delay: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(`lines` × `advance(delay)`) @ `weights`."""
        return line_sums(lines, self.bins, delay / self.period, weights)

    def advance(self, samples: np.ndarray) -> np.ndarray:
        """The factors (F, 1, lines) that undo a delay of `samples` (F,)."""
        return phasor(samples[:, None, None] * (self.bins / self.period))
