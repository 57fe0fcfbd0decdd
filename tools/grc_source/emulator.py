"""The channel emulator."""

from dataclasses import replace

from tools.grc_source import shared
from tools.grc_source.definition import Definition, Parameter

from jedadmm._signal.tdl import DELAY_PROFILES, MAX_DELAY_SPREAD

_PACKETS = "isinstance(fmt, jedadmm.PacketFormat)"
_USERS = "getattr(fmt, 'users', senders)"
_GIVEN = "model in ('matrices', 'file')"
_NO_PROFILE = f"{_GIVEN} or delay_profile == 'none'"
_CORRELATION = "a coefficient between neighbours, or the whole matrix."
_SHOWN_FOR_KRONECKER = f"'all' if {_GIVEN} else 'none' if model == 'kronecker' else 'part'"
_SHOWN_IF_ANY = "'none' if interferers else 'part'"
_INTERFERERS = (
    "[jedadmm.Interferer(_db, '${interferer_kind}', ${interferer_duty}, "
    "${'1' if interferer_kind == 'tone' else interferer_bandwidth}, ${interferer_frequency}) "
    "for _db in (list(${interferer_power_db}) * 64)[:${interferers}]]"
)

_FORMAT = replace(
    shared.frame_format(needs=", or of a MIMO Packet Format one"),
    asserts=["isinstance(fmt, (jedadmm.FrameFormat, jedadmm.ResourceGrid, jedadmm.PacketFormat))"],
)
_SENDERS = Parameter(
    "senders",
    "Senders",
    "int",
    "2",
    "K, with a packet format. Make their transmitters Continuous. The SNR is then each one's own, "
    "and with no Coherence Length each burst gets a new channel.",
    hide=f"'none' if {_PACKETS} else 'all'",
    asserts=["1 <= senders <= 256"],
)
_IN_RANGE, _FRAMES_FIT = shared.ANTENNAS.asserts
_ANTENNAS = replace(shared.ANTENNAS, asserts=[_IN_RANGE, f"{_PACKETS} or {_FRAMES_FIT}"])

_CHANNEL = (
    Parameter(
        "snr_db",
        "SNR (dB)",
        "real",
        "20",
        "at each antenna, of all users together.",
        asserts=["-300 <= snr_db <= 300"],
        callback="set_snr_db(${snr_db})",
    ),
    Parameter(
        "model",
        "Model",
        "enum",
        "rayleigh",
        "Rayleigh and Kronecker are Gaussian, and obey the correlations. Rician adds a plane wave "
        "for each user.",
        options={
            "rayleigh": "Rayleigh",
            "kronecker": "Kronecker",
            "rician": "Rician",
            "matrices": "Given matrices",
            "file": "Matrices from a file",
        },
    ),
    Parameter(
        "matrices",
        "Matrices",
        "raw",
        "[[1, 0], [0, 1], [1, 1], [1, -1]]",
        "one N × K matrix or a stack of them, replayed in order. From larger matrices, antennas "
        "and users are picked at random.",
        hide="'part' if model == 'matrices' else 'all'",
        asserts=[f"model != 'matrices' or jedadmm.ChannelModel(antennas, {_USERS}, matrices)"],
    ),
    Parameter(
        "file",
        "File",
        "file_open",
        "",
        "such matrices in a .npy file.",
        hide="'none' if model == 'file' else 'all'",
        asserts=["model != 'file' or file != ''"],
    ),
    Parameter(
        "rician_k",
        "Rician K",
        "real",
        "4",
        "the power of the plane wave over the scattered power (linear).",
        hide="'none' if model == 'rician' else 'all'",
        asserts=["model != 'rician' or rician_k >= 0"],
    ),
    Parameter(
        "rx_correlation",
        "Rx Correlation",
        "raw",
        "0",
        _CORRELATION,
        hide=_SHOWN_FOR_KRONECKER,
        asserts=[f"{_GIVEN} or jedadmm.ChannelModel(antennas, 1, rx_correlation=rx_correlation)"],
    ),
    Parameter(
        "tx_correlation",
        "Tx Correlation",
        "raw",
        "0",
        _CORRELATION,
        hide=_SHOWN_FOR_KRONECKER,
        asserts=[f"{_GIVEN} or jedadmm.ChannelModel(1, {_USERS}, tx_correlation=tx_correlation)"],
    ),
    Parameter(
        "user_power_db",
        "User Power (dB)",
        "real_vector",
        "0",
        "one gain, or one for each user.",
        hide="part",
        asserts=[f"len(user_power_db) in (1, {_USERS}) and max(map(abs, user_power_db)) <= 200"],
    ),
)

_IMPAIRMENTS = (
    Parameter(
        "frequency_offset",
        "Frequency Offset",
        "real_vector",
        "0",
        "in cycles per sample (hertz over the sample rate); one, or one for each user.",
        asserts=[
            f"len(frequency_offset) in (1, {_USERS}) and max(map(abs, frequency_offset)) <= 0.5"
        ],
        callback="set_frequency_offset(${frequency_offset})",
    ),
    Parameter(
        "delay",
        "Delay",
        "real_vector",
        "0",
        "in samples; one, or one for each user. Any fraction adds 16 samples to all.",
        asserts=[f"len(delay) in (1, {_USERS}) and 0 <= min(delay) <= max(delay) <= 65536"],
    ),
    Parameter(
        "doppler",
        "Doppler",
        "real",
        "0",
        "the largest shift, in cycles per sample; on subcarriers, per OFDM symbol.",
        hide=f"'all' if {_GIVEN} else 'none' if doppler else 'part'",
        asserts=["0 <= doppler <= 0.5"],
    ),
    Parameter(
        "taps",
        "Taps",
        "real_vector",
        "1",
        "the r.m.s. amplitude of the fading path at each sample of delay, to any scale.",
        asserts=["any(taps) and len(taps) <= 1024"],
    ),
    Parameter(
        "coherence_len",
        "Coherence Length",
        "raw",
        "None",
        "None draws a channel for each frame: for each burst of a Single-Carrier or OFDM "
        "Transmitter, and otherwise for each frame and subcarrier. Or give the samples between "
        "draws, or 0 to keep one channel; a waveform that has lost its tags needs one of these.",
        hide="'part' if coherence_len is None else 'none'",
        asserts=["coherence_len is None or isinstance(coherence_len, int) and coherence_len >= 0"],
    ),
    Parameter(
        "delay_profile",
        "Delay Profile",
        "enum",
        "none",
        "a tapped delay line of 3GPP TR 38.901, in the place of Taps. It adds 16 samples to every "
        "delay of a waveform. It also works on subcarriers, and ties their channels together.",
        options={"none": "None", **{name: name.upper() for name in DELAY_PROFILES}},
        hide=f"'all' if {_GIVEN} else 'part' if delay_profile == 'none' else 'none'",
        asserts=[f"{_NO_PROFILE} or len(taps) == 1"],
    ),
    Parameter(
        "delay_spread",
        "Delay Spread",
        "real",
        "1",
        "of that profile, r.m.s., in samples: seconds times the sample rate or, on subcarriers, "
        "times the bandwidth of them all.",
        hide=f"'all' if {_NO_PROFILE} else 'none'",
        asserts=[f"{_NO_PROFILE} or 0 <= delay_spread <= {MAX_DELAY_SPREAD}"],
    ),
)

_INTERFERENCE = (
    Parameter(
        "interferers",
        "Interferers",
        "int",
        "0",
        "how many, each with a channel of its own. 0 turns them off, also while running.",
        hide=_SHOWN_IF_ANY,
        asserts=["0 <= interferers <= 64"],
        callback=f"set_interferers({_INTERFERERS})",
    ),
    Parameter(
        "interferer_power_db",
        "Interferer Power (dB)",
        "real_vector",
        "0",
        "over that of all users together; one, or one for each interferer.",
        hide=_SHOWN_IF_ANY,
        asserts=[
            "not interferers or len(interferer_power_db) in (1, interferers)",
            "max(map(abs, interferer_power_db)) <= 100",
        ],
    ),
    Parameter(
        "interferer_kind",
        "Kind",
        "enum",
        "noise",
        "Gaussian noise, a tone, symbols of the frame's constellation, or noise with a Duty of "
        "0.25.",
        options={
            "noise": "Noise",
            "tone": "Tone",
            "qam": "Another link's QAM",
            "burst": "Bursts of noise",
        },
    ),
    Parameter(
        "interferer_duty",
        "Duty",
        "raw",
        "None",
        "the share of each frame for which it is on. None leaves it to the Kind.",
        asserts=["interferer_duty is None or 1e-4 <= interferer_duty <= 1"],
    ),
    Parameter(
        "interferer_bandwidth",
        "Bandwidth",
        "real",
        "1",
        "the share that it fills of the sample rate, or of a frame's subcarriers.",
        hide="'all' if interferer_kind == 'tone' else 'part'",
        asserts=["interferer_kind == 'tone' or 1e-4 <= interferer_bandwidth <= 1"],
    ),
    Parameter(
        "interferer_frequency",
        "Centre Frequency",
        "raw",
        "None",
        "in the same unit, from -0.5 to 0.5. None draws one with each channel.",
        asserts=["interferer_frequency is None or abs(interferer_frequency) <= 0.5"],
    ),
)

_SEED = Parameter(
    "seed", "Seed", "int", "0", "of the channels and the noise.", asserts=["seed >= 0"]
)

_MAKE = (
    "jedadmm.channel_emulator(",
    "    ${fmt}, ${antennas}, ${snr_db},",
    "% if model == 'matrices':",
    "    ${matrices},",
    "% elif model == 'file':",
    "    ${file},",
    "% else:",
    "    '${model}', ${rx_correlation}, ${tx_correlation}, doppler=${doppler},",
    "% endif",
    f"% if not ({_NO_PROFILE}):",
    "    delay_profile='${delay_profile}', delay_spread=${delay_spread},",
    "% endif",
    "% if model == 'rician':",
    "    rician_k=${rician_k},",
    "% endif",
    "    seed=${seed}, user_power_db=${user_power_db}, frequency_offset=${frequency_offset},",
    "    delay=${delay}, taps=${taps}, coherence_len=${coherence_len},",
    "% if not hasattr(fmt(), 'users'):",
    "    senders=${senders},",
    "% endif",
    f"    interferers={_INTERFERERS},",
    f"    {shared.PORT_ARGUMENTS})",
)


def _tab(category: str, *parameters: Parameter) -> list[Parameter]:
    return [replace(p, category=category, hide=p.hide or "part") for p in parameters]


EMULATOR = Definition(
    "channel_emulator",
    "MIMO Channel Emulator",
    "A fading channel from K users to N antennas, with noise and interferers. One seed always "
    "gives one output.",
    [
        _FORMAT,
        _SENDERS,
        _ANTENNAS,
        *_CHANNEL,
        shared.port_choice("in", "user"),
        shared.port_choice("out", "antenna"),
        *_tab("Impairments", *_IMPAIRMENTS),
        *_tab("Interferers", *_INTERFERENCE),
        *_tab("Advanced", _SEED, shared.BUFFER_FRAMES),
    ],
    "\n".join(_MAKE),
    inputs=[shared.streams("in", "user", "complex", "each user's samples.", _USERS)],
    outputs=[
        shared.streams(
            "out", "antenna", "complex", "each antenna's samples. Tags pass through once."
        ),
        shared.messages(
            "channel",
            "for each new channel, a PDU of the true N × K matrix, with frame, noise_var and "
            "shape.",
        ),
    ],
)
