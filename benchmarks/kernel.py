"""The native kernel against the same algorithm in TorchScript, and against the core's peak.

    ./run python benchmarks/kernel.py

JED-ADMM, Td = 512, 10 iterations, one thread. Our time is that of the whole `detect` call, with
bits and LLRs. TorchScript, in complex64, is timed both for the same work and for the iteration
alone, with the faster of two ways to do step 1. Each side has its fastest batch size. Run it on an
idle machine; it takes about three minutes.
"""

import itertools
import math
import os
import statistics
import timeit
from collections import defaultdict
from collections.abc import Callable
from functools import partial

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import torch

import jedadmm
from jedadmm import _kernel
from jedadmm._models import torchscript
from jedadmm._sweeps.tables import markdown_table

ITERATIONS, PENALTY, SNR_DB = 10, 3.0, 18
SIZES = [(4, 4), (8, 4), (16, 16), (32, 32), (64, 80)]


class TorchAdmm(torch.nn.Module):
    """Algorithm 2 for QPSK. Step 1 is one product, or two with `fold` off."""

    def __init__(self, fold: bool) -> None:
        super().__init__()
        self.fold, self.iterations, self.penalty = fold, ITERATIONS, PENALTY

    def forward(self, y: torch.Tensor, xt: torch.Tensor, noise_var: float) -> torch.Tensor:
        users, pilot_len = xt.shape
        eye, rho = torch.eye(users, dtype=y.dtype), self.penalty * noise_var
        yd = y[..., pilot_len:].contiguous()
        pilot_cross, pilot_gram = xt @ y[..., :pilot_len].mH, xt @ xt.mH + users * noise_var * eye
        yd_adjoint = yd.mH.resolve_conj()
        ht = torch.linalg.solve(pilot_gram, pilot_cross)
        x = torch.zeros(y.shape[0], users, yd.shape[-1], dtype=y.dtype)
        near, dual = x, x
        for _ in range(self.iterations):
            inverse = torch.linalg.inv(ht @ ht.mH + rho * eye)
            if self.fold:
                x = torch.cat([inverse @ ht, rho * inverse], -1) @ torch.cat([yd, near], -2)
            else:
                x = torch.baddbmm((inverse @ ht) @ yd, inverse, near, alpha=rho)
            total = x + dual
            z = torch.view_as_complex(torch.view_as_real(total).clamp(-(0.5**0.5), 0.5**0.5))
            dual = total - z
            near = z - dual
            ht = torch.linalg.solve(pilot_gram + x @ x.mH, pilot_cross + x @ yd_adjoint)
        return x


class TorchDetect(torch.nn.Module):
    """The rest of what `detect` does: scaling to unit power, and LLRs, bits and symbols."""

    def __init__(self, fold: bool) -> None:
        super().__init__()
        self.iterate = TorchAdmm(fold)

    def forward(self, y: torch.Tensor, xt: torch.Tensor, noise_var: float) -> list[torch.Tensor]:
        pairs = torch.view_as_real(y)
        scale = pairs.square().mean([1, 2, 3], keepdim=True).mul(2).rsqrt()
        x = self.iterate(torch.view_as_complex(pairs * scale), xt, noise_var)
        parts = torch.view_as_real(x)
        symbols = parts.sign() * 0.5**0.5
        variance = (parts - symbols).square().mean([2, 3], keepdim=True) * 4
        llr = (parts * (-(8**0.5) / variance)).clamp(-30, 30)
        return [x, symbols, llr, llr > 0]


def in_batches(detect: Callable[..., object], y, batch: int, *rest: object) -> None:
    for start in range(0, len(y), batch):
        detect(y[start : start + batch], *rest)


def fastest(calls: dict[tuple, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The best time by each key's first item. Calls take turns, so a slow spell hits them alike."""
    best = defaultdict(lambda: math.inf)
    for _ in range(rounds):
        for (name, *_), call in calls.items():
            best[name] = min(best[name], timeit.timeit(call, number=1))
    return best


def thread_gain(one: jedadmm.Receiver, two: jedadmm.Receiver, y: np.ndarray) -> float:
    """The median over pairs of calls. Best times would flatter one thread: on a shared machine,
    one core is undisturbed more often than two are."""
    times = [[timeit.timeit(partial(r.detect, y), number=1) for r in (one, two)] for _ in range(41)]
    return statistics.median(single / double for single, double in times)


def operations(antennas: int, users: int) -> float:
    """The real multiplications and additions that the kernel's long products do for each vector.

    The filter takes three real products for a complex one, and its first iteration has no
    feedback. The channel fit takes four, and half of the symbols' Gram matrix.
    """
    filtering = 6 * (ITERATIONS * antennas * users + (ITERATIONS - 1) * users**2)
    return filtering + 8 * ITERATIONS * (antennas * users + users**2 / 2)


def measure(antennas: int, users: int) -> list[str]:
    fmt = jedadmm.FrameFormat(users, 512)
    frames = max(8, 2048 // max(antennas, users) // (1 + users // 32))
    sent = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(antennas, users), SNR_DB, frames)
    admm = partial(jedadmm.Receiver, fmt, "jed-admm", ITERATIONS, PENALTY)
    told = admm(sent.noise_var, backend="native")
    ours = {"told": told, "blind": admm(None)}
    batches = {max(1, frames // share) for share in (1, 4, 16)}
    spin = partial(_kernel.spin, told.instruction_set, 2_000_000)
    calls = {("peak",): spin}
    for batch in batches:
        for name, receiver in ours.items():
            calls[name, batch] = partial(in_batches, receiver.detect, sent.y, batch)
    y, pilots = torch.from_numpy(sent.y), torch.from_numpy(fmt.pilots.copy())
    for fold in (False, True):
        modules = {
            name: torchscript.load(torchscript.export(kind(fold), {}))
            for name, kind in {"bare": TorchAdmm, "whole": TorchDetect}.items()
        }
        theirs = modules["bare"](y, pilots, sent.noise_var).numpy()
        assert np.mean(np.abs(theirs - told.detect(sent.y).equalized) ** 2) < 1e-4
        for batch, (name, module) in itertools.product(batches, modules.items()):
            calls[name, batch, fold] = partial(in_batches, module, y, batch, pilots, sent.noise_var)

    time = fastest(calls, rounds=12)
    theirs = time["whole"]
    flop = frames * fmt.data_len * operations(antennas, users)
    peak = spin() / time["peak"]
    return [
        f"{antennas}×{users}",
        f"{1e6 * time['told'] / frames:,.0f}",
        f"{1e6 * theirs / frames:,.0f}",
        f"{theirs / time['told']:.1f}",
        f"{time['bare'] / time['told']:.1f}",
        f"{theirs / time['blind']:.1f}",
        f"{flop / time['told'] / peak:.0%} of {peak / 1e9:.0f}",
        f"{thread_gain(told, admm(sent.noise_var, threads=2), np.tile(sent.y, (2, 1, 1))):.2f}",
    ]


def main() -> None:
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    print(f"{_kernel.chosen_instruction_set()}, torch {torch.__version__}\n")
    header = ["N×K", "Ours, µs a frame", "TorchScript, µs", "Ratio"]
    header += [
        "Against the iteration alone",
        "Noise not given",
        "Share of peak GFLOPS",
        "Two threads",
    ]
    print(markdown_table(header, [measure(*size) for size in SIZES]))


if __name__ == "__main__":
    main()
