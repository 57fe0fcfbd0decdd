"""The NumPy backend: the way of a frame through scaling, the loop, an algorithm and demapping."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jedadmm._algorithms.turbo import turbo
from jedadmm._coding.decoder import PacketDecoder
from jedadmm._few_users import loop as few_users
from jedadmm._receiver.detection import Detection
from jedadmm._signal.frame import FrameFormat
from jedadmm._stages import constants as const
from jedadmm._stages.demap import demap, measured_costs
from jedadmm._stages.interference import interference_power, original_channel, users_power
from jedadmm._stages.joint import estimate_jointly
from jedadmm._stages.linear import mean_power
from jedadmm._stages.phase_model import radians
from jedadmm._stages.prior import level_costs
from jedadmm._stages.problem import Estimate, Problem, Settings, SideInformation
from jedadmm._stages.quality import Quality, checked_step, pilot_errors, user_errors

Reference = Callable[[Problem, Settings], Estimate]


def detect(
    fmt: FrameFormat,
    algorithm: Reference,
    settings: Settings,
    y: np.ndarray,
    side: SideInformation,
    out: Detection,
    quality: Quality,
    decoder: PacketDecoder | None = None,
) -> None:
    """Fill `quality`, and `out` with one leading axis, from y (frames, S, N, T).

    Frames that are `quality.settled` stay as they are. With a `decoder`, `turbo` takes the place of
    the algorithm.
    """
    open_slots = np.repeat(~quality.settled, y.shape[1])
    for array in (out.symbols, out.equalized, out.bits, out.llr, out.channel, out.noise_var):
        array[open_slots] = 0
    out.snr_db[open_slots] = out.inr_db[open_slots] = np.nan
    out.valid[open_slots] = False

    # Without the loop to share, frames are as independent as subcarriers, and are batched as such.
    size = y.shape[1] if settings.em_ep.iterations else max(1, (1 << 18) // math.prod(y.shape[2:]))
    y = y.reshape(-1, *y.shape[2:])
    for frame, start in enumerate(range(0, len(y), size)):
        part = y[start : start + size]
        usable = np.flatnonzero(_usable(part))
        if not usable.size or not open_slots[start]:
            continue
        samples = part[usable].astype(complex)
        p = pose(fmt, settings, samples, _of_frame(side, frame, usable))
        prior = None if side.prior is None else side.prior[frame, usable]
        if settings.em_ep.iterations:
            p = estimate_jointly(p, settings)
        if decoder and out.payload is not None and out.crc_ok is not None:
            valid = np.isin(np.arange(size), usable)
            estimate, prior, decoded = turbo(p, settings, fmt._constellation, decoder, valid)
            _, out.payload[frame], out.crc_ok[frame] = decoded
        else:
            estimate = algorithm(p, settings)
        if estimate.problem:
            p = replace(estimate.problem, noise=p.noise)
        slots = start + usable
        _write(fmt, settings, p, estimate, prior, mean_power(samples), out, frame, slots)
        _measure(p, estimate, out, slots, quality)


def settle(
    fmt: FrameFormat,
    settings: Settings,
    y: np.ndarray,
    side: SideInformation,
    out: Detection,
    quality: Quality,
) -> None:
    """The same for the frames that the loop for a few users takes, which become `settled`."""
    carriers = np.arange(y.shape[1])
    for frame, part in enumerate(y):
        if not _usable(part).all():
            continue
        samples, slots = part.astype(complex), frame * len(carriers) + carriers
        p = pose(fmt, settings, samples, _of_frame(side, frame, carriers))
        estimate = few_users.estimate(p, settings, side.windows)
        if estimate and (white := estimate.problem):
            _write(fmt, settings, white, estimate, None, mean_power(samples), out, frame, slots)
            _measure(white, estimate, out, slots, quality)
            quality.settled[frame] = True


def _usable(y: np.ndarray) -> np.ndarray:
    """Which subcarriers (S, N, T) are finite and not all zeros."""
    peak = np.maximum(np.abs(y.real), np.abs(y.imag)).max((1, 2))
    return (peak >= 2.0**-126) & (peak < 2.0**126)


def _of_frame(side: SideInformation, frame: int, carriers: np.ndarray) -> SideInformation:
    frequency = None if side.frequency is None else side.frequency[frame]
    prior = None if side.prior is None else side.prior[frame, carriers]
    return side._replace(frequency=frequency, prior=prior)


def pose(fmt: FrameFormat, settings: Settings, y: np.ndarray, side: SideInformation) -> Problem:
    """One frame y (S, N, T) at unit power. `side` is that frame's alone."""
    constellation = fmt._constellation
    gain, noise = np.sqrt(mean_power(y)), None
    if settings.noise_var is not None:
        noise = (settings.noise_var / gain**2).clip(const.NOISE_FLOOR, 1 / const.NOISE_FLOOR)
    yt, yd = np.split(y / gain, [fmt.pilot_len], axis=-1)
    pilots = fmt.pilots.astype(complex) / constellation.scale
    return Problem(
        yt,
        yd,
        gain=np.repeat(gain, y.shape[1], axis=1),
        pilots=pilots,
        xt=pilots,
        levels=constellation.levels,
        axes=constellation.axes,
        noise=noise,
        times=np.arange(fmt.frame_len, dtype=float) if side.times is None else side.times,
        frequency=np.zeros((fmt.users, 1)) if side.frequency is None else side.frequency[:, None],
        prior=None if side.prior is None else level_costs(constellation, side.prior),
    )


def _write(
    fmt: FrameFormat,
    settings: Settings,
    p: Problem,
    estimate: Estimate,
    prior: np.ndarray | None,
    received: np.ndarray,
    out: Detection,
    frame: int,
    slots: np.ndarray,
) -> None:
    """Demap, and scale back to the input, whose mean power is `received` (S, 1, 1)."""
    constellation = fmt._constellation
    noise = p.noise if estimate.noise is None else estimate.noise
    costs = measured_costs(p, estimate, noise) if estimate.costs is None else estimate.costs
    channel = estimate.channel * p.gain / constellation.scale
    if p.interference is not None:
        channel = original_channel(p, estimate.channel) * p.originals.gain / constellation.scale
    phase = estimate.phase or (p.belief and p.belief.phase)
    if phase and out.phase is not None and out.frequency_offset is not None:
        angle = radians(p, phase)
        channel *= np.exp(1j * angle[:, 0])
        out.phase[frame] = angle - angle[:, :1]
        out.frequency_offset[frame] = (p.frequency + phase.slope / (2 * np.pi))[:, 0]
    noise = np.mean(noise * p.gain**2, (1, 2))
    if settings.noise_var is not None:
        noise = np.full_like(noise, settings.noise_var)

    signal, interference = received[:, 0, 0] - noise, np.zeros_like(noise)
    if p.interference is not None:
        signal, interference = users_power(p, noise), interference_power(p)

    finite = np.isfinite(costs).all((0, 2, 3, 4)) & np.isfinite(channel).all((1, 2))
    finite &= np.isfinite(noise)
    if not finite.any():
        return
    slots, signal, interference, noise = (a[finite] for a in (slots, signal, interference, noise))
    llr = demap(constellation, costs[:, finite], None if prior is None else prior[finite])
    out.llr[slots] = llr
    out.bits[slots] = out.llr[slots] > 0
    out.symbols[slots] = constellation.modulate(out.bits[slots])
    out.equalized[slots] = estimate.equalized[finite] * np.conj(p.rotation) * constellation.scale
    out.channel[slots], out.noise_var[slots] = channel[finite], noise
    noise = np.maximum(noise, const.NOISE_FLOOR * (signal + noise))
    for array, power in (out.snr_db, signal), (out.inr_db, interference):
        array[slots] = 10 * np.log10(np.maximum(power / noise, const.MIN_RATIO))
    out.valid[slots] = True


def _measure(
    p: Problem, estimate: Estimate, out: Detection, slots: np.ndarray, quality: Quality
) -> None:
    noise, valid = p.noise if estimate.noise is None else estimate.noise, out.valid[slots]
    carriers, runs = quality.errors.shape[1], quality.errors.shape[-1] - 2
    (frame, carrier), step = np.divmod(slots, carriers), checked_step(carriers)
    errors = user_errors(p, estimate, noise, out.llr[slots], runs)
    quality.errors[frame[valid], carrier[valid]] = errors[valid]
    checked = valid & (carrier % step == 0)
    if checked.any():
        quality.pilots[frame[checked], carrier[checked] // step] = pilot_errors(p, estimate, noise)[
            checked
        ]
