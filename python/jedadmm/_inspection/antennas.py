"""Each antenna's place in the array: by the preambles where it has them, else by correlation."""

from dataclasses import dataclass, field, replace

import numpy as np

from jedadmm._inspection.correlation import Comparison, compare_antennas
from jedadmm._inspection.levels import Level
from jedadmm._radio.array.measurement import AntennaMeasurement, measure_array
from jedadmm._radio.waveform import Waveform

_LEAST_LAG = 0.7  # samples, as for the receiver
_LEAST_DRIFT = 0.25  # samples in all
_SAME_TURN = 0.1  # cycles along a burst, within which two measured offsets are one
_JITTERS, _TO_SEE_JITTER = (
    2.0,
    7,
)  # the second differences that a lag must exceed; the points needed
_SHOWN, _SURE = 4.0, 8.0  # a drift in all, over the scatter around it
_STAIRS = 3  # steps in one direction along a line, which are a drift in whole samples


@dataclass
class Timing:
    """An antenna's lag behind the reference, in samples.

    Attributes:
        track: (points, 2): a sample of the stream, and the lag there.
        lag: at the start.
        drift: the samples by which it grows with each sample, slips apart; None from few points.
        slips: the first sample seen after each, and the samples repeated; negative if lost.
        late, drifting: whether `lag` and `drift` are more than noise and echoes explain.
    """

    track: np.ndarray
    lag: float
    late: bool
    drift: float | None = None
    drifting: bool = False
    slips: list[tuple[float, float]] = field(default_factory=list)


@dataclass
class Antenna:
    """What is known of one antenna.

    Attributes:
        preambles: what they show of it.
        source: of `timing` and `offset`: "preambles", "samples" or "reference".
        offset: from the reference, in cycles a sample.
        mirrored: whether it is so against the reference, where no preamble tells which is right.
    """

    level: Level
    preambles: AntennaMeasurement
    source: str = ""
    timing: Timing | None = None
    offset: float | None = None
    mirrored: bool = False


def measure_antennas(
    samples: np.ndarray, levels: list[Level], waveform: Waveform | None, start: int
) -> tuple[int | None, list[Antenna]]:
    """The reference, if there is one, and each antenna of samples (time, N) from sample `start`."""
    measured = [AntennaMeasurement() for _ in levels]
    if waveform and len(samples) >= waveform.burst_len:
        measured = measure_array(waveform, samples)
    burst_len = waveform.burst_len if waveform else 1
    live = [number for number, level in enumerate(levels) if level.power]

    def against(choice: int | None) -> tuple[int | None, list[Antenna]]:
        reference, compared = compare_antennas(samples, live, choice)
        if reference is None:
            return None, [Antenna(*pair) for pair in zip(levels, measured, strict=True)]
        theirs, antennas = measured[reference], []
        for number, (level, own) in enumerate(zip(levels, measured, strict=True)):
            antennas.append(Antenna(level, _rebased(own, theirs, burst_len)))
            if number != reference:
                _place(antennas[-1], compared.get(number, Comparison()), theirs.swapped, start)
        antennas[reference].source = "reference"
        return reference, antennas

    # Where most antennas differ from the reference, it may be the one at fault.
    first = against(next((n for n, own in enumerate(measured) if own.lags), None))
    faults = {n: _faults(antenna) for n, antenna in enumerate(first[1]) if antenna.timing}
    if 2 * sum(map(bool, faults.values())) <= len(faults) + 1:
        return first
    second = against(min(filter(faults.get, faults), key=faults.__getitem__))
    return min(first, second, key=lambda result: sum(map(_faults, result[1])))


def _faults(antenna: Antenna) -> int:
    """The ways in which it differs from the reference."""
    if not (timing := antenna.timing):
        return int(not antenna.source)
    return sum(
        map(bool, (timing.late, timing.drifting, timing.slips, antenna.offset, antenna.mirrored))
    )


def _rebased(
    own: AntennaMeasurement, theirs: AntennaMeasurement, burst_len: int
) -> AntennaMeasurement:
    """With lags and offset counted from the antenna of `theirs`."""
    others = dict(theirs.lags)
    lags = [(at + others[at], lag - others[at]) for at, lag in own.lags if at in others]
    offset = (own.offset or 0) - (theirs.offset or 0)
    if own.offset and theirs.offset and abs(offset) * burst_len < _SAME_TURN:
        offset = 0
    return replace(own, lags=lags, offset=offset)


def _place(antenna: Antenna, comparison: Comparison, reference_swapped: bool, start: int) -> None:
    preambles = antenna.preambles
    if comparison.lags:
        antenna.source, antenna.timing = "samples", _fit(comparison.lags, comparison.spread, start)
        antenna.offset = -comparison.offset if reference_swapped else comparison.offset
        antenna.mirrored = comparison.mirrored != reference_swapped and not preambles.bursts
    if not preambles.lags:
        return
    antenna.offset = preambles.offset or antenna.offset or 0.0
    # Preambles are surer beside echoes, but give whole samples, which hide a slow drift.
    if not (antenna.timing and antenna.timing.drifting):
        drift = antenna.timing.drift if antenna.timing and not comparison.spread else None
        antenna.source, antenna.timing = "preambles", _fit(list(preambles.lags), 0, start)
        if drift is not None and not antenna.timing.drifting:
            antenna.timing.drift = drift


def _fit(points: list[tuple[float, float]], spread: float, start: int) -> Timing:
    """A line with steps through the lags, which echoes may move by `spread` samples."""
    track = np.array(points, float)
    times, lags = track.T.copy()
    track[:, 0] += start
    least = _LEAST_LAG + spread
    if len(lags) < 3:
        return Timing(track, lags[0], abs(lags[0]) > least)
    if len(lags) >= _TO_SEE_JITTER and np.any(lags % 1):  # whole samples jitter with a drift too
        least += _JITTERS * np.median(np.abs(np.diff(lags, 2)))
    lags[1:-1] = np.median([lags[:-2], lags[1:-1], lags[2:]], 0)  # one stray point is no slip
    apart = np.maximum(np.diff(times), 1)
    slopes = sorted(np.diff(lags) / apart, key=abs)
    steps = np.diff(lags) - slopes[(len(slopes) - 1) // 2] * apart
    slipped = np.abs(steps) > least
    rises, falls = np.sum(steps[slipped] > 0), np.sum(steps[slipped] < 0)
    off_line = np.abs(lags - np.polyval(np.polyfit(times, lags, 1), times)).max()
    if abs(rises - falls) >= _STAIRS and off_line <= 1:
        slipped[:] = False
    elif rises and falls:  # to and fro by a sample or two is fading
        slipped &= np.abs(steps) > least + 2
    smooth = lags - np.concatenate([[0], np.cumsum(np.rint(steps) * slipped)])
    drift, first = np.polyfit(times, smooth, 1)
    scatter = np.std(smooth - first - drift * times)
    drifting = abs(drift) * np.ptp(times) > max(_LEAST_DRIFT + spread, _SURE * scatter)
    drift *= abs(drift) * np.ptp(times) > _SHOWN * scatter
    lag = first if drifting else np.median(smooth)
    slips = list(zip(track[1:, 0][slipped].tolist(), np.rint(steps[slipped]).tolist(), strict=True))
    return Timing(track, float(lag), abs(lag) > least, float(drift), drifting, slips)
