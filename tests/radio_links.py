"""Simulated radio links for the tests of synchronisation."""

from dataclasses import dataclass

import numpy as np

import jedadmm
from jedadmm._radio.link import ClockError, Demodulator, Modulator, from_streams, to_streams
from jedadmm._radio.ofdm import Ofdm
from jedadmm._radio.single_carrier import SingleCarrier
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.channels import complex_normal

KINDS = ("single-carrier", "ofdm")


def waveform(kind, users=4, data_len=None, modulation="qpsk", **options):
    if kind == "ofdm":
        subcarriers = options.pop("subcarriers", 48)
        fmt = jedadmm.FrameFormat(users, data_len or 24, modulation, subcarriers=subcarriers)
        return Ofdm(fmt, **options)
    return SingleCarrier(jedadmm.FrameFormat(users, data_len or 512, modulation), **options)


def random_bits(fmt, frames, seed=0):
    """(F, [S,] K, bits)."""
    shape = frames, *filter(None, [fmt.subcarriers]), fmt.users, fmt.data_len * fmt.bits_per_symbol
    return np.random.default_rng(seed).integers(0, 2, shape, np.uint8)


def transmit(wave, bits, gap=0):
    """The samples (time, K)."""
    return Modulator(wave)(to_streams(wave.fmt, wave.fmt.frame(wave.fmt.modulate(bits))), gap)


def noise(shape, seed=0):
    return complex_normal(np.random.default_rng(seed), shape)


def propagate(
    wave, x, antennas=8, snr_db=20, start=0, ppm=0, seed=0, model="rayleigh", tail=200, **options
):
    """What the antennas get (time, N): `start` samples of noise, the signal, and `tail` more."""
    x = np.pad(x, ((start, tail), (0, 0)))
    if ppm:
        x = ClockError(ppm * 1e-6, x.shape[1])(x)
    powers = options.pop("user_power_db", 0)
    channel = jedadmm.ChannelModel(antennas, wave.fmt.users, model, user_power_db=powers)
    stream = ChannelStream(wave.fmt, channel, snr_db, seed, **{"coherence_len": 0, **options})
    return np.ascontiguousarray(stream.process(x.T).T)


def sent(kind, frames, gap=0, **options):
    """A waveform, random bits, and their samples."""
    wave = waveform(kind, **options)
    bits = random_bits(wave.fmt, frames)
    return wave, bits, transmit(wave, bits, gap)


def impaired(y, lags=(), swapped=(), offsets=(), slips=()):
    """What a faulty array makes of `y`, which should begin and end in noise.

    `lags` and `offsets` map antennas to samples and to cycles per sample. `slips` lists (antenna,
    sample, the number of samples repeated there, or lost if negative).
    """
    y, time = y.copy(), np.arange(len(y))
    for antenna, lag in dict(lags).items():
        y[:, antenna] = np.roll(y[:, antenna], lag)
    for antenna, at, count in slips:
        y[at:, antenna] = np.roll(y[:, antenna], count)[at:]
    for antenna, offset in dict(offsets).items():
        y[:, antenna] *= np.exp(2j * np.pi * offset * time)
    y[:, list(swapped)] = 1j * y[:, list(swapped)].conj()
    return y


@dataclass
class Reception:
    y: np.ndarray  # (F, [S,] N, Tt + Td)
    found: list
    synchronizer: object
    log: list
    wave: object

    @property
    def good(self):
        """The numbers of the frames that were received."""
        return [frame.frame for frame in self.found if frame.sample is not None]

    @property
    def lost(self):
        return [frame.frame for frame in self.found if frame.sample is None]

    def residuals_db(self, bits):
        """For each frame received, what a channel with the users' offsets leaves unexplained."""
        wave, fmt = self.wave, self.wave.fmt
        found = [frame for frame in self.found if frame.sample is not None]
        turns = np.array([frame.user_offsets for frame in found])[..., None] * wave.step_starts
        drift = np.exp(2j * np.pi * turns * wave.oversampling)
        x = fmt.frame(fmt.modulate(bits[self.good])) * (
            drift[:, None] if fmt.subcarriers else drift
        )
        y = self.y[[frame.sample is not None for frame in self.found]]
        left = abs(y - y @ np.linalg.pinv(x) @ x).reshape(len(y), -1) ** 2
        return 10 * np.log10(left.mean(1) * fmt.frame_len / fmt.data_len)

    def errors(self, fmt, bits, **options):
        """The wrong bits in each frame that was received."""
        rows = [frame.sample is not None for frame in self.found]
        wrong = jedadmm.Receiver(fmt, **options).detect(self.y[rows]).bits != bits[self.good]
        return wrong.reshape(len(wrong), -1).sum(1)


def receive(wave, samples, piece=1 << 16):
    log = []
    demodulate = Demodulator(wave, samples.shape[1], lambda _, message: log.append(message))
    batches = list(demodulate(samples[i : i + piece] for i in range(0, len(samples), piece)))
    y = np.concatenate([from_streams(wave.fmt, b[0]) for b in batches]) if batches else np.zeros(0)
    found = [frame for _, frames in batches for frame in frames]
    return Reception(y, found, demodulate.synchronizer, log, wave)
