"""What an interferer sends, as a function of time."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from jedadmm._signal.channels import ChannelModel, complex_normal
from jedadmm._signal.constellation import MODULATIONS, Constellation
from jedadmm._signal.formats import Format
from jedadmm._signal.interferer import Interferer
from jedadmm._signal.paths import phasor

_PIECE = 4096  # the samples that are computed, or the values that are drawn, at once
_ROLLOFF = 0.35
_PULSE_REACH = 6  # symbols on each side
_PULSE_PHASES = 1024  # for each symbol


def child_seed(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    """The descendant `key` of `seed`; unlike `spawn`, the same each time it is asked for."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))


def amplitude(interferer: Interferer, fmt: Format, channel: ChannelModel) -> float:
    """The factor on a signal and a channel of unit power that gives the interferer its power."""
    users_power = fmt._constellation.energy * float(np.mean(channel._gains**2))
    return math.sqrt(users_power * 10 ** (interferer.power_db / 10))


class _Sequence:
    """An endless random sequence that can be read at any place."""

    def __init__(
        self, seed: np.random.SeedSequence, draw: Callable[[np.random.Generator], np.ndarray]
    ) -> None:
        self._seed, self._draw = seed, draw
        self._pages: dict[int, np.ndarray] = {}

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        first, last = int(index.min()) // _PIECE, int(index.max()) // _PIECE
        self._pages = {page: self._page(page) for page in range(first, last + 1)}
        return np.concatenate(list(self._pages.values()))[index - first * _PIECE]

    def _page(self, page: int) -> np.ndarray:
        if page in self._pages:
            return self._pages[page]
        return self._draw(np.random.default_rng(child_seed(self._seed, page)))


class InterferenceSource:
    """An interferer's signal, of unit power while it is on.

    A step is one sample, or one OFDM symbol on `carriers` subcarriers. The signal is computed in
    pieces on a fixed grid, so a sample does not depend on which others are asked for.

    Args:
        interferer: what to send; its power is left to the caller.
        fmt: gives the constellation of "qam", and the period of bursts.
        seed: of all that is random.
        carriers: S where the streams hold subcarriers, else 1.
        block_len: the steps from one draw of the frequency to the next.
        waveform: whether the streams hold waveforms, not symbols.

    Attributes:
        duty: the exact share of the time for which it is on.
    """

    def __init__(
        self,
        interferer: Interferer,
        fmt: Format,
        seed: np.random.SeedSequence,
        carriers: int,
        block_len: int,
        waveform: bool = False,
    ) -> None:
        self._interferer, self._carriers, self._block_len = interferer, carriers, block_len
        self._tone = interferer.kind == "tone"
        self._bandwidth = 0.0 if self._tone else interferer.bandwidth
        self._width = max(1, round(self._bandwidth * carriers))  # in subcarriers
        self._range = (1 - self._bandwidth) / (2 if waveform else 1)  # of the centre
        self._period = fmt.frame_len * (fmt.subcarriers or 1) // carriers
        self._on_steps = max(1, round((interferer.duty or 1) * self._period))
        self.duty = self._on_steps / self._period
        self._symbols = _Sequence(child_seed(seed, 0), _alphabet(interferer.kind, fmt))
        self._centres = _Sequence(child_seed(seed, 1), lambda rng: rng.random(_PIECE) - 0.5)
        self._onsets = _Sequence(child_seed(seed, 2), lambda rng: rng.random(_PIECE))
        self._piece_steps = max(1, _PIECE // carriers)
        self._latest = -1, np.empty(0, np.complex64)

    def samples(self, start: int, count: int) -> np.ndarray:
        """The `count` samples from number `start` on, complex64; subcarriers run fastest."""
        size = self._piece_steps * self._carriers
        numbers = range(start // size, (start + count) // size + 1)
        return np.concatenate([self._piece(number) for number in numbers])[start % size :][:count]

    def spectrum(self, blocks: np.ndarray) -> np.ndarray:
        """Its power on each subcarrier (blocks, S), which is 1 on average."""
        lowest = (self._centre(blocks) + 0.5) * self._carriers - self._width / 2
        lowest = np.clip(np.floor(lowest + 0.5), 0, self._carriers - self._width)
        place = np.arange(self._carriers) - lowest[:, None]
        return ((place >= 0) & (place < self._width)) * (self._carriers / self._width)

    def _centre(self, blocks: np.ndarray) -> np.ndarray:
        if self._interferer.frequency is None:
            return self._range * self._centres[blocks]
        return np.full(len(blocks), self._interferer.frequency)

    def _piece(self, number: int) -> np.ndarray:
        if number != self._latest[0]:
            steps = number * self._piece_steps + np.arange(self._piece_steps)
            blocks = steps // self._block_len
            signal = self._baseband(steps) * np.sqrt(self.spectrum(blocks))
            if self._tone or self._carriers == 1:
                # Off the middle of its subcarrier, a tone turns from one OFDM symbol to the next.
                cycles = self._centre(blocks) * self._carriers - (self._carriers - 1) / 2
                signal = signal * phasor(cycles * steps)[:, None]
            signal *= self._is_on(steps)[:, None]
            self._latest = number, signal.astype(np.complex64).ravel()
        return self._latest[1]

    def _baseband(self, steps: np.ndarray) -> np.ndarray:
        """The signal (steps, S) before it is moved to its place in the band."""
        if self._tone:
            return np.ones((len(steps), 1))
        if self._carriers > 1 or self._bandwidth == 1:
            return self._symbols[steps[:, None] * self._carriers + np.arange(self._carriers)]
        phases = (steps * (self._bandwidth * _PULSE_PHASES)).astype(np.int64)
        symbol, phase = np.divmod(phases, _PULSE_PHASES)
        nearby = self._symbols[symbol[:, None] + np.arange(2 * _PULSE_REACH)]
        return np.sum(nearby * _pulse()[phase], axis=1, keepdims=True)

    def _is_on(self, steps: np.ndarray) -> np.ndarray:
        period, place = np.divmod(steps, self._period)
        onset = np.floor(self._onsets[period] * (self._period - self._on_steps + 1))
        return (place >= onset) & (place < onset + self._on_steps)


def _alphabet(kind: str, fmt: Format) -> Callable[[np.random.Generator], np.ndarray]:
    """A function that draws independent symbols of unit energy."""
    if kind != "qam" and kind not in MODULATIONS:
        return lambda rng: complex_normal(rng, (_PIECE,))
    constellation = fmt._constellation if kind == "qam" else Constellation(kind)
    points = constellation.points / np.float32(math.sqrt(constellation.energy))
    return lambda rng: rng.choice(points, _PIECE)


@cache
def _pulse() -> np.ndarray:
    """A root-raised-cosine pulse of unit energy, by phase and by symbol."""
    time = np.arange(_PULSE_PHASES)[:, None] / _PULSE_PHASES
    time = time + _PULSE_REACH - 1 - np.arange(2 * _PULSE_REACH)
    # The usual quotient, written with sinc functions so that no time divides by zero.
    edges = sum(
        np.sinc(_ROLLOFF * time + quarter) * np.cos(np.pi * (time + quarter))
        for quarter in (-0.25, 0.25)
    )
    return (1 - _ROLLOFF) * np.sinc((1 - _ROLLOFF) * time) + _ROLLOFF * edges
