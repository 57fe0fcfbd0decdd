"""Simulated recordings, written as SigMF."""

import hashlib
import logging
import tarfile
import time
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from jedadmm import __version__
from jedadmm._coding.segmentation import NUMBERS, OVERHEAD, split
from jedadmm._radio.link import ClockError, Modulator, to_streams
from jedadmm._recordings.datatypes import Datatype, sigmf_files
from jedadmm._recordings.description import Signal
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.formats import bits_shape

_log = logging.getLogger("jedadmm")
_BATCH_VALUES = 1 << 19
_PIECE_VALUES = 1 << 22  # on all streams; at least a batch
TAIL = 64  # samples of silence that let the end of the last burst through the interpolators
_HEADROOM = 1.5  # full scale of integer samples, over the first frames' peak


def sent_data(
    signal: Signal, antennas: int, frames: int, seed: int, gap: int
) -> Iterator[dict[str, np.ndarray]]:
    """Batches of random "bits" (F, [S,] K, bits); with a code, "payload" and "pdus" (F, K, bytes).

    Each packet carries one PDU, unless it is too short for any.
    """
    fmt, rng = signal.fmt, np.random.default_rng([seed, 1])
    batch = max(1, _BATCH_VALUES // (max(antennas, fmt.users) * (signal.frame_samples + gap)))
    for done in range(0, frames, batch):
        count = min(batch, frames - done)
        if fmt.payload_len is None:
            yield {"bits": rng.integers(0, 2, (count, *bits_shape(fmt)), np.uint8)}
            continue
        payload = rng.integers(0, 256, (count, fmt.users, fmt.payload_len), np.uint8)
        pdus = payload[..., OVERHEAD:].copy()
        for frame, user in np.ndindex(pdus.shape[:2]) if pdus.size else ():
            data = pdus[frame, user].tobytes()
            [whole] = split(data, fmt.payload_len, seed % NUMBERS, done + frame)
            payload[frame, user] = np.frombuffer(whole, np.uint8)
        yield {"bits": fmt.encode(payload), "payload": payload, "pdus": pdus}


def received_samples(
    signal: Signal,
    batches: Iterable[np.ndarray],
    channel: ChannelStream,
    gap: int,
    clock_error: float,
    tail: int,
) -> Iterator[np.ndarray]:
    """What the antennas get (time, N) when each batch of bits is sent, in bounded pieces.

    A waveform ends with `tail` samples of silence.
    """
    fmt = signal.fmt
    piece_len = max(1, _PIECE_VALUES // max(channel.antennas, fmt.users))
    modulate = Modulator(signal.waveform) if signal.waveform else None
    resample = ClockError(clock_error, fmt.users) if clock_error else None

    def propagate(x: np.ndarray) -> Iterator[np.ndarray]:
        x = resample(x) if resample else x
        for start in range(0, len(x), piece_len):
            yield channel.process(x[start : start + piece_len].T).T

    def silence(samples: int) -> Iterator[np.ndarray]:
        most = _PIECE_VALUES // fmt.users
        for start in range(0, samples, most):
            yield from propagate(np.zeros((min(most, samples - start), fmt.users), np.complex64))

    for bits in batches:
        frames = to_streams(fmt, fmt.frame(fmt.modulate(bits)))
        if not modulate:
            yield from propagate(frames.reshape(fmt.users, -1).T)
        elif gap * fmt.users <= _PIECE_VALUES:
            yield from propagate(modulate(frames, gap))
        else:  # so long a gap leaves one frame in each batch
            yield from propagate(modulate(frames))
            yield from silence(gap)
    if modulate:
        yield from silence(tail)


def integer_gain(first_pieces: Iterable[np.ndarray]) -> float:
    """The gain that fits samples like these into an integer type, with some headroom."""
    parts = (np.ascontiguousarray(piece).view(np.float32) for piece in first_pieces)
    return 1 / (_HEADROOM * max(float(np.abs(part).max()) for part in parts) or 1.0)


def write_samples(
    pieces: Iterable[np.ndarray], datatype: Datatype, gain: float, file: IO[bytes]
) -> tuple[int, str]:
    """Write interleaved channels, integers times `gain`; return the samples and the SHA-512."""
    digest, count, clipped = hashlib.sha512(), 0, 0
    for piece in pieces:
        parts = np.ascontiguousarray(piece).view(np.float32)
        if datatype.is_integer:
            parts = parts * np.float32(gain)
            clipped += int((np.abs(parts) > 1).sum())
        data = datatype.encode(parts.view(np.complex64))
        digest.update(data)
        file.write(data)
        count += len(piece)
    if clipped:
        _log.warning(f"{clipped:,} values were clipped to fit {datatype.name}")
    return count, digest.hexdigest()


def metadata(fields: dict[str, Any], samples: int) -> bytes:
    """A valid .sigmf-meta file with these global fields. Its annotation shows a later cut."""
    recorder = {"core:recorder": f"gr-jedadmm {__version__}"}
    meta = sigmf_files().SigMFFile(global_info={**fields, **recorder})
    meta.add_capture(0)
    meta.add_annotation(0, samples, {"core:label": "simulated frames"})
    meta.validate()
    return f"{meta.dumps()}\n".encode()


def write_archive(target: IO[bytes], name: str, files: dict[str, IO[bytes]]) -> None:
    """Pack the files just written, by suffix. With the metadata first, a cut-off copy is of use."""
    with tarfile.open(fileobj=target, mode="w", format=tarfile.PAX_FORMAT) as archive:
        for suffix, file in files.items():
            entry = tarfile.TarInfo(f"{name}/{name}{suffix}")
            entry.size, entry.mtime = file.tell(), int(time.time())
            file.seek(0)
            archive.addfile(entry, file)
