"""What the three transmitters have in common."""

from collections.abc import Sequence

from tools.grc_source import shared
from tools.grc_source.definition import Definition, Parameter

_INPUT = Parameter(
    "input",
    "Input Type",
    "enum",
    "bits",
    "Bits (the lowest bit of each byte, a symbol's most significant bit first), or Symbols, which "
    "are sent as they are.",
    options={"bits": "Bits", "symbols": "Symbols"},
    types=["byte", "complex"],
)
_LENGTH_TAG = Parameter(
    "length_tag",
    "Length Tag",
    "string",
    "",
    "the key of the tags that count a packet's items. Empty takes any key that is named like "
    "packet_len, or whose integers count whole frames from a frame's start.",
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
        f"    {shared.PORT_ARGUMENTS})",
    )
    ports = shared.port_choice("in", "user"), shared.port_choice("out", "user")
    return Definition(
        name,
        label,
        summary,
        [fmt, _INPUT, *own, *ports, _LENGTH_TAG, shared.BUFFER_FRAMES],
        "\n".join(make),
        inputs=[shared.streams("in", "user", "${ input.type }", "each user's bits or symbols.")],
        outputs=[shared.streams("out", "user", "complex", f"{out} {_TAGS}")],
    )
