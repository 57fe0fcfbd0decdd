"""Sionna's EP and K-best detectors as frame receivers, and the cases on which we meet them."""

import argparse
import timeit
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

import numpy as np
import torch
from sionna.phy.mimo import EPDetector, KBestDetector

import jedadmm

torch.set_num_threads(1)
torch.set_grad_enabled(False)


@dataclass(frozen=True)
class Case:
    """A link."""

    antennas: int
    users: int
    modulation: str
    snr_db: float
    rx_correlation: float = 0.0

    def __str__(self) -> str:
        modulation = self.modulation.upper().replace("QAM", "-QAM")
        correlation = f", correlation {self.rx_correlation}" if self.rx_correlation else ""
        return f"{self.antennas}×{self.users} {modulation}{correlation}, {self.snr_db:g} dB"

    @property
    def detectors(self) -> tuple[str, ...]:
        """Sionna's K-best refuses more users than antennas."""
        return ("EP", "K-best") if self.antennas >= self.users else ("EP",)

    def format(self, data_len: int = 512) -> jedadmm.FrameFormat:
        """The frame format, with K pilots."""
        return jedadmm.FrameFormat(self.users, data_len, self.modulation)

    def simulate(self, frames: int, seed: object, data_len: int = 512) -> jedadmm.SimulatedFrames:
        """Frames over this link."""
        channel = jedadmm.ChannelModel(
            self.antennas, self.users, rx_correlation=self.rx_correlation
        )
        return jedadmm.simulate_frames(self.format(data_len), channel, self.snr_db, frames, seed)


CASES = (
    Case(4, 4, "qpsk", 16),
    Case(16, 16, "qpsk", 12),
    Case(32, 32, "qpsk", 12),
    Case(32, 16, "qpsk", 8),
    Case(64, 80, "qpsk", 16),
    Case(16, 16, "16qam", 20),
    Case(16, 16, "qpsk", 20, rx_correlation=0.9),
)


def argument_parser(description: str) -> argparse.ArgumentParser:
    """The flags that both benchmarks take."""
    parser = argparse.ArgumentParser(description=description)
    rows = range(1, len(CASES) + 1)
    parser.add_argument("--rows", type=int, nargs="+", choices=rows, default=rows, help="(all)")
    parser.add_argument("--seed", type=int, default=0, help="(0)")
    return parser


def versions() -> str:
    """What is being compared."""
    receiver = jedadmm.Receiver(CASES[0].format())
    return (
        f"gr-jedadmm {jedadmm.__version__} ({receiver.instruction_set or receiver.backend}), "
        f"Sionna {version('sionna-no-rt')}, torch {torch.__version__}, one thread"
    )


class SionnaReceiver:
    """One of Sionna's detectors, told the noise variance and the channel's statistics.

    It estimates H from the pilots by LMMSE and adds the estimate's error to the noise covariance,
    or it is given the true H. Its output is hard bits, which cost it less than LLRs.

    Attributes:
        batch: received vectors in each call of the detector. Up to a frame's worth, they share
            one H, which Sionna then whitens and factorises only once.
    """

    def __init__(self, case: Case, detector: str) -> None:
        self.case, self.batch = case, 512 if case.users <= 16 else 32
        fmt = case.format()
        self._pilots, width = fmt.pilots, fmt.bits_per_symbol
        if detector == "EP":
            self._detector = EPDetector("bit", width, hard_out=True)
        else:
            self._detector = KBestDetector("bit", case.users, 64, "qam", width, hard_out=True)

    def tune(self) -> "SionnaReceiver":
        """Choose the fastest batch size, up to one whose calls are long enough to hide overhead."""
        costs: dict[int, float] = {}
        for self.batch in (8, 16, 32, 64, 128, 256, 512, 2048, 8192):
            sent = self.case.simulate(max(1, self.batch // 512), 0, min(self.batch, 512))
            seconds = min(timeit.repeat(partial(self.detect, sent), number=1, repeat=3))
            costs[self.batch] = seconds / self.batch
            if seconds > 0.25:
                break
        self.batch = min(costs, key=costs.__getitem__)
        return self

    def detect(self, sent: jedadmm.SimulatedFrames, true_channel: bool = False) -> np.ndarray:
        """The bits, in the shape of `sent.bits`."""
        pilot_len = self._pilots.shape[1]
        if true_channel:
            h, covariance = sent.channel, sent.noise_var * np.eye(self.case.antennas)
        else:
            h, covariance = self._estimate(sent.y[..., :pilot_len], sent.noise_var)
        y, h, covariance = (
            torch.from_numpy(np.ascontiguousarray(array, np.complex64))
            for array in (sent.y[..., pilot_len:].swapaxes(1, 2), h, covariance[None])
        )
        frames, length, _ = y.shape
        if self.batch <= length:
            calls = [(v, h[f, None]) for f in range(frames) for v in y[f].split(self.batch)]
        else:
            step = self.batch // length
            calls = [
                (vectors.flatten(0, 1), channels.repeat_interleave(length, 0))
                for vectors, channels in zip(y.split(step), h.split(step), strict=True)
            ]
        bits = torch.cat([self._detector(*call, covariance).to(torch.uint8) for call in calls])
        return bits.unflatten(0, (frames, length)).transpose(1, 2).flatten(2).numpy()

    def _estimate(self, received: np.ndarray, noise_var: float) -> tuple[np.ndarray, np.ndarray]:
        """The LMMSE channel for K orthogonal pilots, and the covariance of noise plus its error."""
        index = np.arange(self.case.antennas)
        correlation = self.case.rx_correlation ** np.abs(index - index[:, None])
        identity = np.eye(len(index))
        smoother = correlation @ np.linalg.inv(correlation + noise_var * identity)
        least_squares = received @ self._pilots.conj().T / self.case.users
        return smoother @ least_squares, noise_var * (identity + smoother)
