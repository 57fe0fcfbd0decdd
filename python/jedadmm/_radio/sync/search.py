"""Detection's cheap first stage: where does the signal repeat after one period, and only briefly?

The Schmidl–Cox metric of a row y, over a period of P samples and about their mean, is

    M(t) = |Σ y(t + P + i) conj y(t + i)|² / (½ Σ |y(t + P + i)|² + ½ Σ |y(t + i)|²)²

(Schmidl and Cox, "Robust frequency and timing synchronization for OFDM", 1997). It is blind to the
row's gain, carrier offset and order of I and Q. A tone repeats as well a period earlier and later,
and a preamble does not, so the score of a position, over L independent samples a period, is

    −L Σ_rows log(1 − M(t) + min(M(t − P), M(t + P)))

The rows are the antennas where those are uncorrelated, and otherwise their eigenbeams, of which an
interferer fills few. A tone about as strong as the users would share every beam with them, so it is
given one to itself, by the covariance over a period's lag. Each tile of the stream has beams of its
own. Tiles lie on a fixed grid, so the result does not depend on how much is searched at a time. A
tile is crowded if even its weakest beam holds much.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jedadmm._kernel.radio import HOPS
from jedadmm._radio.loops.search import contrast, covariances, decimate
from jedadmm._radio.samples import Source, abs2, near
from jedadmm._radio.sync.candidates import Candidate
from jedadmm._radio.sync.space_time import DelayLine, taps_for
from jedadmm._radio.sync.whitening import MOST_ANTENNAS, eigenbeams
from jedadmm._radio.waveform import Waveform

_LOOK_BACK, _LOOK_AHEAD = 2, 4  # the periods needed around a tile
_LONGEST_TILE = 24  # periods
_OVERLAP = 2  # hops that both of two tiles judge, lest each leave a peak to the other
_EXTRA_BAND = 0.1  # cycles per sample that the filter passes beside the signal, for its offset
_FILTER_REACH = 3  # zeros of the filter's sinc on each side
_CROWDED = 0.003  # the weakest beam's power over an antenna's, from which none is clear
_COHERENT = 0.05  # Σ |correlation|² with the other antennas, from which beams are formed
_STEADY = 0.25  # of the strongest beam's power; what repeats so much all through a tile is a tone
_TONE_WEIGHT = 30.0  # by which its power is raised in the covariance
# Under noise each row adds 0.67 ± 0.9 to the score, with an exponential tail.
_NOISE_MEAN, _NOISE_SPREAD, _NOISE_TAIL = 0.67, 3.5, 7.0
_CLEAR = 10.0  # above that threshold, noise is out of the question


class Search:
    """The search for one waveform. With `whole_band` it takes any carrier offset.

    Attributes:
        tile: the samples of a tile.
        look_ahead: the samples after a tile that its search needs.
    """

    def __init__(self, waveform: Waveform, whole_band: bool = False) -> None:
        self._waveform = waveform
        self._period = period = waveform.training.period
        self._hop, self._users_may_cancel = period // HOPS, waveform.users_may_cancel
        band = 1.0 if whole_band else 1 / waveform.oversampling + _EXTRA_BAND
        self._step = max(n for n in range(1, int(1.25 / band) + 1) if not self._hop % n)
        self._independent = waveform.training.size * min(1, band) * waveform.oversampling
        self._independent = min(self._independent, period / self._step)
        self._chip = max(round(period / self._step / waveform.training.size), 1)
        self._margin = math.ceil(_FILTER_REACH / band) if self._step > 1 else 0
        time = np.arange(-self._margin, self._margin + 1)
        self._taps = np.sinc(band * time) * np.cos(np.pi * time / (len(time) + 1)) ** 2
        # A burst's own samples must complete the tile in which it starts.
        self._periods = min(max(waveform.reach // period - _LOOK_AHEAD - 1, 1), _LONGEST_TILE)
        self.tile, self.look_ahead = self._periods * period, _LOOK_AHEAD * period + self._margin

    def __call__(self, source: Source, first: int, tiles: int) -> list[Candidate]:
        """The candidates in the tiles from the position `first`, tile after tile."""
        by_tile, crowded = self._search(source, first, tiles)
        if taps_for(self._waveform, source.antennas) > 1:
            for tile in np.flatnonzero(crowded).tolist():
                by_tile[tile].append(
                    Candidate(first + tile * self.tile, False, True, whole_tile=True)
                )
        return [candidate for candidates in by_tile for candidate in candidates]

    def in_space_time(self, source: Source, first: int) -> list[Candidate]:
        """The candidates in the crowded tile at `first`, on a delay line of the antennas."""
        taps = taps_for(self._waveform, source.antennas)
        (found,), _ = self._search(DelayLine(source, taps), first, 1, copies=taps)
        return [candidate._replace(crowded=True) for candidate in found]

    def _search(
        self, source: Source, first: int, tiles: int, copies: int = 1
    ) -> tuple[list[list[Candidate]], np.ndarray]:
        """Each tile's candidates, and whether it is crowded."""
        scores, crowded = self._tile_scores(self._read(source, first, tiles), tiles)
        edge = (_LOOK_BACK - 1) * HOPS - _OVERLAP
        judged = self._periods * HOPS + 2 * _OVERLAP
        own = scores[:, edge : edge + judged]
        threshold = _threshold(source.antennas) * copies  # whose scores under noise go together
        tile, hop = np.nonzero(own > threshold)
        nearby = sliding_window_view(scores, HOPS + 1, axis=1)[tile, hop + edge - HOPS // 2]
        peaks = own[tile, hop] >= nearby.max(1, initial=0)
        tile, hop = tile[peaks], hop[peaks]
        positions = first + tile * self.tile + (hop - _OVERLAP) * self._hop
        clear = own[tile, hop] > threshold + _CLEAR
        by_tile: list[list[Candidate]] = [[] for _ in range(tiles)]
        for index, position, sure in zip(
            tile.tolist(), positions.tolist(), clear.tolist(), strict=True
        ):
            by_tile[index].append(Candidate(position, sure, bool(crowded[index])))
        return by_tile, crowded

    def _read(self, source: Source, first: int, tiles: int) -> np.ndarray:
        """The tiles and the periods around them (chips, N), low-pass filtered and decimated."""
        periods = tiles * self._periods + _LOOK_BACK + _LOOK_AHEAD
        start = np.array([first - _LOOK_BACK * self._period - self._margin])
        samples, _ = near(source, start, periods * self._period + 2 * self._margin)
        return decimate(samples, self._taps, self._step) if self._margin else samples

    def _tile_scores(self, chips: np.ndarray, tiles: int) -> tuple[np.ndarray, np.ndarray]:
        """The score (tiles, hops) from a period before each tile, and which tiles are crowded."""
        per_period, periods = self._period // self._step, self._periods + _LOOK_BACK + _LOOK_AHEAD
        starts = np.arange(tiles) * (self._periods * per_period)
        coherent, weakest, beams = _beams(chips, starts, periods * per_period, per_period)
        crowded = coherent.copy()
        crowded[coherent] = weakest > _CROWDED
        hop, scores = per_period // HOPS, np.empty((tiles, (periods - 4) * HOPS + 1))
        if (~coherent).sum() * periods * per_period > len(chips):  # the spans overlap
            whole = contrast(chips, starts[:1], len(chips) // hop, hop, None, self._chip, (0,))
            by_tile = sliding_window_view(whole[0, 0], scores.shape[1])[:: self._periods * HOPS]
            scores[:] = self._independent * by_tile
        elif not coherent.all():
            some = contrast(chips, starts[~coherent], periods * HOPS, hop, None, self._chip, (0,))
            scores[~coherent] = self._independent * some[:, 0]
        if coherent.any():
            scores[coherent] = self._beam_scores(chips, starts[coherent], periods * HOPS, beams)
        return scores, crowded

    def _beam_scores(
        self, chips: np.ndarray, starts: np.ndarray, hops: int, beams: np.ndarray
    ) -> np.ndarray:
        """The scores of spans on their `beams` (spans, N, N)."""
        # Where users cancel, what leaves one beam in a period is then in its neighbours.
        crossings, rows = (0, 1, -1) if self._users_may_cancel else (0,), chips.shape[1]
        found = contrast(chips, starts, hops, self._hop // self._step, beams, self._chip, crossings)
        scores = self._independent * found
        if not self._users_may_cancel:
            return scores[:, 0]
        together = scores.sum(1) - (_threshold(3 * rows) - _threshold(rows))
        return np.maximum(scores[:, :2].max(1), together)


def _threshold(rows: int) -> float:
    """The score that noise on this many rows seldom reaches."""
    return _NOISE_MEAN * rows + _NOISE_SPREAD * math.sqrt(rows) + _NOISE_TAIL


def _beams(
    chips: np.ndarray, starts: np.ndarray, length: int, period: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which spans of the chips are coherent; and their least eigenvalues and their beams."""
    antennas = chips.shape[1]
    if not 1 < antennas <= MOST_ANTENNAS:
        return np.zeros(len(starts), bool), np.zeros(0), np.zeros(0)
    covariance, lagged = covariances(chips, starts, length, period).astype(complex).swapaxes(0, 1)
    scale = np.maximum(np.einsum("snn->sn", covariance).real, 1e-36) ** -0.5
    scales = scale[:, :, None] * scale[:, None]
    covariance *= scales
    others = abs2(covariance).sum(2) - 1
    coherent = others.max(1) > _COHERENT + 3 * antennas / length
    covariance = covariance[coherent]
    values, beams = eigenbeams(covariance)
    lagged = lagged[coherent] * scales[coherent]
    steady = np.sqrt(abs2(lagged).sum((1, 2)))
    tonal = steady > _STEADY * values[:, -1]
    if tonal.any():
        tone = lagged[tonal] @ lagged[tonal].conj().swapaxes(1, 2) / steady[tonal, None, None]
        beams[tonal] = eigenbeams(covariance[tonal] + _TONE_WEIGHT * tone)[1]
    beams *= scale[coherent, None]
    return coherent, values[:, 0], np.ascontiguousarray(beams.swapaxes(1, 2), np.complex64)
