"""Detection's second stage: from a rough position to a preamble's delay and carrier offset.

The two periods give the offset but for whole cycles a period. Each whole number is then tried
against the known lines, and the one whose power delay profile is the most focused is taken. Where
there are many, only those that put the most energy on the lines are tried.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jedadmm._radio.samples import Source, abs2, angle_in_turns, energy, inner, near
from jedadmm._radio.sync import whitening
from jedadmm._radio.sync.lines import LineReader, antenna_rows, derotation
from jedadmm._radio.sync.preamble import LEAST_PART, PreambleMeter, Preambles

_MOST_SHIFTS = 24  # whole numbers of cycles that are tried
_MOST_BEAMS = 4  # on which they are tried
_ROUGH_START, _ROUGH_OFFSET = 1.5, 0.05  # in widths of a path's peak, and in cycles a period
WELL_WHITENED = 0.7  # a preamble's correlation
_SURE_FOCUS = 0.7  # of that of a perfect preamble
_BEST_BEAM = 0.95  # a correlation beyond which a beam's weight grows no more
_PLAIN = 0.6  # a correlation from which a preamble is located with no further care

Located = tuple[np.ndarray, np.ndarray, np.ndarray]  # which candidates; their delays and offsets


class Acquisition:
    """Finds preambles with a carrier offset within ± `max_offset` cycles per sample."""

    def __init__(self, meter: PreambleMeter, max_offset: float, least_evidence: float) -> None:
        self._meter, self._least_evidence = meter, least_evidence
        training = meter.training
        self._read_lines = LineReader(training)
        most = min(math.ceil(max_offset * training.period), training.period // 2)
        self._quarters = (0.25, -0.25) if meter.users_may_cancel else ()
        self._shifts = np.arange(-most, most + 1)
        occupied = np.zeros(training.period)
        occupied[training.bins] = training.gains
        self._occupied = np.fft.rfft(occupied).conj()

    def __call__(
        self, source: Source, starts: np.ndarray, usual_offset: float
    ) -> tuple[Preambles | None, np.ndarray]:
        """The preambles near the rough `starts`, and which of those starts they belong to.

        The whole cycles of `usual_offset` are tried first, as that is much quicker.
        """
        missed, parts = np.arange(len(starts)), []
        for locate in self._attempts(source, starts, usual_offset):
            likely, delays, offsets = locate(missed)
            if len(likely):
                preambles = self._measure(source, starts[missed[likely]] + delays, offsets)
                found = preambles.evidence > self._least_evidence
                parts.append((preambles[found], missed[likely[found]]))
                # Whitening at a wrong offset weakens the signal too, so another try may do better.
                sure = found & (~preambles.whitened | (preambles.correlation > WELL_WHITENED))
                sure &= self._fit_well(preambles)
                missed = np.delete(missed, likely[sure])
            if not len(missed):
                break
        if not any(len(indices) for _, indices in parts):
            return None, missed[:0]
        preambles = Preambles.joined([part for part, _ in parts])
        order = np.lexsort([-preambles.evidence, ~self._fit_well(preambles)])
        which, best = np.unique(np.concatenate([n for _, n in parts])[order], return_index=True)
        return preambles[order[best]], which

    def _attempts(
        self, source: Source, starts: np.ndarray, usual_offset: float
    ) -> Iterator[Callable[[np.ndarray], Located]]:
        """Ways to locate the preambles near some of the `starts`, the quickest first."""
        yield lambda some: self._locate_plain(source, starts[some], usual_offset)
        period = self._meter.training.period

        def locate(by_beams: bool, offset: float | None, turn: float, some: np.ndarray) -> Located:
            rows = antenna_rows(source, starts[some] - period, 4 * period)
            rows -= rows @ np.full((4 * period, 1), 1 / (4 * period), np.complex64)
            rows = _normalised(rows, period)
            rows = _repeating_beams(rows, period) if by_beams else rows
            return self._locate(rows[..., period : 3 * period], offset, turn)

        attempts = [(False, usual_offset, 0.0), (False, None, 0.0)]
        if 1 < source.antennas <= whitening.MOST_ANTENNAS:
            attempts[1:] = (True, usual_offset, 0.0), (False, None, 0.0), (True, None, 0.0)
            # Users half a cycle a period apart cancel in the correlation. Between them and its
            # angle lies a quarter of a cycle, and from one of them whitening removes the others.
            attempts += [(True, None, turn) for turn in self._quarters]
        yield from (partial(locate, *attempt) for attempt in attempts)

    def _locate_plain(self, source: Source, starts: np.ndarray, offset: float) -> Located:
        """Strong preambles close to the carrier `offset`, from their lines alone."""
        meter, period, count = self._meter, self._meter.training.period, len(starts)
        y, shift = near(source, starts, 2 * period)
        since, dc = np.tile([0, period], (count, 1)), np.zeros((count, source.antennas))
        offsets, firsts = np.full(count, offset), starts[:, None] + shift + since
        lines = self._read_lines.at(y, firsts, dc, offsets, since, 0 * since)
        size = energy(lines).sum(2) / 2 + 1e-30
        product = (inner(lines[:, :, 1], lines[:, :, 0]) / size).mean(1)
        near_offset = np.abs(angle_in_turns(product)) < 2 * _ROUGH_OFFSET
        plain = np.flatnonzero((np.abs(product) > _PLAIN) & near_offset)
        channel = (lines[plain, :, 0] + lines[plain, :, 1]) * meter.training.template
        profiles = np.einsum("frt,fr->ft", meter.delays.profiles(channel), 1 / size[plain])
        sharp = meter.is_sharp(meter.focus(profiles), np.abs(product[plain]))
        return plain[sharp], meter.middle(profiles[sharp]), offsets[plain[sharp]]

    def _fit_well(self, preambles: Preambles) -> np.ndarray:
        """On a flat channel a group has so few lines that they can half fit a whole cycle off."""
        meter = self._meter
        if not meter.single_path:
            return np.ones(len(preambles.evidence), bool)
        focus = meter.focus(preambles.profiles.sum(1))
        return meter.is_sharp(focus, preambles.correlation, _SURE_FOCUS)

    def _measure(self, source: Source, starts: np.ndarray, offsets: np.ndarray) -> Preambles:
        """Measure, and once more where that shows the start or the offset to have been rough."""
        training, preambles = self._meter.training, self._meter.measure(source, starts, offsets)
        found = preambles.alignment
        rough = np.abs(found.start - starts) > _ROUGH_START * self._meter.delays.width
        rough |= np.abs(found.carrier_offset - offsets) * training.period > _ROUGH_OFFSET
        again = np.flatnonzero(rough & (preambles.evidence > 0))
        if len(again):
            exact = np.rint(found.start[again]).astype(np.int64)
            preambles[again] = self._meter.measure(source, exact, found.carrier_offset[again])
        return preambles

    def _locate(self, rows: np.ndarray, usual_offset: float | None, turn: float) -> Located:
        """Which of two periods (F, rows, time) are like a preamble; their delays and offsets."""
        meter, training, period = self._meter, self._meter.training, self._meter.training.period
        products = inner(rows[..., period:], rows[..., :period])
        product = products.sum(1)
        correlation = np.abs(product) / (energy(rows).sum(1) / 2 + 1e-30)
        repeats = (
            (np.abs(products).sum(1) / (energy(rows).sum(1) / 2 + 1e-30)) if turn else correlation
        )
        likely = np.flatnonzero(repeats**2 * period * rows.shape[1] > LEAST_PART)
        if not len(likely):
            return likely, likely, np.zeros(0)
        cycles = angle_in_turns(product[likely]) + turn
        if usual_offset is not None:
            cycles += np.rint(usual_offset * period - cycles)
        rows = rows[likely] * derotation(cycles / period, 2 * period)
        mean = rows[..., :period] + rows[..., period:]
        if usual_offset is not None:
            profiles = meter.delays.profiles(self._read_lines(mean) * training.template).sum(1)
        else:
            best = [self._whole_cycles(_strongest_beams(one)) for one in np.fft.fft(mean)]
            cycles += [shift for shift, _ in best]
            profiles = np.array([profile for _, profile in best])
        sharp = meter.is_sharp(meter.focus(profiles), correlation[likely] / 2)
        return likely[sharp], meter.middle(profiles[sharp]), cycles[sharp] / period

    def _whole_cycles(self, spectra: np.ndarray) -> tuple[int, np.ndarray]:
        """The shift in bins that best explains one period's spectra (rows, bins); its profile."""
        meter, training, shifts = self._meter, self._meter.training, self._shifts
        if len(shifts) > _MOST_SHIFTS:
            on_lines = np.fft.irfft(np.fft.rfft(abs2(spectra).sum(0)) * self._occupied)
            shifts = shifts[np.argsort(on_lines[shifts], kind="stable")[-_MOST_SHIFTS:]]
        lines = spectra[:, (shifts[:, None] + training.bins) % training.period].swapaxes(0, 1)
        channel = lines * training.template * training.gains**0.5
        profiles = meter.delays.profiles(channel.astype(np.complex64)).sum(1)
        best = meter.smooth(profiles).max(1).argmax()
        return int(shifts[best]), profiles[best]


def _normalised(rows: np.ndarray, period: int) -> np.ndarray:
    """The rows, each with unit energy in its middle two periods of four."""
    size = energy(rows[..., period : 3 * period])
    live = np.isfinite(size) & (size > 1e-36)
    rows[~live] = 0
    return (rows.view(np.float32) * np.where(live, size**-0.5, 0)[..., None]).view(np.complex64)


def _repeating_beams(rows: np.ndarray, period: int) -> np.ndarray:
    """Eigenbeams, weighted by how much better they repeat in the middle than before or after.

    A beam with the correlation ρ has the SNR ρ / (1 − ρ), which is the weight of its power.
    """
    beams = _normalised(whitening.eigenbeams(whitening.covariance(rows))[1] @ rows, period)
    periods = beams.reshape(*beams.shape[:2], 4, period)
    sizes = energy(periods)
    products = inner(periods[:, :, 1:], periods[:, :, :-1])
    before, middle, after = np.moveaxis(
        2 * np.abs(products) / (sizes[..., 1:] + sizes[..., :-1] + 1e-30), -1, 0
    )
    contrast = np.clip(middle - np.minimum(before, after), 0, _BEST_BEAM)
    return beams * (contrast / np.sqrt(1 - contrast))[..., None]


def _strongest_beams(spectra: np.ndarray) -> np.ndarray:
    """The few combinations of the rows (rows, bins) that hold most of their energy."""
    if len(spectra) <= _MOST_BEAMS or len(spectra) > whitening.MOST_ANTENNAS:
        return spectra
    return whitening.eigenbeams(whitening.covariance(spectra))[1][-_MOST_BEAMS:] @ spectra
