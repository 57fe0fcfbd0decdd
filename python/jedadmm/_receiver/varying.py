"""Detects frames whose channel varies: scales them, runs `_varying`, and fills a `Detection`."""

from typing import NamedTuple

import numpy as np

from jedadmm._receiver.decoding import FrameDecoder
from jedadmm._receiver.detection import Detection, allocate
from jedadmm._receiver.plan import plan_varying
from jedadmm._signal.formats import Format
from jedadmm._signal.grid import ResourceGrid
from jedadmm._stages import constants as stage
from jedadmm._stages.problem import Settings
from jedadmm._varying import constants as const
from jedadmm._varying.across import estimate_across
from jedadmm._varying.along import estimate_along
from jedadmm._varying.ambiguity import pilot_period
from jedadmm._varying.feedback import decode_frames
from jedadmm._varying.frames import Frames, Samples
from jedadmm._varying.layout import Layout, Pattern, across_carriers, along_time
from jedadmm._varying.loop import Passes, Work
from jedadmm._varying.native import NativeSteps
from jedadmm._varying.numpy_steps import NumpySteps
from jedadmm._varying.readout import Readout, read_out
from jedadmm._varying.tiles import Decisions, Steps
from jedadmm._varying.verdict import heard_users, judge


class Options(NamedTuple):
    """A receiver's choices."""

    paths: int  # of the tree search
    across: Passes | None  # on a grid; None for the channel from the pilots alone
    along: Passes  # on a tracked frame
    feedback_rounds: int
    noise_var: float | None
    track_phase: bool


def choose_options(
    fmt: Format, settings: Settings, joint: bool, effort: int, iterations: int | None
) -> Options:
    """For `auto` if `joint`, and else for the pilots-only baseline."""
    paths, across, along = plan_varying(fmt.users, effort, iterations)
    rounds, noise_var = settings.feedback_rounds * joint, settings.noise_var
    return Options(paths, across if joint else None, along, rounds, noise_var, settings.track_phase)


def choose_steps(fmt: Format, instruction_set: str | None, threads: int) -> Steps:
    """The kernel's, or without an instruction set NumPy's."""
    if instruction_set:
        return NativeSteps(fmt._constellation, instruction_set, threads)
    return NumpySteps(fmt._constellation)


class Places(NamedTuple):
    """Where a frame's elements lie."""

    times: np.ndarray  # (T,), in symbol periods from the first
    carriers: np.ndarray  # (S,), the rising bins of the FFT


class _Known(NamedTuple):
    """The radians by which each user's channel is known to turn."""

    phase: np.ndarray | None  # (F, K, T)
    ramp: np.ndarray | None  # (F, S, K)

    def rotation(self) -> np.ndarray | None:
        """The factor (F, S or 1, K, T or 1)."""
        if self.phase is None and self.ramp is None:
            return None
        over_time = 0 if self.phase is None else self.phase[:, None]
        over_carriers = 0 if self.ramp is None else self.ramp[..., None]
        return np.exp(1j * (over_time + over_carriers)).astype(np.complex64)


class VaryingDetector:
    """For one format, which must not change. No call depends on an earlier one."""

    def __init__(
        self, fmt: Format, options: Options, steps: Steps, decoder: FrameDecoder | None
    ) -> None:
        self._fmt, self._options, self._decoder = fmt, options, decoder
        self._work, self._pattern = Work(steps, fmt._constellation, options.paths), _pattern(fmt)
        self._layouts: dict[tuple[str, bytes], Layout] = {}
        self._period: float | None = None

    def across_carriers(
        self,
        y: np.ndarray,
        places: Places,
        phase: np.ndarray | None,
        ramp: np.ndarray | None = None,
    ) -> Detection:
        """Detect frames (F, S, N, T) with a channel that is smooth over the subcarriers.

        `phase` (F, K, T) and `ramp` (F, S, K) are each user's radians, as far as they are known.
        """
        return self._detect(y, places, _Known(phase, ramp), across=True)

    def along_time(self, y: np.ndarray, places: Places, phase: np.ndarray | None) -> Detection:
        """The same, but each subcarrier's channel is followed by itself, from its pilots."""
        return self._detect(y, places, _Known(phase, None), across=False)

    def _detect(self, y: np.ndarray, places: Places, known: _Known, across: bool) -> Detection:
        fmt, (count, carriers, antennas, length) = self._fmt, y.shape
        lead = (count, carriers) if fmt.subcarriers else (count,)
        out = allocate(fmt, lead, antennas, self._options.track_phase)
        step = max(1, const.BATCH_VALUES // (carriers * length * max(antennas, fmt.users)))
        for start in range(0, count, step):
            some = slice(start, start + step)
            part = Detection(**{name: a[some] for name, a in vars(out).items() if a is not None})
            own = _Known(*(None if angles is None else angles[some] for angles in known))
            self._fill(part, y[some], places, own, across)
        if known.ramp is not None:
            out.channel[...] *= np.exp(1j * known.ramp[:, :, None])
        return out

    def _fill(
        self, out: Detection, y: np.ndarray, places: Places, known: _Known, across: bool
    ) -> None:
        options, phase = self._options, known.phase
        scaled, power, scale = _scaled(y)
        noise = None if options.noise_var is None else options.noise_var / scale**2
        samples = Samples(scaled, power > 0, noise, known.rotation())
        frames, too_fast = self._estimate(samples, places, across)
        found = read_out(frames, across, options.track_phase)
        heard = heard_users(found.powers)
        if self._decoder and out.payload is not None and out.crc_ok is not None:
            rounds = options.feedback_rounds
            decisions, decoded = decode_frames(frames, self._decoder.decode_llr, rounds, heard)
            out.crc_ok[...] = decoded.crc_ok
            out.payload[...] = decoded.payload * decoded.crc_ok[..., None]
        else:
            decisions = frames.decisions()

        valid = (power > 0) & (found.noise > 0)
        self._write_symbols(out, decisions, valid)
        self._write_carriers(out, found, valid, power, scale)
        constellation, times = self._fmt._constellation, self._pattern.data % self._fmt.frame_len
        reliable, snr_db = judge(decisions, found, constellation, times, too_fast)
        received = valid.any(1, keepdims=True)
        out.reliable[...] = reliable & received
        out.user_snr_db[...] = np.where(received, snr_db, np.nan)
        passed = False if out.crc_ok is None else out.crc_ok
        out.active[...] = (heard | reliable | passed) & received
        if found.turns is not None and out.phase is not None and out.frequency_offset is not None:
            out.phase[..., 0], out.phase[..., 1:] = 0, np.cumsum(np.angle(found.turns), -1)
            if phase is not None:
                out.phase[...] += (phase - phase[..., :1]) * received[..., None]
            out.frequency_offset[...] = out.phase[..., -1] / (2 * np.pi * places.times[-1])

    def _estimate(
        self, samples: Samples, places: Places, across: bool
    ) -> tuple[Frames, np.ndarray | None]:
        """Also returns, for tracked frames, which subcarriers move too fast."""
        options, pattern = self._options, self._pattern
        if across:
            self._period = self._period or pilot_period(pattern.pilots)
            frames = Frames(self._work, self._layout("across", places.carriers), samples)
            estimate_across(frames, places.times, self._period, options.across)
            return frames, None
        frames = Frames(self._work, self._layout("along", places.times), samples)
        whole, first = self._layout("whole", places.times), int(pattern.data[0])
        return frames, estimate_along(frames, whole, first, options.track_phase, options.along)

    def _layout(self, kind: str, positions: np.ndarray) -> Layout:
        """The last one of each kind is kept."""
        key = kind, positions.tobytes()
        if (layout := self._layouts.get(key)) is None:
            if kind == "across":
                layout = across_carriers(self._pattern, positions)
            else:
                layout = along_time(self._pattern, positions, kind == "whole")
            others = {old: kept for old, kept in self._layouts.items() if old[0] != kind}
            self._layouts = {**others, key: layout}
        return layout

    def _write_symbols(self, out: Detection, decisions: Decisions, valid: np.ndarray) -> None:
        fmt, llr, equalized = self._fmt, decisions.llr, decisions.equalized
        kept = valid[:, None, self._pattern.data // fmt.frame_len] if not valid.all() else None
        if kept is not None:
            llr *= kept[..., None]
        bits = (llr > 0).reshape(*llr.shape[:2], -1).view(np.uint8)
        symbols = fmt._constellation.modulate(bits)
        equalized = equalized * np.complex64(fmt._constellation.scale)
        if kept is not None:
            symbols, equalized = symbols * kept, equalized * kept
        for target, values in zip(
            (out.llr, out.bits, out.symbols, out.equalized),
            (llr, bits, symbols, equalized),
            strict=True,
        ):
            by_user = target if target.ndim == 3 else target.swapaxes(1, 2)
            by_user[...] = values.reshape(by_user.shape)

    def _write_carriers(
        self,
        out: Detection,
        found: Readout,
        valid: np.ndarray,
        power: np.ndarray,
        scale: np.ndarray,
    ) -> None:
        """`power` (F, S) is the samples', once they are divided by `scale` (F,)."""
        given, shape = self._options.noise_var, out.valid.shape
        factor = valid * (scale[:, None] / self._fmt._constellation.scale)
        out.channel[...] = (found.channel * factor[..., None, None]).reshape(out.channel.shape)
        noise = found.noise * scale[:, None] ** 2 if given is None else given
        out.noise_var[...], out.valid[...] = (noise * valid).reshape(shape), valid.reshape(shape)
        signal = power - found.noise - found.interference
        for target, ratio in (out.snr_db, signal), (out.inr_db, found.interference):
            ratio = np.maximum(ratio / np.where(valid, found.noise, 1), stage.MIN_RATIO)
            target[...] = np.where(valid, 10 * np.log10(ratio), np.nan).reshape(shape)


def _pattern(fmt: Format) -> Pattern:
    unscale = np.complex64(1 / fmt._constellation.scale)
    if isinstance(fmt, ResourceGrid):
        symbol, carrier = np.nonzero(fmt.data_mask.T)
        return Pattern(fmt.pilots * unscale, carrier * fmt.frame_len + symbol)
    carriers = fmt.subcarriers or 1
    pilots = np.tile(np.pad(fmt.pilots * unscale, [(0, 0), (0, fmt.data_len)]), (carriers, 1, 1))
    elements = np.arange(carriers * fmt.frame_len).reshape(carriers, -1)
    return Pattern(pilots, elements[:, fmt.pilot_len :].ravel())


def _scaled(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frames near unit power, each subcarrier's power then (F, S), and what divided each (F,).

    A subcarrier of NaN or Inf becomes zeros.
    """
    parts = np.ascontiguousarray(y).view(np.float32).reshape(*y.shape[:2], 1, -1)
    with np.errstate(all="ignore"):
        power = (parts @ parts.swapaxes(2, 3))[..., 0, 0].astype(float)
    if ((power > 1e-8) & (power < 1e12)).all():
        return y, power * (2 / parts.shape[-1]), np.ones(len(y))
    # Scaling by a power of two changes no decision.
    peak = np.abs(parts).max((2, 3))
    valid = (peak >= 2.0**-126) & (peak < 2.0**126)
    scale = np.exp2(np.ceil(np.log2(np.where(valid, peak, 2.0**-126).max(1).astype(float))))
    parts = (
        np.where(valid[..., None, None], parts, 0)
        * (1 / scale).astype(np.float32)[:, None, None, None]
    )
    power = (parts.astype(float) ** 2).mean((2, 3)) * 2
    return parts.view(np.complex64).reshape(y.shape), power, scale
