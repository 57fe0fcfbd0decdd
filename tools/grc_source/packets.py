"""The packet format, and the blocks of independent senders."""

from dataclasses import replace

from tools.grc_source import receivers, shared, transmitters
from tools.grc_source.definition import Definition, Parameter, Port

from jedadmm._packets.header import MAX_PAYLOAD_LEN, MAX_SENDER, MODULATIONS
from jedadmm._packets.receiver import MAX_ANTENNAS

_FORMAT = Parameter(
    "fmt",
    "Packet Format",
    "raw",
    "jedadmm.PacketFormat()",
    "the ID of a MIMO Packet Format variable.",
    asserts=["isinstance(fmt, jedadmm.PacketFormat)"],
)

PACKET_FORMAT = Definition(
    "packet_format",
    "MIMO Packet Format",
    "The bursts of senders that share no time, carrier or clock. Give this variable's ID as the "
    "Packet Format of the other blocks. Each burst names its own modulation and rate, so senders "
    "may differ in those. fmt.burst_len(100) is the samples that 100 bytes take.",
    [
        Parameter(
            "modulation",
            "Modulation",
            "raw",
            "'qpsk'",
            "of the payload.",
            options={repr(name): name.upper().replace("QAM", "-QAM") for name in MODULATIONS},
        ),
        Parameter(
            "code_rate",
            "Code Rate",
            "raw",
            "1/2",
            "of the LDPC code; or type any rate from 1/3 to 8/9.",
            options={rate: rate for rate in ("1/3", "1/2", "2/3", "3/4", "5/6", "8/9")},
        ),
        Parameter(
            "samples_per_symbol",
            "Samples/Symbol",
            "int",
            "2",
            "from 2 to 32. The senders and the receiver must have one symbol rate.",
        ),
    ],
    "self.${id} = ${id} = jedadmm.PacketFormat(${modulation}, ${code_rate}, ${samples_per_symbol})",
    value="jedadmm.PacketFormat(modulation, code_rate, samples_per_symbol)",
)

TRANSMITTER = Definition(
    "packet_transmitter",
    "MIMO Packet Transmitter",
    "One independent sender: each PDU becomes one burst, at once. Multiply by 0.5 before a radio.",
    [
        _FORMAT,
        Parameter(
            "sender",
            "Sender",
            "int",
            "0",
            f"a number from 0 to {MAX_SENDER}, which the receiver reports.",
            asserts=[f"0 <= sender <= {MAX_SENDER}"],
            callback="set_sender(${sender})",
        ),
        Parameter(
            "continuous",
            "Output",
            "bool",
            "False",
            "Bursts, for a radio in burst mode; or Continuous, with zeros between the bursts and "
            "no burst tags. A simulation needs Continuous to add senders up: put a Throttle "
            "straight after each.",
            options={"False": "Bursts", "True": "Continuous"},
        ),
        Parameter(
            "length_tag",
            "Length Tag",
            "string",
            "packet_len",
            "the key under which each burst gives its length. Give it to the radio's sink too.",
            hide="'all' if continuous else 'part'",
        ),
        replace(
            transmitters.QUEUE_BYTES,
            help="of PDUs that may wait. Any that come beyond it are dropped with a warning.",
            hide="part",
        ),
    ],
    "jedadmm.packet_transmitter(\n"
    "    ${fmt}, ${sender}, continuous=${continuous}, length_tag=${length_tag},\n"
    "    queue_bytes=${queue_bytes})",
    inputs=[shared.messages("pdu", f"PDUs of 1 to {MAX_PAYLOAD_LEN:,} bytes.")],
    outputs=[
        Port(
            "Out",
            "the bursts, with tx_sob, tx_eob, the length tag, sender, and a PDU's tx_time.",
            {"domain": "stream", "dtype": "complex"},
        )
    ],
)

RECEIVER = Definition(
    "packet_receiver",
    "MIMO Packet Receiver",
    "Receives any number of MIMO Packet Transmitters on one frequency, also where their bursts "
    "collide. It is not told who sends, or when. The antennas must share one sample clock.",
    [
        _FORMAT,
        replace(
            shared.ANTENNAS,
            help=f"N, up to {MAX_ANTENNAS}.",
            asserts=[f"1 <= antennas <= {MAX_ANTENNAS}"],
        ),
        replace(receivers.SAMPLE_RATE, help=receivers.SAMPLE_RATE.help.replace("frame", "packet")),
        shared.port_choice("in", "antenna"),
    ],
    "jedadmm.packet_receiver(\n"
    "    ${fmt}, ${antennas}, sample_rate=${sample_rate}, vector_in=${vector_in})",
    inputs=[shared.streams("in", "antenna", "complex", "each antenna's samples.")],
    outputs=[
        shared.messages(
            "pdu",
            "each packet that passed its CRC, with sender, sample, frequency_offset (cycles per "
            "sample), snr_db, modulation, code_rate, time and time_source.",
        )
    ],
)

DEFINITIONS = PACKET_FORMAT, TRANSMITTER, RECEIVER
