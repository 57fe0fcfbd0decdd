"""Whole transmitters and receivers on NumPy arrays, as the blocks build them from stock parts."""

from collections.abc import Iterable, Iterator

import numpy as np

from jedadmm._radio.samples import FREQUENCIES, PHASES, Filter, Interpolator, wiener_taps
from jedadmm._radio.synchronizer import FoundFrame, Synchronizer
from jedadmm._radio.waveform import Waveform
from jedadmm._signal.formats import Format, frame_items
from jedadmm._warnings import Warn

_TAKE_VALUES = 1 << 20


def to_streams(fmt: Format, frames: np.ndarray, width: int = 1) -> np.ndarray:
    """Reorder the library's (F, [S,] rows, time × width) as the blocks' (rows, F, items).

    Those run one OFDM symbol after another, with the `width` bits of a symbol side by side. A
    grid's data has no S axis, and is in that order already.
    """
    return in_stream_order(fmt, frames, width).reshape(frames.shape[-2], len(frames), -1)


def in_stream_order(fmt: Format, frames: np.ndarray, width: int) -> np.ndarray:
    """`to_streams` as a view, (rows, F, time, S, width)."""
    carriers = (fmt.subcarriers or 1) if frames.ndim > 3 else 1
    by_symbol = frames.reshape(len(frames), carriers, frames.shape[-2], -1, width)
    return by_symbol.transpose(2, 0, 3, 1, 4)


def from_streams(fmt: Format, streams: np.ndarray) -> np.ndarray:
    """The inverse of `to_streams`, for whole frames."""
    frames = streams.reshape(*streams.shape[:2], -1, fmt.subcarriers or 1).transpose(1, 3, 0, 2)
    return frames if fmt.subcarriers else frames[:, 0]


class Modulator:
    """Frames in, samples out."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, self._sent = waveform, 0
        self._shape = Filter(waveform.taps, waveform.fmt.users)

    def __call__(self, frames: np.ndarray, gap: int = 0) -> np.ndarray:
        """The samples (time, K) of frames (K, F, items), each with `gap` silent ones after it."""
        waveform, (users, count, _) = self._waveform, frames.shape
        bursts = waveform.assemble(waveform.modulate(frames), self._sent + np.arange(count))
        self._sent += count
        samples = np.zeros((count, waveform.burst_len + gap, users), np.complex64)
        samples[:, : waveform.burst_len : waveform.oversampling] = bursts.transpose(1, 2, 0)
        return self._shape(samples.reshape(-1, users))


class Demodulator:
    """Samples in, frames out.

    Attributes:
        synchronizer: has the counts of what was found.
    """

    def __init__(self, waveform: Waveform, antennas: int, warn: Warn | None = None) -> None:
        self._waveform, self._antennas = waveform, antennas
        self.synchronizer = Synchronizer(waveform, antennas, warn)

    def __call__(
        self, pieces: Iterable[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, list[FoundFrame]]]:
        """Turn a whole stream, in pieces (time, N), into batches of frames (N, F, items)."""
        for piece in pieces:
            self.synchronizer.feed(piece)
            yield from self._batches()
        self.synchronizer.finish()
        yield from self._batches()

    def _batches(self) -> Iterator[tuple[np.ndarray, list[FoundFrame]]]:
        most = max(1, _TAKE_VALUES // (self._antennas * frame_items(self._waveform.fmt)))
        while self.synchronizer.waiting:
            yield self.synchronizer.take(most)


class ClockError:
    """Resamples a stream (time, streams) as a clock would that is fast by the share `error`."""

    def __init__(self, error: float, streams: int) -> None:
        taps = wiener_taps((FREQUENCIES < 0.43) + 1e-6, reach=16, phases=PHASES)
        self._interpolate = Interpolator(taps, step=1)
        self._advance = Interpolator.RUN / (1 + error)
        self._held = np.zeros((self._interpolate.reach, streams), np.complex64)
        self._position = float(len(self._held))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        held, reach = np.concatenate([self._held, samples]), self._interpolate.reach
        runs = max(0, int((len(held) - reach - 2 - self._position) // self._advance))
        starts = self._position + self._advance * np.arange(runs)
        resampled = self._interpolate(np.ascontiguousarray(held), starts) if runs else held[:0]
        following = self._position + self._advance * runs
        used = int(following) - reach
        self._held, self._position = held[used:], following - used
        return resampled.reshape(-1, held.shape[1])
