"""Comparing one marker of each burst with what the preamble leads to expect.

Over multipath the only model of a marker is the preamble itself, and the match is their normalised
correlation, with a free phase for each group:

    match = Σ_g |Σ_{rows, l in g} marker conj(reference)| / (‖marker‖ ‖reference‖)

On a flat channel a marker is fitted by itself, with a gain for each row and group. The match is the
share of its energy that this explains, beyond what it would of noise. That holds however the users
turn against each other, also those of one group. Either match is about SNR / (1 + SNR).
"""

from dataclasses import dataclass

import numpy as np

from jedadmm._radio.batch import Batch
from jedadmm._radio.samples import energy
from jedadmm._radio.sync.preamble import PreambleMeter

_TRIES = 8.0  # the evidence used up by choosing the best of all frame numbers
_LEAST_EVIDENCE = 3.0
_BY_CHANCE_AT_MOST = 0.8


@dataclass
class Comparison(Batch):
    """One marker of F bursts.

    Attributes:
        delay: its samples after where it was read.
        match: see the module.
        row_match: (F, rows), the same of each row.
        products: (F, rows, groups), marker × conj(reference), to the scale of the match.
        channel: (F, rows, ...), in the form of the reference, with `delay` removed.
    """

    delay: np.ndarray
    match: np.ndarray
    row_match: np.ndarray
    products: np.ndarray
    channel: np.ndarray


class MultipathMarkers:
    """The reference is the lines (F, rows, lines) of a period.

    Attributes:
        noise_match: the mean match of a row of noise.
    """

    def __init__(self, meter: PreambleMeter) -> None:
        self._training, self._delays = meter.training, meter.delays
        self.noise_match = 0.9 / np.sqrt(meter.training.size)

    def reference(self, lines: np.ndarray) -> np.ndarray:
        """From the lines of an aligned period."""
        return lines

    def turned(self, channel: np.ndarray, phasors: np.ndarray) -> np.ndarray:
        """A reference with each group multiplied by its entry in `phasors` (F, groups)."""
        return channel * phasors[:, None, self._training.groups]

    def compare(
        self, lines: np.ndarray, reference: np.ndarray, aligned: bool = False
    ) -> Comparison:
        """Compare decoded `lines` at their best delay, or as they are if `aligned`."""
        training, delay = self._training, np.zeros(len(lines))
        products = lines * reference.conj()
        if not aligned:
            total = np.einsum("frl->fl", products)[:, None]
            delay = self._delays.refine(
                total, self._delays.peak(self._delays.profiles(total)[:, 0])
            )
        sums = training.sums(products, delay, training.membership)
        sizes = energy(lines), energy(reference)
        size = np.sqrt(sizes[0].sum(1) * sizes[1].sum(1)) + 1e-20
        groups = sums.sum(1)
        common = groups.conj() / (np.abs(groups) + 1e-30)
        row_match = np.abs(sums @ common[..., None])[..., 0] / (
            np.sqrt(sizes[0] * sizes[1]) + 1e-20
        )
        match = np.abs(groups).sum(1) / size
        channel = lines if aligned else lines * training.advance(delay)
        return Comparison(delay, match, row_match, sums / size[:, None, None], channel)

    def number_scores(self, lines: np.ndarray, reference: np.ndarray, index: int) -> np.ndarray:
        """How well each frame number explains one burst's undecoded marker (rows, lines)."""
        total = (lines * reference.conj()).sum(0, keepdims=True)
        size = np.sqrt(energy(lines).sum() * energy(reference).sum()) + 1e-20
        return np.sqrt(self._training.number_energies(total, index)).sum(1) / size

    def by_chance(self, antennas: np.ndarray, first: bool) -> np.ndarray:
        """The match that noise seldom reaches, on this effective number of antennas."""
        groups = self._training.group_count
        evidence = _LEAST_EVIDENCE + 2 * groups + (_TRIES + groups) * first
        return np.minimum(np.sqrt(evidence / (self._training.size * antennas)), _BY_CHANCE_AT_MOST)


class FlatMarkers(MultipathMarkers):
    """The reference is a gain (F, rows, groups)."""

    def __init__(self, meter: PreambleMeter) -> None:
        super().__init__(meter)
        training = self._training
        # An orthonormal basis of the flat channels, for lines that the pulse has not weighted.
        self._norms = (training.gains @ training.membership.real).astype(np.float32) ** -0.5
        self._basis = training.membership * self._norms
        self._unweight = np.repeat(training.gains**-0.5, 2).astype(np.float32)
        self._noise_share = training.group_count / len(training.bins)
        self.noise_match = 0.4 * np.sqrt(training.group_count) / len(training.bins)

    def reference(self, lines: np.ndarray) -> np.ndarray:
        training = self._training
        return training.sums(lines, np.zeros(len(lines)), training.template[:, None] * self._basis)

    def turned(self, channel: np.ndarray, phasors: np.ndarray) -> np.ndarray:
        return channel * phasors[:, None]

    def compare(
        self, lines: np.ndarray, reference: np.ndarray, aligned: bool = False
    ) -> Comparison:
        channel, delay = lines * self._training.template, np.zeros(len(lines))
        if not aligned:
            delay = self._delays.refine(channel, delay)
        gains = self._training.sums(channel, delay, self._basis)
        explained, size = energy(gains), self._energy(lines)
        row_match = self._beyond_noise(explained / (size + 1e-20))
        match = self._beyond_noise(explained.sum(1) / (size.sum(1) + 1e-20))
        scale = match / (np.sqrt(explained.sum(1) * energy(reference).sum(1)) + 1e-20)
        products = gains * reference.conj() * scale[:, None, None]
        return Comparison(delay, match, row_match, products, gains)

    def number_scores(self, lines: np.ndarray, reference: np.ndarray, index: int) -> np.ndarray:
        energies = self._training.number_energies(lines * self._training.template, index)
        return energies @ self._norms**2 / (self._energy(lines).sum() + 1e-20)

    def by_chance(self, antennas: np.ndarray, first: bool) -> np.ndarray:
        """From the tail of the gamma distribution of the energy explained."""
        evidence = _LEAST_EVIDENCE + _TRIES * first
        excess = np.sqrt(2 * antennas * self._training.group_count * evidence) + evidence
        return np.minimum(excess / (self._training.size * antennas + excess), _BY_CHANCE_AT_MOST)

    def _energy(self, lines: np.ndarray) -> np.ndarray:
        return energy((lines.view(np.float32) * self._unweight).view(np.complex64))

    def _beyond_noise(self, share: np.ndarray) -> np.ndarray:
        return np.maximum(share - self._noise_share, 0) / (1 - self._noise_share)
