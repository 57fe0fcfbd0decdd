"""The single-carrier and OFDM transmitters and receivers."""

from collections.abc import Sequence

from tools.grc_source import receivers, shared, transmitters
from tools.grc_source.definition import Definition, Parameter

_SAMPLES_PER_SYMBOL = Parameter(
    "samples_per_symbol",
    "Samples per Symbol",
    "int",
    "2",
    "2 to 32, the same at both ends.",
    asserts=["2 <= samples_per_symbol <= 32"],
)
_ROLLOFF = Parameter(
    "rolloff",
    "Roll-off",
    "real",
    "0.35",
    "of the root-raised-cosine pulse, 0.1 to 1, the same at both ends.",
    hide="part",
    asserts=["0.1 <= rolloff <= 1"],
)
_FFT_LEN = Parameter(
    "fft_len",
    "FFT Length",
    "int",
    "64",
    "a multiple of 8, above the number of subcarriers, the same at both ends.",
    asserts=[
        "fft_len % 8 == 0 and 8 <= fft_len <= 8192",
        "fmt.subcarriers is None or fmt.subcarriers < fft_len <= 16 * fmt.subcarriers",
    ],
)
_CP_LEN = Parameter(
    "cp_len",
    "Cyclic Prefix",
    "int",
    "16",
    "in samples, at most half the FFT length, the same at both ends.",
    asserts=["1 <= cp_len <= fft_len // 2"],
)


def _pair(
    name: str, label: str, fmt: Parameter, own: Sequence[Parameter], sends: str, receives: str
) -> tuple[Definition, Definition]:
    """A waveform's transmitter and receiver, whose summaries end with `sends` and `receives`."""
    transmitter = transmitters.transmitter(
        f"{name}_transmitter",
        f"MIMO {label} Transmitter",
        f"Turns each user's data into samples for a radio: {sends}",
        "each user's samples, with peaks of up to about 4: scale them by 0.2 for a radio.",
        fmt,
        own,
    )
    receiver = receivers.receiver(
        f"{name}_receiver",
        f"MIMO {label} Receiver",
        "Turns antenna samples into each user's data. It finds frames on all antennas together, "
        "removes their delay, clock error and carrier offset, and runs the MIMO "
        f"Detector{receives}",
        samples="each antenna's samples, at any gain.",
        fmt=fmt,
        own=[*own, receivers.SAMPLE_RATE],
        tracking=receivers.track_phase(
            True, "follows what remains of each user's own frequency offset."
        ),
        more_on_output="A frame that was lost comes out as zeros, with lost true and no time. The "
        "others also have sample, carrier_offset (in cycles per sample) and clock_error_ppm.",
    )
    return transmitter, receiver


DEFINITIONS = (
    *_pair(
        "single_carrier",
        "Single-Carrier",
        shared.frame_format("2", ", with no subcarriers", "fmt.subcarriers is None", grid=False),
        [_SAMPLES_PER_SYMBOL, _ROLLOFF],
        "pilots, a preamble, markers and pulse shaping.",
        ". The antennas must share a clock, and the users must arrive together over a flat "
        "channel.",
    ),
    *_pair(
        "ofdm",
        "OFDM",
        shared.frame_format(
            "2, 32, subcarriers=48",
            " with subcarriers, such as 48. Data runs one OFDM symbol after another, lowest "
            "subcarrier first",
            "fmt.subcarriers is not None",
        ),
        [_FFT_LEN, _CP_LEN],
        "pilots, IFFT, cyclic prefix, a preamble and markers.",
        " on the subcarriers. The antennas must share a clock, and the users' arrival times and "
        "echoes must lie within the cyclic prefix. With a comb of K users, keep the prefix under "
        "the FFT length over K.",
    ),
)
