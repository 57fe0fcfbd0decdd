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

from jedadmm._radio.samples import Source, abs2, all_windows, banded, energy, inner
from jedadmm._radio.sync.candidates import Candidate
from jedadmm._radio.sync.space_time import DelayLine, taps_for
from jedadmm._radio.sync.whitening import MOST_ANTENNAS, eigenbeams
from jedadmm._radio.waveform import Waveform

HOPS = 8  # positions tried in each period
_LOOK_BACK, _LOOK_AHEAD = 2, 4  # the periods needed around a tile
_LONGEST_TILE = 24  # periods
_OVERLAP = 2  # hops that both of two tiles judge, lest each leave a peak to the other
_EXTRA_BAND = 0.1  # cycles per sample that the filter passes beside the signal, for its offset
_FILTER_REACH = 3  # zeros of the filter's sinc on each side
_SPARSE = 12  # one chip in this many shows a beam's bandwidth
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
        taps = np.sinc(band * time) * np.cos(np.pi * time / (len(time) + 1)) ** 2
        self._filter = banded(taps, period // self._step, self._step) if self._margin else None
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
        samples = source.windows(start, periods * self._period + 2 * self._margin)[0]
        if self._filter is None:
            return samples
        blocks = all_windows(samples.view(np.float32), self._filter.shape[1])[:: self._period]
        return (self._filter @ blocks).view(np.complex64).reshape(-1, source.antennas)

    def _tile_scores(self, chips: np.ndarray, tiles: int) -> tuple[np.ndarray, np.ndarray]:
        """The score (tiles, hops) from a period before each tile, and which tiles are crowded."""
        per_period, antennas = self._period // self._step, chips.shape[1]
        periods = self._periods + _LOOK_BACK + _LOOK_AHEAD
        spans = all_windows(chips, periods * per_period)[:: self._periods * per_period]
        coherent, weakest, beams = _beams(spans, per_period)
        crowded = coherent.copy()
        crowded[coherent] = weakest > _CROWDED
        scores = np.empty((tiles, (periods - 4) * HOPS + 1))
        if not coherent.all():
            whole = self._scores(
                chips.reshape(1, -1, per_period // HOPS, antennas),
                np.ones((1, antennas), np.float32),
            )[0]
            scores[:] = sliding_window_view(whole, scores.shape[1])[:: self._periods * HOPS]
        # Short tiles overlap a lot, so take no more of them at once than the samples would fill.
        which, step = np.flatnonzero(coherent), max(len(chips) // spans.shape[1], 1)
        for first in range(0, len(which), step):
            some = slice(first, first + step)
            scores[which[some]] = self._beam_scores(spans[which[some]] @ beams[some])
        return scores, crowded

    def _beam_scores(self, rows: np.ndarray) -> np.ndarray:
        """The scores of spans (spans, chips, beams)."""
        by_hop = rows.reshape(len(rows), -1, self._hop // self._step, rows.shape[2])
        weights = self._bandwidths(rows)
        scores = self._scores(by_hop, weights)
        if self._users_may_cancel:  # what leaves one beam in a period is then in its neighbours
            up, down = (self._scores(by_hop, weights, crossed) for crossed in (1, -1))
            beams = rows.shape[2]
            together = scores + up + down - (_threshold(3 * beams) - _threshold(beams))
            scores = np.maximum.reduce([scores, up, together])
        return scores

    def _bandwidths(self, rows: np.ndarray) -> np.ndarray:
        """Of rows (spans, chips, N), over the signal's. Narrow noise often repeats by chance.

        From the correlation r between neighbouring chips, it is about (1 − |r|²) / (1 + |r|²).
        """
        first, second = (rows[:, lag:][:, :: _SPARSE * self._chip] for lag in (0, self._chip))
        first = first[:, : second.shape[1]]
        first, second = (np.ascontiguousarray(part.swapaxes(1, 2)) for part in (first, second))
        first, second = (part - part.mean(2, keepdims=True) for part in (first, second))
        shared = np.nan_to_num(abs2(inner(second, first)) / (energy(first) * energy(second)))
        return np.minimum(2 * (1 - shared) / (1 + shared), 1)

    def _scores(self, chips: np.ndarray, weights: np.ndarray, crossed: int = 0) -> np.ndarray:
        """From (spans, hops, chips, rows), the score at each hop with a period before, 3 after.

        Each row is compared with the earlier period of the row `crossed` places before it.
        """
        length = HOPS * chips.shape[2]
        total = _period_sums(chips)
        raw_energy = _period_sums(chips.view(np.float32) ** 2)
        raw_energy = raw_energy[..., ::2] + raw_energy[..., 1::2]
        spread = raw_energy - abs2(total) / length  # about the mean, as DC repeats too
        earlier = [part[:, :-HOPS] for part in (chips, total, spread)]
        if crossed:
            earlier = [np.roll(part, crossed, axis=-1) for part in earlier]
        product = _period_sums(chips[:, HOPS:] * earlier[0].conj())
        product -= total[:, HOPS:] * earlier[1].conj() / length
        scale = (
            np.sqrt(spread[:, HOPS:] * earlier[2])
            if crossed
            else (spread[:, HOPS:] + earlier[2]) / 2
        )
        metric = abs2(product) / scale**2
        metric[~(scale > 1e-6 * raw_energy[:, HOPS:]) | ~(metric < 2)] = 0
        around = np.minimum(metric[:, : -2 * HOPS], metric[:, 2 * HOPS :])
        contrast = np.clip(metric[:, HOPS:-HOPS] - around, 0, 0.999).astype(np.float32)
        return -self._independent * np.einsum("shr,sr->sh", np.log(1 - contrast), weights)


def _threshold(rows: int) -> float:
    """The score that noise on this many rows seldom reaches."""
    return _NOISE_MEAN * rows + _NOISE_SPREAD * math.sqrt(rows) + _NOISE_TAIL


def _beams(spans: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which spans (spans, chips, N) are coherent; and their least eigenvalues and their beams."""
    count, length, antennas = spans.shape
    if not 1 < antennas <= MOST_ANTENNAS:
        return np.zeros(count, bool), np.zeros(0), np.zeros(0)
    mean = (np.ones(length, np.float32) @ spans.view(np.float32)).astype(float) / length
    covariance = _covariance(spans, spans, mean)
    scale = np.maximum(np.einsum("snn->sn", covariance).real, 1e-36) ** -0.5
    scales = scale[:, :, None] * scale[:, None]
    covariance *= scales
    others = abs2(covariance).sum(2) - 1
    coherent = others.max(1) > _COHERENT + 3 * antennas / length
    covariance = covariance[coherent]
    values, beams = eigenbeams(covariance)
    some = spans if coherent.all() else spans[coherent]
    lagged = _covariance(some[:, period:], some[:, :-period], mean[coherent]) * scales[coherent]
    steady = np.sqrt(abs2(lagged).sum((1, 2)))
    tonal = steady > _STEADY * values[:, -1]
    if tonal.any():
        tone = lagged[tonal] @ lagged[tonal].conj().swapaxes(1, 2) / steady[tonal, None, None]
        beams[tonal] = eigenbeams(covariance[tonal] + _TONE_WEIGHT * tone)[1]
    beams *= scale[coherent, None]
    return coherent, values[:, 0], np.ascontiguousarray(beams.swapaxes(1, 2), np.complex64)


def _covariance(first: np.ndarray, second: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Σ first secondᴴ of spans (spans, chips, N), about the `mean` (spans, 2 N) of their parts."""
    gram = (first.view(np.float32).swapaxes(1, 2) @ second.view(np.float32)).astype(float)
    gram -= first.shape[1] * mean[:, :, None] * mean[:, None]
    real, imaginary = gram[:, ::2], gram[:, 1::2]
    return real[..., ::2] + imaginary[..., 1::2] + 1j * (imaginary[..., ::2] - real[..., 1::2])


def _period_sums(values: np.ndarray) -> np.ndarray:
    """From (spans, hops, chips, rows), the sum over the period that begins at each hop.

    A running sum would let one huge or NaN sample spoil all that follows it.
    """
    sums = np.ones(values.shape[2], np.float32) @ values.view(np.float32)
    sums = sums.astype(np.float64)
    for width in 1, 2, 4:
        sums = sums[:, width:] + sums[:, :-width]
    return sums.view(np.complex128) if np.iscomplexobj(values) else sums
