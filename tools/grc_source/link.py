"""The frame format, and the blocks that work at one sample a symbol."""

from dataclasses import replace

from tools.grc_source import receivers, shared, transmitters
from tools.grc_source.definition import Definition, Parameter, Port, evaluated

from jedadmm import _checks
from jedadmm._signal.constellation import MODULATIONS

_FORMAT_PARAMETERS = (
    Parameter("users", "Users", "int", "2", "K, the transmitters."),
    Parameter(
        "data_len",
        "Data Length",
        "int",
        "512",
        "the data symbols of each user in a frame (on each subcarrier).",
    ),
    Parameter(
        "modulation",
        "Modulation",
        "raw",
        "'qpsk'",
        "unit energy, with the Gray labels of 3GPP TS 38.211. Or type a Constellation Object's ID, "
        "or in label order two opposite points or those of any square QAM.",
        options={repr(name): name.upper().replace("QAM", "-QAM") for name in MODULATIONS},
    ),
    Parameter(
        "pilots",
        "Pilots",
        "raw",
        "'dft'",
        "DFT (all users at once) or Diagonal (one at a time). Or type a K × Tt array of rank K.",
        options={"'dft'": "DFT", "'diagonal'": "Diagonal"},
        hide="part",
    ),
    Parameter(
        "pilot_len",
        "Pilot Length",
        "raw",
        "None",
        "Tt, at least K. None is K.",
        hide="'part' if pilot_len is None else 'none'",
    ),
    Parameter(
        "subcarriers",
        "Subcarriers",
        "raw",
        "None",
        "for OFDM, the data subcarriers; otherwise None. Streams then run one OFDM symbol after "
        "another, subcarrier 0 first.",
        hide="'part' if subcarriers is None else 'none'",
    ),
    Parameter(
        "code_rate",
        "Code Rate",
        "raw",
        "None",
        "of the LDPC code, which PDUs need; or type any rate from 1/3 to 8/9. Each user's frame is "
        "then one packet of fmt.payload_len bytes and a CRC.",
        options={rate: rate for rate in ("None", "1/3", "1/2", "2/3", "3/4", "5/6", "8/9")},
        hide="'part' if code_rate is None else 'none'",
    ),
)
# No keywords: GRC would read each as a use of the variable with that name.
_FORMAT_ARGUMENTS = ", ".join(f"${{{p.id}}}" for p in _FORMAT_PARAMETERS)

FRAME_FORMAT = Definition(
    "frame_format",
    "MIMO Frame Format",
    "The frame that the transmitters and the receiver agree on: pilots, then data, over a channel "
    "that holds still. Give this variable's ID as the Frame Format of the other blocks. "
    "Expressions can use its attributes, such as fmt.users, fmt.frame_len and fmt.bits_per_symbol.",
    _FORMAT_PARAMETERS,
    f"self.${{id}} = ${{id}} = jedadmm.FrameFormat({_FORMAT_ARGUMENTS})",
    value=f"jedadmm.FrameFormat({', '.join(p.id for p in _FORMAT_PARAMETERS)})",
)

TRANSMITTER = transmitters.transmitter(
    "transmitter",
    "MIMO Transmitter",
    "Puts the pilots before each user's data, or with a grid among it, frame by frame.",
    "each user's frames, one sample a symbol.",
    shared.frame_format(),
)

_FRAMING = Parameter(
    "framing",
    "Framing",
    "enum",
    "count",
    "by count from the first sample, or from each frame_start tag on input 0.",
    options={"count": "By count", "tags": "By frame_start tag"},
    hide="'part' if framing == 'count' else 'none'",
)

DETECTOR = receivers.receiver(
    "detector",
    "MIMO Detector",
    "Estimates the channel from the pilots and the data together, and detects every user. It needs "
    "to know neither the gain nor the noise.",
    samples="each antenna's frames, one sample a symbol.",
    fmt=shared.frame_format(),
    own=[_FRAMING, receivers.SAMPLE_RATE],
    tracking=receivers.track_phase(
        False,
        "follows each user's frequency offset. Turn it on unless all radios share an oscillator.",
    ),
)


def _bits(label: str, help: str) -> Port:
    fields = {
        "domain": "stream",
        "label": label,
        "dtype": "byte",
        "vlen": evaluated("users if vector_in == 'True' else 1"),
        "multiplicity": evaluated(f"1 if vector_in == 'True' else min(users, {_checks.MAX_USERS})"),
    }
    return Port(label, help, fields)


BER_COUNTER = Definition(
    "ber_counter",
    "MIMO BER Counter",
    "Counts the bits that differ between what the users sent and what was detected. They are "
    "compared in step, so no frame may be missing from either.",
    [
        Parameter(
            "users",
            "Users",
            "int",
            "2",
            "K, such as fmt.users.",
            asserts=[f"1 <= users <= {_checks.MAX_USERS}"],
        ),
        Parameter(
            "window",
            "Window",
            "int",
            "100000",
            "the bits of each user in one output value.",
            asserts=["window >= 1"],
        ),
        replace(
            shared.port_choice("in", "user"),
            help="a sent and a detected port for each user, or two ports of vectors.",
            options={"False": "Two for each user", "True": "Two of vectors"},
        ),
        Parameter(
            "bus_structure_sink",
            "Bus Structure",
            "_multiline",
            "[[0], [1]] if vector_in == 'True' else "
            "[list(range(users)), list(range(users, 2 * users))]",
            "one bus for the bits sent, and one for those detected.",
            hide="all",
        ),
    ],
    "jedadmm.ber_counter(${users}, ${window}, vector_in=${vector_in})",
    inputs=[
        _bits(
            "sent",
            "each user's bits, one a byte. Take them from the port that feeds the transmitter: its "
            "buffer is long enough to hold them until they are detected.",
        ),
        _bits("detected", "each user's bits from the detector or a receiver."),
    ],
    outputs=[
        Port(
            "ber",
            "the bit error rate of each window, of all users together. It may be left unconnected: "
            "a Function Probe or a Python Snippet can call ber(), errors(), bits() and reset().",
            {"domain": "stream", "label": "ber", "dtype": "float", "optional": True},
        )
    ],
)
