"""The parameters and ports that most blocks have."""

from tools.grc_source.definition import Parameter, Port, evaluated

from jedadmm import _checks


def frame_format(
    arguments: str = "2", needs: str = "", *asserts: str, grid: bool = True
) -> Parameter:
    """`arguments` make the default format; `needs` says in words what `asserts` check."""
    kinds = "(jedadmm.FrameFormat, jedadmm.ResourceGrid)" if grid else "jedadmm.FrameFormat"
    return Parameter(
        "fmt",
        "Frame Format",
        "raw",
        f"jedadmm.FrameFormat({arguments})",
        f"the ID of {'a MIMO Resource Grid or ' * grid}a MIMO Frame Format variable{needs}.",
        asserts=[f"isinstance(fmt, {kinds})", *asserts],
    )


def port_choice(side: str, stream: str) -> Parameter:
    """`vector_in` or `vector_out`, where each stream is a `stream`, such as "user"."""
    return Parameter(
        f"vector_{side}",
        f"{side.title()}put Ports",
        "enum",
        "False",
        f"a port for each {stream}, or one port of vectors.",
        options={"False": f"One for each {stream}", "True": "One of vectors"},
        hide="part",
    )


def streams(side: str, stream: str, dtype: str, help: str, users: str = "fmt.users") -> Port:
    """The ports that `port_choice(side, stream)` selects. `users` is the expression of K."""
    count = ports = users
    if stream == "antenna":
        count, ports = "antennas", f"min(antennas, {_checks.MAX_ANTENNAS})"
    fields = {
        "domain": "stream",
        "dtype": dtype,
        "vlen": evaluated(f"{count} if vector_{side} == 'True' else 1"),
        "multiplicity": evaluated(f"1 if vector_{side} == 'True' else {ports}"),
    }
    return Port(side.title(), help, fields)


def messages(name: str, help: str) -> Port:
    """A message port that may be left unconnected."""
    return Port(name, help, {"domain": "message", "id": name, "optional": True})


def advanced(id: str, label: str, help: str, check: str, callback: str | None = None) -> Parameter:
    """A parameter of the Advanced tab that is None unless given."""
    return Parameter(
        id,
        label,
        "raw",
        "None",
        help,
        category="Advanced",
        hide="part",
        asserts=[f"{id} is None or {check}"],
        callback=callback,
    )


ANTENNAS = Parameter(
    "antennas",
    "Antennas",
    "int",
    "4",
    "N.",
    asserts=[
        f"1 <= antennas <= {_checks.MAX_ANTENNAS}",
        f"antennas * (fmt.subcarriers or 1) * fmt.frame_len <= {_checks.MAX_FRAME_SAMPLES}",
    ],
)
BUFFER_FRAMES = advanced(
    "buffer_frames",
    "Buffer Frames",
    "the frames that each of the block's buffers holds. None is about 65,536 samples.",
    "isinstance(buffer_frames, int) and buffer_frames >= 2",
)
PORT_ARGUMENTS = "vector_in=${vector_in}, vector_out=${vector_out}, buffer_frames=${buffer_frames}"
