"""The receiver: checks its arguments, chooses a backend, and runs it."""

import copy
import functools
import os
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from jedadmm import _checks, _kernel
from jedadmm._algorithms import REGISTRY
from jedadmm._few_users.smoothing import choose_windows
from jedadmm._kernel.job import Template
from jedadmm._models.bundled import bundled
from jedadmm._models.model import load_model
from jedadmm._models.runner import TorchRunner
from jedadmm._receiver import channel_choice, native, on_torch, reference, side_information
from jedadmm._receiver.activity import DetectSome, find_active, pilot_solver
from jedadmm._receiver.decoding import FrameDecoder
from jedadmm._receiver.detection import Detection, allocate, allocate_quality, flattened, with_lead
from jedadmm._receiver.plan import EFFORTS, FEEDBACK_ROUNDS, plan_auto, plan_em_ep, plan_few_users
from jedadmm._receiver.reliability import judge
from jedadmm._receiver.varying import Places, VaryingDetector, choose_options, choose_steps
from jedadmm._signal.formats import Format, check_format_or_grid
from jedadmm._signal.frame import FrameFormat, check_antennas, check_format
from jedadmm._signal.grid import ResourceGrid
from jedadmm._stages.problem import Budget, Settings, SideInformation

BACKENDS = ("auto", "native", "numpy", "torch")
_NETWORK = "jed-u-admm"
_DEFAULT_PENALTY = 3.0
_SMOOTHING_EFFORT = 2  # from which `auto` smooths across subcarriers


class _Plan(NamedTuple):
    """All that depends on the format and the antennas."""

    sizes: tuple[float | None, ...]
    pilots: np.ndarray
    settings: Settings
    template: Template | None  # for the native backend
    decoder: FrameDecoder | None
    solver: np.ndarray  # the pilots' pseudo-inverse


class Receiver:
    """Estimates the channel and all users' symbols from `Y = H [pilots | data] + V`.

    H holds still for a frame, unless it is tracked or the format is a grid. The receiver needs to
    know neither the gain, nor the noise, nor how H varies. No call depends on an earlier one, so
    threads may share it.

    Args:
        fmt: the frame format, or a resource grid, which takes "auto" and "lmmse".
        algorithm: "auto" (the best that we have), "jed-u-admm", "jed-admm", "jed-am", or "lmmse"
            (the channel from the pilots alone). The three in the middle are Algorithms 3, 2 and 1
            of Bhattacharya, Hari and Eldar, "Unfolding for Joint Channel Estimation and Symbol
            Detection in MIMO Communication Systems".
        iterations: or layers; None for the algorithm's default. "lmmse" has none.
        penalty: "jed-admm" adds `penalty * noise_var / Es` to the diagonal in step 1; 3 by default.
        noise_var: per complex sample of y. None estimates it for each frame.
        model: a TorchScript file for "jed-u-admm" (which "auto" then means), or None for the
            bundled parameters. Such a file is code: load only one that you trust.
        track_phase: follow each user's frequency offset and phase through the frame.
        backend: "native", "numpy" or "torch"; "auto" is native where it is built.
        threads: that the native backend spreads the frames of one call over.
        effort: of "auto", from 0 (fastest) to 4 (fewest errors).
        track_channel: let "auto" follow an H that moves within the frame. It always does on a grid.

    Attributes:
        fmt, algorithm, track_channel: as given.
        backend: the one in use.
        instruction_set: of the native backend, such as "avx2"; else None.
    """

    def __init__(
        self,
        fmt: Format,
        algorithm: str = "auto",
        iterations: int | None = None,
        penalty: float | None = None,
        noise_var: float | None = None,
        model: str | os.PathLike[str] | None = None,
        track_phase: bool = False,
        backend: str = "auto",
        threads: int = 1,
        effort: int = 2,
        track_channel: bool = False,
    ) -> None:
        self.fmt = check_format_or_grid(fmt)
        self.algorithm = _checks.choice("algorithm", algorithm, REGISTRY)
        if iterations is not None:
            iterations = _checks.integer("iterations", iterations, 1, _checks.MAX_ITERATIONS)
        if penalty is not None:
            penalty = _checks.real("penalty", penalty, 1e-6, 1e6, unit="noise variances")
        if noise_var is not None:
            noise_var = _checks.real("noise_var", noise_var, 0)
        track_phase = _checks.flag("track_phase", track_phase)
        backend = _checks.choice("backend", backend, BACKENDS)
        self._threads = _checks.integer("threads", threads, 1, _checks.MAX_THREADS)
        self._effort = _checks.integer("effort", effort, 0, len(EFFORTS) - 1)

        if model is not None and algorithm not in ("auto", _NETWORK):
            raise ValueError(f"model is for algorithm {_NETWORK!r}, not {algorithm!r}")
        self._name = algorithm if model is None else _NETWORK
        self.track_channel = _checks.flag("track_channel", track_channel)
        channel_choice.check_algorithm(fmt, self._name, self.track_channel)
        self._model = None if model is None else load_model(model, self._still_format, iterations)
        self._algorithm = REGISTRY[self._name]

        self.backend = self._choose_backend(backend)
        self.instruction_set = None
        if self.backend == "native":
            self.instruction_set = _kernel.chosen_instruction_set()
        elif self.backend == "torch":
            self._torch = TorchRunner(self._still_format, self._model, iterations)

        self._iterations = iterations
        self._last_plan: _Plan | None = None
        self._last_varying: tuple[Any, VaryingDetector] | None = None
        self._senders: tuple[int, ...] = ()  # the users' numbers, where some are left out
        parameters = self._model.parameters if self._model else None
        layers = len(parameters.layers) if parameters else None
        self._settings = Settings(
            iterations=layers or iterations or self._algorithm.iterations,
            penalty=penalty or _DEFAULT_PENALTY,
            noise_var=noise_var,
            track_phase=track_phase,
            parameters=parameters,
            feedback_rounds=FEEDBACK_ROUNDS[self._effort],
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last_plan": None, "_last_varying": None}  # they hold addresses

    @property
    def _still_format(self) -> FrameFormat:
        """For the methods that a grid never reaches."""
        return cast(FrameFormat, self.fmt)

    def _choose_backend(self, backend: str) -> str:
        if self._model and self._model.parameters is None:
            if backend not in ("auto", "torch"):
                raise ValueError(
                    f"model {self._model.path} is a network of your own, "
                    f"which needs backend 'torch', not {backend!r}"
                )
            return "torch"
        if backend == "torch" and self._name != _NETWORK:
            raise ValueError(f"backend 'torch' runs algorithm {_NETWORK!r}, not {self._name!r}")
        if self._algorithm.kernel_id is None and backend != "numpy":
            if backend == "native":
                raise ValueError(f"backend 'native' does not have algorithm {self._name!r}")
            return "numpy"
        if backend == "auto":
            return _kernel.default_backend()
        return backend

    def _check_antennas(self, antennas: int) -> None:
        """Refuse a number of antennas that is past the limits, or that the model is not for."""
        check_antennas(self.fmt, antennas)
        if self._model:
            self._model.check("antennas", antennas)
            self._model.check("users", self.fmt.users)

    def detect(self, y: ArrayLike) -> Detection:
        """Detect frames y of shape (..., N, Tt + Td), or (..., S, N, Tt + Td) with subcarriers.

        A frame of zeros, NaN or Inf is no error: it is marked in `valid`.
        """
        return self._detect(y)

    def _detect(
        self,
        y: ArrayLike,
        times: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
        prior: ArrayLike | None = None,
        carriers: ArrayLike | None = None,
    ) -> Detection:
        """`detect`, with what else is known of the frames.

        Args:
            times: (Tt + Td,), the time of each symbol in symbol periods, where the frame has gaps.
                Only tracking uses it. `frequency_offset` is then in cycles a period.
            frequency: in the shape of `frequency_offset`; where each user's search is centred. It
                needs `track_phase`. `frequency_offset` and `phase` include it.
            prior: in the shape of `llr`; LLRs on the bits, as from a decoder. It needs "auto".
                `llr` is then extrinsic, and `bits` and `symbols` are its signs: add the prior to
                `llr` for the best decisions. It is for channels that hold still.
            carriers: (S,), the FFT's bin of each subcarrier, where they are not all adjacent.
        """
        fmt, frames = self.fmt, self._checked(y)
        lead, antennas = frames.shape[:-2], frames.shape[-2]
        if frequency is not None and not self._settings.track_phase:
            raise ValueError("frequency needs track_phase=True")
        if prior is not None and self._name != "auto":
            raise ValueError(f"prior is for algorithm 'auto', not {self._name!r}")
        is_grid = isinstance(fmt, ResourceGrid)
        if prior is not None and (is_grid or self.track_channel):
            raise ValueError("prior is for a channel that holds still")
        if is_grid:
            self._check_antennas(antennas)
        else:
            self._plan(antennas)
        side = side_information.checked(fmt, lead, times, frequency, prior)
        if frames.dtype != np.complex64:
            with np.errstate(over="ignore"):  # too large becomes Inf, and so an invalid frame
                frames = frames.astype(np.complex64)
        frames = frames.reshape(-1, fmt.subcarriers or 1, antennas, fmt.frame_len)

        places = Places(
            np.arange(fmt.frame_len, dtype=float) if side.times is None else side.times,
            side_information.checked_carriers(fmt, carriers),
        )
        phase = None
        if side.frequency is not None:
            phase = 2 * np.pi * side.frequency[..., None] * places.times

        if isinstance(fmt, ResourceGrid):
            out = self._varying().across_carriers(frames, places, phase)
        elif self.track_channel:
            still = functools.partial(self._detect_still, frames, side, places)
            out = channel_choice.track(
                fmt, still, self._varying(), frames, places, phase, self._settings.track_phase
            )
        else:
            out = self._detect_still(frames, side, places, slice(None))
        return with_lead(out, lead[:-1] if fmt.subcarriers else lead)

    def _detect_still(
        self, frames: np.ndarray, side: SideInformation, places: Places, chosen: np.ndarray | slice
    ) -> Detection:
        """Detect the chosen frames (F, S, N, T), with a channel that holds still for each."""
        fmt, frames = self._still_format, frames[chosen]
        joint = self._name == "auto" and side.prior is None
        smoothing = joint and self._effort >= _SMOOTHING_EFFORT
        smoothing = smoothing and channel_choice.worth_smoothing(fmt)
        if side.frequency is not None:
            side = side._replace(frequency=side.frequency[chosen])
        if smoothing:
            side = side._replace(windows=choose_windows(places.carriers.tobytes()))

        def again(some: np.ndarray, users: np.ndarray) -> Detection:
            centres = None if side.frequency is None else side.frequency[np.ix_(some, users)]
            fewer = self._for_users(tuple(np.flatnonzero(users).tolist()))
            return fewer._run(frames[some], side._replace(frequency=centres), None)[0]

        out, settled = self._run(frames, side, again if joint else None)
        # The loop for a few users has smoothed its frames, all but as well.
        smoothed = settled & (side.windows is not None and self._effort == _SMOOTHING_EFFORT)
        if smoothing and (rest := np.flatnonzero(~smoothed)).size:
            channel_choice.smooth_carriers(
                fmt, self._varying(), frames, places, out, rest, self.track_channel
            )
        return out

    def _varying(self) -> VaryingDetector:
        """The last one, unless the format has been assigned to."""
        fmt, last, settings = self.fmt, self._last_varying, self._settings
        sizes = fmt.users, fmt.frame_len, fmt.subcarriers, fmt.code_rate
        if last is None or last[0][0] is not fmt.pilots or last[0][1] != sizes:
            options = choose_options(
                fmt, settings, self._name == "auto", self._effort, self._iterations
            )
            steps = choose_steps(fmt, self.instruction_set, self._threads)
            decoder = None
            if fmt.code_rate:
                decoder = FrameDecoder(fmt, range(fmt.users), self.backend, self._threads)
            last = self._last_varying = (
                (fmt.pilots, sizes),
                VaryingDetector(fmt, options, steps, decoder),
            )
        return last[1]

    def _run(
        self, frames: np.ndarray, side: SideInformation, again: DetectSome | None
    ) -> tuple[Detection, np.ndarray]:
        """Detect frames (F, S, N, T). The result has the axis F, and S with subcarriers.

        Also returns which frames the loop for a few users has settled.
        """
        fmt, (count, carriers, antennas, _) = self._still_format, frames.shape
        _, _, settings, template, decoder, solver = self._plan(antennas)
        lead = (count, carriers) if fmt.subcarriers else (count,)
        out = allocate(fmt, lead, antennas, settings.track_phase)
        quality = allocate_quality(fmt, count)
        feeds_back, settled = self._name == "auto" and side.prior is None, quality.settled
        if template and self.instruction_set:
            job = native.job(template, frames, side, out, quality)
            run = functools.partial(native.run, job, self.instruction_set, self._threads)
            settle, detect = functools.partial(run, settings.few_passes), functools.partial(run, 0)
        else:
            algorithm = self._algorithm.reference
            if self.backend == "torch":
                algorithm = functools.partial(on_torch.estimate, self._torch)
            turbo = decoder.reference() if decoder and feeds_back else None
            task = settings, frames, side, flattened(out), quality
            settle = functools.partial(reference.settle, fmt, *task)
            detect = functools.partial(reference.detect, fmt, algorithm, *task, turbo)

        if settings.few_passes and side.prior is None:
            settle()
            if decoder and out.crc_ok is not None and settled.any():
                decoder.decode(out, None, settled)
                settled &= out.crc_ok.all(1)  # the others need the decoder's feedback
        if not settled.all():
            detect()
        if decoder and not feeds_back:
            decoder.decode(out, side.prior, slice(None))
        if out.payload is not None and out.crc_ok is not None:
            out.payload[~out.crc_ok] = 0
        judge(fmt, quality, side.times, out)
        find_active(fmt, solver, frames, out, self._name in ("auto", _NETWORK), again)
        return out, settled

    def _for_users(self, users: tuple[int, ...]) -> "Receiver":
        """This receiver, for frames that only those users send."""
        fmt, fewer = copy.copy(self._still_format), copy.copy(self)
        fmt.pilots, fmt.users = self.fmt.pilots[list(users)], len(users)
        fewer.fmt, fewer._senders = fmt, users
        return fewer

    def _plan(self, antennas: int) -> _Plan:
        """The last plan, unless the antennas differ or the format has been assigned to."""
        fmt, plan = self._still_format, self._last_plan
        sizes = antennas, fmt.users, fmt.data_len, fmt.subcarriers, fmt.code_rate
        if plan is None or plan.sizes != sizes or plan.pilots is not fmt.pilots:
            check_format(fmt)
            self._check_antennas(antennas)
            settings, template = self._sized_settings(antennas), None
            kernel_id = self._algorithm.kernel_id
            senders, decoder = self._senders or range(fmt.users), None
            if self.backend == "native" and kernel_id is not None:
                template = native.template(fmt, antennas, kernel_id, settings, senders)
            if fmt.code_rate:
                decoder = FrameDecoder(fmt, senders, self.backend, self._threads)
            solver = pilot_solver(fmt)
            plan = self._last_plan = _Plan(sizes, fmt.pilots, settings, template, decoder, solver)
        return plan

    def _sized_settings(self, antennas: int) -> Settings:
        fmt, settings = self._still_format, self._settings
        parameters = settings.parameters
        if self._name == "auto":
            em_ep, budget = plan_auto(fmt, antennas, self._effort, self._iterations)
            passes = plan_few_users(fmt, antennas, self._effort, self._iterations)
            settings = settings._replace(few_passes=passes)
        else:
            noise_given, network = settings.noise_var is not None, self._name == _NETWORK
            em_ep = plan_em_ep(fmt, antennas, noise_given, settings.track_phase, network)
            budget = Budget()
        if self._name == _NETWORK and self._model is None:
            parameters = bundled(antennas, fmt.users, fmt.bits_per_symbol, settings.iterations)
        return settings._replace(em_ep=em_ep, budget=budget, parameters=parameters)

    def _checked(self, y: ArrayLike) -> np.ndarray:
        fmt, frames = self.fmt, np.asarray(y)
        if frames.dtype.kind not in "iufc":
            raise TypeError(f"y must hold complex samples, not {frames.dtype}")
        shape, carriers = frames.shape, (fmt.subcarriers,) if fmt.subcarriers else ()
        fits = len(shape) >= 2 + len(carriers) and shape[-1] == fmt.frame_len
        if not fits or shape[len(shape) - 2 - len(carriers) : -2] != carriers:
            wanted = ", ".join(map(str, ["...", *carriers, "antennas", fmt.frame_len]))
            content = "the grid's subcarriers and symbols"
            if isinstance(fmt, FrameFormat):
                content = f"{fmt.pilot_len} pilots and {fmt.data_len} data symbols"
            raise ValueError(f"y must have shape ({wanted}), for {content}, not {shape}")
        return frames
