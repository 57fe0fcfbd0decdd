"""Flowgraphs that send PDUs."""

import numpy as np
import pmt
from flowgraphs import messages_of, run, sink, source, tag

from gnuradio import blocks, gr, jedadmm, pdu

KINDS = {
    "symbols": (jedadmm.transmitter, jedadmm.detector),
    "single-carrier": (jedadmm.single_carrier_transmitter, jedadmm.single_carrier_receiver),
    "ofdm": (jedadmm.ofdm_transmitter, jedadmm.ofdm_receiver),
}


def coded_format(kind, users=2, modulation="qpsk"):
    if kind == "ofdm":
        return jedadmm.FrameFormat(users, 16, modulation, subcarriers=48, code_rate=1 / 2)
    return jedadmm.FrameFormat(users, 512, modulation, code_rate=1 / 2)


def random_pdus(*lengths, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(length) for length in lengths]


def as_pdu(data, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.init_u8vector(len(data), list(data)))


def feed(top_block, pdus, target):
    """Send `pdus` to the port `target` through stock blocks, which then end."""
    starts = np.cumsum([0, *map(len, pdus)])
    tags = [tag(start, "packet_len", len(data)) for start, data in zip(starts, pdus, strict=False)]
    cutter = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    top_block.connect(source(np.frombuffer(b"".join(pdus), np.uint8), tags), cutter)
    top_block.msg_connect((cutter, "pdus"), target)


def finish(transmitter):
    """Tell a transmitter, as the scheduler would, that its one sender has ended."""
    transmitter._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def transmit(kind, fmt, *users, **options):
    """The samples (time, K) and their sink, for each user's PDUs, all queued before the start."""
    transmitter = KINDS[kind][0](fmt, "pdu", vector_out=True, **options)
    top_block, samples = gr.top_block(), sink(np.complex64, fmt.users)
    top_block.connect(transmitter, samples)
    for user, pdus in enumerate(users):
        for data in pdus:
            message = as_pdu(data) if isinstance(data, bytes) else data
            transmitter._post(pmt.intern(f"pdu{user}"), message)
    finish(transmitter)
    run(top_block)
    return np.array(samples.data(), np.complex64).reshape(-1, fmt.users), samples


class PduLink:
    """Transmitter → emulator → receiver → a Message Debug block for each user."""

    def __init__(self, kind, fmt=None, antennas=4, snr_db=25, channel=(), sending=(), **receiving):
        self.fmt = fmt = fmt or coded_format(kind)
        transmitter, receiver = KINDS[kind]
        self.top_block = gr.top_block()
        self.transmitter = transmitter(fmt, "pdu", vector_out=True, **dict(sending))
        self.channel = jedadmm.channel_emulator(
            fmt, antennas, snr_db, vector_in=True, vector_out=True, **dict(channel)
        )
        self.receiver = receiver(fmt, antennas, "pdu", vector_in=True, **receiving)
        self.top_block.connect(self.transmitter, self.channel, self.receiver)
        self.stores = [blocks.message_debug() for _ in range(fmt.users)]
        for user, store in enumerate(self.stores):
            self.top_block.msg_connect(self.receiver, f"pdu{user}", store, "store")

    def post(self, port, message):
        self.transmitter._post(pmt.intern(port), message)

    def run(self, *users):
        """Send each user's PDUs, run to the end, and return self."""
        for user, pdus in enumerate(users):
            if pdus:
                feed(self.top_block, pdus, (self.transmitter, f"pdu{user}"))
        run(self.top_block)
        assert self.transmitter.error is self.receiver.error is None
        return self

    @property
    def pdus(self):
        return [[data.tobytes() for _, data in messages_of(store)] for store in self.stores]

    def metadata(self, user):
        return [meta for meta, _ in messages_of(self.stores[user])]
