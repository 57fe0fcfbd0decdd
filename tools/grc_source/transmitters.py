"""What the three transmitters have in common."""

from collections.abc import Sequence

from tools.grc_source import pdus, shared
from tools.grc_source.definition import Definition, Parameter

from jedadmm._coding.segmentation import MAX_PDU_LEN

_INPUT = Parameter(
    "input",
    "Input Type",
    "enum",
    "bits",
    "Bits (the lowest bit of each byte, a symbol's most significant bit first), or Symbols, which "
    "are sent as they are; neither is encoded here. Or PDUs, if the Frame Format has a Code Rate.",
    options={"bits": "Bits", "symbols": "Symbols", "pdu": "PDUs"},
    types=["byte", "complex", "byte"],
    asserts=[pdus.needs_a_code("input")],
)
QUEUE_BYTES = Parameter(
    "queue_bytes",
    "Queue Bytes",
    "int",
    "2**23",
    "of PDUs that may wait for each user. Any that come beyond it are dropped with a warning.",
    category="Advanced",
    hide="'part' if input == 'pdu' else 'all'",
    asserts=["queue_bytes >= 1"],
)
_PDUS = (
    f"with Input Type PDUs, each user's PDUs of 1 to {MAX_PDU_LEN:,} bytes. With one port for all "
    "users, a PDU's metadata must have user. A user with nothing to send is silent."
)
_LENGTH_TAG = Parameter(
    "length_tag",
    "Length Tag",
    "string",
    "",
    "the key of the tags that count a packet's items. Empty takes any key that is named like "
    "packet_len, or whose integers count whole frames from a frame's start. With PDUs, the key "
    "under which each burst gives its length; empty is packet_len.",
    category="Advanced",
    hide="'none' if length_tag else 'part'",
)
_TAGS = (
    "A frame's first sample carries a frame_start tag. tx_sob, tx_time, tx_eob and length tags "
    "come out describing all the samples of their frames, as a radio in burst mode needs."
)


def transmitter(
    name: str, label: str, summary: str, out: str, fmt: Parameter, own: Sequence[Parameter] = ()
) -> Definition:
    """`out` says what the outputs carry; each of `own` is passed by its id."""
    arguments = "".join(f" {p.id}=${{{p.id}}}," for p in own)
    make = (
        f"jedadmm.{name}(",
        "    ${fmt}, '${input}'," + arguments,
        "% if length_tag():",
        "    length_tag=${length_tag},",
        "% endif",
        "% if input == 'pdu':",
        "    queue_bytes=${queue_bytes},",
        "% endif",
        f"    {shared.PORT_ARGUMENTS})",
    )
    ports = shared.port_choice("in", "user"), shared.port_choice("out", "user")
    data = shared.streams("in", "user", "${ input.type }", "each user's bits or symbols.")
    return Definition(
        name,
        label,
        summary,
        [fmt, _INPUT, *own, *ports, _LENGTH_TAG, QUEUE_BYTES, shared.BUFFER_FRAMES],
        "\n".join(make),
        inputs=pdus.ports("input", data, _PDUS),
        outputs=[shared.streams("out", "user", "complex", f"{out} {_TAGS}")],
    )
