"""The native backend: describes the frames to the kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jedadmm import _kernel
from jedadmm._kernel.coding import code_tables
from jedadmm._kernel.job import AUTO, Job, Template
from jedadmm._receiver.detection import Detection
from jedadmm._signal.frame import FrameFormat
from jedadmm._stages import constants
from jedadmm._stages.problem import Settings, SideInformation, min_noise
from jedadmm._stages.quality import Quality, checked_step, run_count


def template(
    fmt: FrameFormat, antennas: int, kernel_id: int, settings: Settings, senders: Sequence[int]
) -> Template:
    """What all jobs of one receiver share."""
    constellation = fmt._constellation
    numbers = {
        "subcarriers": fmt.subcarriers or 1,
        "antennas": antennas,
        "users": fmt.users,
        "pilot_len": fmt.pilot_len,
        "data_len": fmt.data_len,
        "level_count": len(constellation.levels),
        "bits_per_symbol": constellation.bits_per_symbol,
        "algorithm": kernel_id,
        "iterations": settings.iterations,
        "track_phase": settings.track_phase,
        **{f"em_ep_{name}": value for name, value in settings.em_ep._asdict().items()},
        **settings.budget._asdict(),
        "runs": run_count(fmt.subcarriers or 1, fmt.data_len),
        "checked_step": checked_step(fmt.subcarriers or 1),
        "feedback_rounds": settings.feedback_rounds,
        "few_passes": settings.few_passes,
        "penalty": settings.penalty,
        "given_noise": -1 if settings.noise_var is None else settings.noise_var,
        "min_noise": min_noise(antennas, fmt.users),
        "scale_real": constellation.scale.real,
        "scale_imag": constellation.scale.imag,
    }
    arrays: dict[str, Any] = {
        "pilots": fmt.pilots / np.complex64(constellation.scale),
        "levels": constellation.levels.astype(np.float32),
        "labels": constellation.labels,
        "points": constellation.points,
        "parameters": None if settings.parameters is None else settings.parameters.table(),
        "constants": _kernel.constants(vars(constants)),
    }
    if fmt._code is not None and kernel_id == AUTO:
        arrays["code"] = code_tables(fmt._code, senders)
    return Template(numbers, arrays, len(_kernel.constant_names()))


def job(
    shared: Template, y: np.ndarray, side: SideInformation, out: Detection, quality: Quality
) -> Job:
    """The job that fills `out` and `quality` from y, complex64 (frames, S, N, T)."""
    if y.strides[-1] != y.itemsize or not y.flags.aligned:
        y = y.copy()
    known = {"times": side.times, "start_frequency": side.frequency, "prior": side.prior}
    measures = {"user_errors": quality.errors, "pilot_errors": quality.pilots}
    window, known["window_start"] = side.windows or (0, None)
    return shared.job(y, {**known, **measures, "settled": quality.settled, **vars(out)}, window)


def run(job: Job, instruction_set: str, threads: int, few_passes: int) -> None:
    """The loop for a few users, with the template's `few_passes`; with 0, all that it has left."""
    job.few_passes = few_passes
    _kernel.detect(job, instruction_set, threads)
