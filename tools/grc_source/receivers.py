"""What the detector and the two radio receivers have in common."""

from collections.abc import Sequence
from dataclasses import replace

from tools.grc_source import pdus, shared
from tools.grc_source.definition import Definition, Parameter

import jedadmm
from jedadmm import _checks
from jedadmm._receiver.receiver import BACKENDS

_TAKE_A_MODEL = "('auto', 'jed-u-admm')"
_ON_GRID = "isinstance(fmt, jedadmm.ResourceGrid)"
_LABELS = {"auto": "Auto (best)", "lmmse": "LMMSE (pilots only)"}

_ALGORITHM = Parameter(
    "algorithm",
    "Algorithm",
    "string",
    "auto",
    "Auto makes the fewest errors. Type a variable's ID to choose while running. A grid takes Auto "
    "or LMMSE.",
    options={name: _LABELS.get(name, name.upper()) for name in reversed(jedadmm.ALGORITHMS)},
    asserts=[
        "algorithm in jedadmm.ALGORITHMS",
        f"not {_ON_GRID} or algorithm in ('auto', 'lmmse')",
    ],
    callback="set_algorithm(${algorithm})",
)
_EFFORT = Parameter(
    "effort",
    "Effort",
    "int",
    "2",
    "how Auto trades errors for speed.",
    options={"0": "0 (fastest)", "1": "1", "2": "2", "3": "3", "4": "4 (fewest errors)"},
    hide="'part' if algorithm == 'auto' else 'all'",
    asserts=["0 <= effort <= 4"],
    callback="set_effort(${effort})",
)
_MODEL = Parameter(
    "model",
    "Model File",
    "file_open",
    "",
    'from "jedadmm train"; empty for the bundled parameters. The file is code, so use only one '
    "that you trust.",
    hide=f"'all' if algorithm not in {_TAKE_A_MODEL} else 'none' if model else 'part'",
    asserts=[f"not {_ON_GRID} or algorithm != 'auto' or model == ''"],
    # GRC would look for variables inside a path with quotes, so a plain path gets no callback.
    callback="set_model(${ 'None' if str(model) == repr(model()) else model } or None)",
)
_OUTPUT = Parameter(
    "output",
    "Output Type",
    "enum",
    "symbols",
    "Symbols (constellation points), Equalized (before slicing), Bits (one a byte) or LLRs "
    "(positive means 1), all of the coded bits. Or decoded PDUs, if the Frame Format has a Code "
    "Rate.",
    options={
        "symbols": "Symbols",
        "equalized": "Equalized",
        "bits": "Bits",
        "llr": "LLRs",
        "pdu": "PDUs",
    },
    types=["complex", "complex", "byte", "float", "byte"],
    asserts=[pdus.needs_a_code("output")],
)
_ITERATIONS = shared.advanced(
    "iterations",
    "Iterations",
    "None is the algorithm's default.",
    f"isinstance(iterations, int) and 1 <= iterations <= {_checks.MAX_ITERATIONS}",
    "set_iterations(${iterations})",
)
_PENALTY = replace(
    shared.advanced(
        "penalty",
        "Penalty",
        "of JED-ADMM, in noise variances. None is its default.",
        "1e-6 <= penalty <= 1e6",
        "set_penalty(${penalty})",
    ),
    hide="'part' if algorithm == 'jed-admm' else 'all'",
)
_NOISE_VAR = shared.advanced(
    "noise_var",
    "Noise Variance",
    "of a sample. None estimates it for each frame.",
    "noise_var >= 0",
    "set_noise_var(${noise_var})",
)
_BACKEND = Parameter(
    "backend",
    "Backend",
    "enum",
    "auto",
    "Auto is the native kernel, where it is built. Torch runs the model file itself.",
    options={name: "NumPy" if name == "numpy" else name.title() for name in BACKENDS},
    category="Advanced",
    hide="part",
    asserts=[
        "backend != 'torch' or algorithm == 'jed-u-admm' or algorithm == 'auto' and model != ''",
    ],
)
_THREADS = Parameter(
    "threads",
    "Threads",
    "int",
    "1",
    "the cores that share the frames.",
    category="Advanced",
    hide="part",
    asserts=[f"1 <= threads <= {_checks.MAX_THREADS}"],
    callback="set_threads(${threads})",
)
_TRACK_CHANNEL = Parameter(
    "track_channel",
    "Track Channel",
    "bool",
    "False",
    "lets Auto follow a channel that moves within a frame. On a grid it always does.",
    options={"False": "No", "True": "Yes"},
    hide=f"'all' if {_ON_GRID} else 'none' if track_channel else 'part'",
    asserts=[f"{_ON_GRID} or not track_channel or algorithm == 'auto' and model == ''"],
    callback="set_track_channel(${track_channel})",
)
_CHANNEL = shared.messages(
    "channel",
    "for each frame, a PDU of the estimated N × K channel, with the same entries, noise_var and "
    "shape.",
)
_OUT = (
    "each user's data. A frame's first item carries a frame_start tag, a dictionary of frame, "
    "valid, snr_db, inr_db (interference over noise), and for each user reliable (false where its "
    "bits should not be trusted), active, user_snr_db and, while the phase is tracked, "
    "frequency_offset. "
    "After an rx_time tag it also has time, the frame's time of arrival in the same form."
)
_PDUS = (
    "with Output Type PDUs, each user's PDUs, or those of all users on one port. A PDU arrives "
    "whole and once, with user, snr_db, time, sequence and frame in its metadata; or it is lost, "
    "and counted in the log and by lost_pdus()."
)

SAMPLE_RATE = Parameter(
    "sample_rate",
    "Sample Rate",
    "raw",
    "None",
    "of the inputs, in samples per second, for each frame's time of arrival. None follows rx_rate "
    "tags: use that if the rate changes while running, but not behind a resampler.",
    hide="'part' if sample_rate is None else 'none'",
    asserts=["sample_rate is None or sample_rate > 0"],
)


def track_phase(default: bool, help: str) -> Parameter:
    """Shown on the canvas only where it differs from its default."""
    return Parameter(
        "track_phase",
        "Track Phase",
        "bool",
        str(default),
        help,
        options={"False": "No", "True": "Yes"},
        hide=f"'part' if {'' if default else 'not '}track_phase else 'none'",
        callback="set_track_phase(${track_phase})",
    )


def receiver(
    name: str,
    label: str,
    summary: str,
    *,
    samples: str,
    fmt: Parameter,
    own: Sequence[Parameter],
    tracking: Parameter,
    more_on_output: str = "",
) -> Definition:
    """`samples` says what the inputs carry; each of `own` is passed by its id."""
    values = {p.id: f"'${{{p.id}}}'" if p.dtype == "enum" else f"${{{p.id}}}" for p in own}
    make = (
        f"jedadmm.{name}(",
        "    ${fmt}, ${antennas}, '${output}',",
        "    " + " ".join(f"{id}={value}," for id, value in values.items()),
        f"% if model() and algorithm() in {_TAKE_A_MODEL}:",
        "    model=${model},",
        "% endif",
        "    algorithm=${algorithm}, effort=${effort}, track_phase=${track_phase},",
        "    iterations=${iterations}, penalty=${penalty}, noise_var=${noise_var},",
        "    backend='${backend}', threads=${threads}, track_channel=${track_channel},",
        f"    {shared.PORT_ARGUMENTS})",
        f"% if model() and algorithm() not in {_TAKE_A_MODEL}:",
        "self.${id}.set_model(${model})",
        "% endif",
    )
    general = fmt, shared.ANTENNAS, *own, _ALGORITHM, _EFFORT, _MODEL, _OUTPUT, tracking
    ports = shared.port_choice("in", "antenna"), shared.port_choice("out", "user")
    advanced = _ITERATIONS, _PENALTY, _NOISE_VAR, _BACKEND, _THREADS, shared.BUFFER_FRAMES
    data = shared.streams("out", "user", "${ output.type }", f"{_OUT} {more_on_output}".strip())
    return Definition(
        name,
        label,
        summary,
        [*general, *ports, _TRACK_CHANNEL, *advanced],
        "\n".join(make),
        inputs=[shared.streams("in", "antenna", "complex", samples)],
        outputs=[*pdus.ports("output", data, _PDUS), _CHANNEL],
    )
