"""Reading one burst: its header, and then its payload, at a low or a high effort.

The low effort suits a flat channel and a quiet oscillator. The high one adds an equaliser for
echoes, noisier models of the phase, and rounds in which the decoder's beliefs serve as pilots.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jedadmm._packets import header as headers
from jedadmm._packets.header import Header
from jedadmm._packets.layout import PREAMBLE, Layout, layout
from jedadmm._packets.pulse import SEGMENT, Sync
from jedadmm._packets.steps import Decode, Steps
from jedadmm._packets.track import Track, blank_rows

_MAX_TAPS = 24  # of the equaliser, over all antennas: a header cannot train more
_MAX_REACH = 4
_PHASE_MODELS = 3
_FIRST_WINDOW = 24  # segments over which QPSK bears an unknown clock
_SETTLED = 0.1  # a step in timing, in symbols, over the noise's deviation
_STEPS = 3  # of demodulation before the decoder is tried, unless it is sure to pass sooner
_FEEDBACK_ROUNDS = 3
# A track's information beyond the code's rate R, as a share of 1 − R: this much is worth decoding,
# and this much is ample.
_WORTH_DECODING, _AMPLE = 0.0, 0.5
_NOISY = 0.1  # a variance at which wrong decisions have blurred the phase
# A clear preamble whose header fails may be two, with carriers too close to resolve. Listening this
# many cycles a symbol to one side favours one of them.
_ASIDE = 0.006
_HEADER_SIGNS = 1 - 2 * headers.SCRAMBLER.astype(np.float32)


class Plan(NamedTuple):
    """What a header tells of its burst."""

    layout: Layout
    rows: np.ndarray
    decode: Decode


@dataclass(eq=False)
class Burst:
    """A burst whose header has been read.

    Attributes:
        head: the track of its preamble and header.
        start, end: about where its symbols lie, in samples.
        track: of all of it, once its payload has passed.
        effort: that of its next try: 0, 1, or 2 if nothing is left to try on these samples.
        stale: whether a burst that overlaps it has been cancelled since it was.
        energy: what cancelling it took from an antenna.
    """

    header: Header
    plan: Plan
    head: Track
    start: float
    end: float
    track: Track | None = None
    payload: bytes = b""
    effort: int = 0
    tries: int = 0
    stale: bool = False
    energy: float = 0.0


class Reader:
    """Reads bursts from the samples of `steps`, and counts the segments that it `worked` on."""

    def __init__(self, steps: Steps) -> None:
        antennas = len(steps.y)
        self.worked = 0
        self._steps = steps
        self._reach = min(max(_MAX_TAPS // antennas - 1, 0) // 2, _MAX_REACH)
        # In noise, the preamble's measure has a mean and a variance of about N.
        self.least_height = antennas + 3 * math.sqrt(antennas) + 12
        self._plan = functools.lru_cache(128)(functools.partial(_plan, steps))

    def header(self, sync: Sync) -> Burst | None:
        """The burst near a candidate of the search, if there is one and its header passes."""
        height, frequency = self._steps.acquire(sync)
        self.worked += 2
        if height < self.least_height:
            return None
        tries = [(0, 1, 0.0), (self._reach, _PHASE_MODELS, 0.0)]
        if height > (self.least_height + len(PREAMBLE)) / 2:
            tries += [(0, 1, -_ASIDE), (0, 1, _ASIDE)]
        for reach, models, aside in tries:
            track = Track(Sync(sync.start, frequency + aside / self._steps.oversampling))
            for _ in range(2):
                self._demodulate(track, track.segments, reach, models)
                if header := headers.parse(self._steps.viterbi(track.llr * _HEADER_SIGNS)):
                    plan, start = self._plan(header), track.sync.start
                    end = start + plan.layout.length * self._steps.oversampling
                    return Burst(header, plan, track, start, end)
        return None

    def payload(self, burst: Burst) -> bool:
        """Try to decode a burst at its effort. If it passes, it gets its payload and its track."""
        shape, rows, decode = burst.plan
        track = Track(burst.head.sync, rows, shape.constellation, shape.code.coded_bits)
        track.continue_from(burst.head)
        settings = (self._reach, _PHASE_MODELS) if burst.effort else (0, 1)
        rate = shape.code.code_rate
        self._grow(track, *settings)
        for _ in range(_STEPS):
            self._demodulate(track, track.segments, *settings)
            if track.information > rate + _AMPLE * (1 - rate):
                break
        for rounds_left in range(_FEEDBACK_ROUNDS, -1, -1):
            if not track.information > rate + _WORTH_DECODING * (1 - rate):
                break
            self.worked += track.segments
            posterior, payload = decode(track.llr)
            self._steps.give(track, posterior)
            if payload is not None:
                if track.noise > _NOISY:
                    self._demodulate(track, track.segments, *settings)
                burst.payload, burst.track = payload, track
                return True
            if rounds_left:
                self._demodulate(track, track.segments, *settings)
        return False

    def _grow(self, track: Track, reach: int, models: int) -> None:
        """Settle the timing on ever more of a burst, short of all of it."""
        is_dense = track.constellation.bits_per_symbol > 2
        window = track.seen if is_dense else _FIRST_WINDOW
        while window < track.segments:
            for _ in range(_STEPS):
                before = track.sync
                self._demodulate(track, window, reach, models)
                moved = abs(track.sync.start - before.start) / self._steps.oversampling
                moved += abs(track.sync.clock - before.clock) * window * SEGMENT
                if moved < _SETTLED * math.sqrt(track.noise):
                    break
            window *= 2

    def _demodulate(self, track: Track, segments: int, reach: int, models: int) -> None:
        self.worked += segments * (1 + reach)
        self._steps.demodulate(track, segments, reach, models)


def _plan(steps: Steps, header: Header) -> Plan:
    shape = layout(header)
    rows = blank_rows(shape.known_symbols(header), shape.data)
    return Plan(shape, rows, steps.decoder(shape.code, header.sender))
