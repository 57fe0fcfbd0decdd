"""The native backend: describes the frames to the kernel."""

import numpy as np

from jedadmm import _kernel
from jedadmm._kernel.job import Job, Template
from jedadmm._receiver.detection import Detection
from jedadmm._signal.frame import FrameFormat
from jedadmm._stages import constants
from jedadmm._stages.problem import Settings, SideInformation, min_noise


def template(fmt: FrameFormat, antennas: int, kernel_id: int, settings: Settings) -> Template:
    """What all jobs of one receiver share."""
    constellation = fmt._constellation
    names = _kernel.constant_names()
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
        "em_ep_iterations": settings.em_ep.iterations,
        "em_ep_length": settings.em_ep.length,
        **settings.budget._asdict(),
        "penalty": settings.penalty,
        "given_noise": -1 if settings.noise_var is None else settings.noise_var,
        "min_noise": min_noise(antennas, fmt.users),
        "scale_real": constellation.scale.real,
        "scale_imag": constellation.scale.imag,
    }
    arrays = {
        "pilots": fmt.pilots / np.complex64(constellation.scale),
        "levels": constellation.levels.astype(np.float32),
        "labels": constellation.labels,
        "points": constellation.points,
        "parameters": None if settings.parameters is None else settings.parameters.table(),
        "constants": np.array([getattr(constants, name) for name in names], np.float32),
    }
    return Template(numbers, arrays, len(names))


def job(shared: Template, y: np.ndarray, side: SideInformation, out: Detection) -> Job:
    """The job that fills `out` from y, complex64 (frames, S, N, T)."""
    if y.strides[-1] != y.itemsize or not y.flags.aligned:
        y = y.copy()
    known = {"times": side.times, "start_frequency": side.frequency, "prior": side.prior}
    return shared.job(y, {**known, **vars(out)})
