"""The ports and checks of blocks that take or give PDUs, and the block that makes them."""

from dataclasses import replace

from tools.grc_source.definition import Definition, Parameter, Port, evaluated

from jedadmm._coding.segmentation import MAX_PDU_LEN, MIN_PAYLOAD_LEN


def needs_a_code(choice: str) -> str:
    """The check of the parameter `choice`, which is "input" or "output"."""
    return f"{choice} != 'pdu' or fmt.code_rate and fmt.payload_len >= {MIN_PAYLOAD_LEN}"


def ports(choice: str, streams: Port, help: str) -> list[Port]:
    """`streams`, and the message ports that replace them where `choice` is "pdu".

    GRC calls a single port `pdu`, and several `pdu0`, `pdu1`, ..., as the blocks do.
    """
    vector = f"vector_{choice.removesuffix('put')}"
    messages = {
        "domain": "message",
        "id": "pdu",
        "multiplicity": evaluated(f"1 if {vector} == 'True' else fmt.users"),
        "optional": True,
        "hide": evaluated(f"{choice} != 'pdu'"),
    }
    hidden = {**streams.fields, "hide": evaluated(f"{choice} == 'pdu'")}
    return [replace(streams, fields=hidden), Port("pdu", help, messages)]


STREAM_TO_PDU = Definition(
    "stream_to_pdu",
    "MIMO Stream to PDU",
    "Cuts a stream of bytes, such as a file, into PDUs, and loses none. It holds nothing back to "
    "fill a PDU, so the last bytes leave too. Connected straight to a MIMO transmitter, it waits "
    "while that has no room.",
    [
        Parameter(
            "pdu_len",
            "PDU Length",
            "int",
            "4096",
            f"the most bytes in a PDU, up to {MAX_PDU_LEN:,}.",
            asserts=[f"1 <= pdu_len <= {MAX_PDU_LEN}"],
        )
    ],
    "jedadmm.stream_to_pdu(${pdu_len})",
    inputs=[Port("In", "the bytes.", {"domain": "stream", "dtype": "byte"})],
    outputs=[Port("pdu", "the PDUs.", {"domain": "message", "id": "pdu", "optional": True})],
)
