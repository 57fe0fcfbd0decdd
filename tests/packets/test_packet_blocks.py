"""The packet transmitter and receiver in real flowgraphs."""

import gc
import time
import weakref

import numpy as np
import pmt
import pytest
from companion import Canvas, streams
from flowgraphs import Chain, messages_of, run, sink, source, stamp, tag, tags_of, until, wait
from pdu_links import as_pdu, feed, finish, random_pdus

from gnuradio import blocks, channels, gr, jedadmm, pdu

FMT = jedadmm.PacketFormat()
PDU = pmt.intern("pdu")


def listen(top_block, receiver):
    store = blocks.message_debug()
    top_block.msg_connect(receiver, "pdu", store, "store")
    return store


def heard(store):
    return sorted((meta["sender"], data.tobytes()) for meta, data in messages_of(store))


def everything(sent):
    return sorted((sender, data) for sender, pdus in enumerate(sent) for data in pdus)


def receive(y, tags=(), most=10**7, **options):
    """The PDUs in one antenna's samples."""
    top_block, receiver = gr.top_block(), jedadmm.packet_receiver(FMT, 1, **options)
    top_block.connect(source(y, tags), receiver)
    store = listen(top_block, receiver)
    run(top_block, max_noutput_items=most)
    assert receiver.error is None
    return messages_of(store), receiver


@pytest.mark.parametrize("most", [10**7, 333])
def test_bursts_are_the_formats_with_a_radios_tags(most):
    sent, when = random_pdus(100, 1, 4096), (7, 0.5)
    transmitter = jedadmm.packet_transmitter(FMT, 9, length_tag="burst")
    for data, meta in zip(sent, [{"user": 3}, {"tx_time": when}, {}], strict=True):
        transmitter._post(PDU, as_pdu(data, **meta))
    finish(transmitter)
    top_block, out = gr.top_block(), sink(np.complex64)
    top_block.connect(transmitter, out)
    run(top_block, max_noutput_items=most)
    bursts = [FMT.modulate(data, 9) for data in sent]
    assert np.array_equal(out.data(), np.concatenate(bursts))
    edges = np.cumsum([0, *map(len, bursts)])
    assert tags_of(out, "burst") == list(zip(edges, map(len, bursts), strict=False))
    assert tags_of(out, "tx_sob") == [(edge, True) for edge in edges[:-1]]
    assert tags_of(out, "tx_eob") == [(edge - 1, True) for edge in edges[1:]]
    assert tags_of(out, "tx_time") == [(edges[1], when)]


def test_bad_pdus_and_a_flood_are_counted():
    transmitter = jedadmm.packet_transmitter(FMT, queue_bytes=1000)
    floats = pmt.cons(pmt.make_dict(), pmt.init_f32vector(1, [1.0]))
    for message in (pmt.intern("text"), floats, as_pdu(b""), as_pdu(bytes(4097))):
        transmitter._post(PDU, message)
    for data in random_pdus(*[100] * 20):
        transmitter._post(PDU, as_pdu(data))
    finish(transmitter)
    top_block = gr.top_block()
    top_block.connect(transmitter, sink(np.complex64))
    run(top_block)
    counts = transmitter.refused_pdus(), transmitter.sent_pdus(), transmitter.dropped_pdus()
    assert counts == (4, 3, 17)


@pytest.mark.parametrize("emulated", [(FMT, {"senders": 3}), (jedadmm.FrameFormat(3), {})])
def test_unlike_senders_end_together_behind_the_emulator(emulated):
    formats = FMT, jedadmm.PacketFormat("bpsk", 1 / 3), jedadmm.PacketFormat("16qam")
    sent = random_pdus(*[100] * 12), random_pdus(30, 200, seed=1), random_pdus(500, seed=2)
    channel = jedadmm.channel_emulator(
        emulated[0],
        4,
        25,
        frequency_offset=[0.04, -0.03, 0.002],
        delay=[0, 300.5, 777.2],
        vector_out=True,
        **emulated[1],
    )
    top_block, receiver = gr.top_block(), jedadmm.packet_receiver(FMT, 4, vector_in=True)
    for sender, fmt in enumerate(formats):
        transmitter = jedadmm.packet_transmitter(fmt, sender, continuous=True)
        feed(top_block, sent[sender], (transmitter, "pdu"))
        top_block.connect(transmitter, (channel, sender))
    top_block.connect(channel, receiver)
    store = listen(top_block, receiver)
    run(top_block)
    assert heard(store) == everything(sent)
    assert (receiver.received_pdus(), receiver.lost_pdus()) == (15, 0)


@pytest.mark.parametrize(("coherence_len", "channels_of_each"), [(None, [3, 2]), (0, [1, 1])])
def test_the_emulator_gives_each_burst_a_channel_of_its_own(coherence_len, channels_of_each):
    burst = FMT.modulate(b"the same", 0)
    starts = [0, len(burst), 3 * len(burst)], [len(burst) // 2, 5 * len(burst) // 2]
    alone = np.zeros((5, 5 * len(burst)), np.complex64)
    for row, start in zip(alone, [*starts[0], *starts[1]], strict=True):
        row[start : start + len(burst)] = burst
    outputs = []
    for chunk in None, 280:
        channel = jedadmm.channel_emulator(FMT, 3, 200, senders=2, coherence_len=coherence_len)
        x = np.stack([alone[:3].sum(0), alone[3:].sum(0)])
        outputs.append(Chain(x, channel, chunk=chunk).run().output)
    assert np.array_equal(*outputs)
    h = outputs[0] @ np.linalg.pinv(alone)
    np.testing.assert_allclose(h @ alone, outputs[0], atol=1e-4)
    assert [len(set(own.round(3))) for own in (h[0, :3], h[0, 3:])] == channels_of_each


def test_the_emulators_snr_is_each_senders_own():
    channel = jedadmm.channel_emulator(FMT, 256, 10, senders=4, vector_in=True, vector_out=True)
    x = np.zeros((200, 4), np.complex64)
    x[100:, 2] = 1
    top_block, out = gr.top_block(), sink(np.complex64, 256)
    top_block.connect(source(x), channel, out)
    run(top_block)
    noise, both = np.mean(np.abs(out.data()).reshape(2, -1) ** 2, axis=1)
    assert (noise, both) == pytest.approx((0.1, 1.1), rel=0.2)


def test_collisions_through_the_stock_channel_model():
    offsets, clocks = (0.03, -0.045), (1 + 40e-6, 1 - 30e-6)
    gains = [[1, 0.6j], [0.5, -0.9]]
    sent = [random_pdus(*[100 + 20 * sender] * 8, seed=sender) for sender in range(2)]
    top_block, receiver = gr.top_block(), jedadmm.packet_receiver(FMT, 2)
    antennas = [blocks.add_cc() for _ in gains]
    for sender, pdus in enumerate(sent):
        transmitter = jedadmm.packet_transmitter(FMT, sender, continuous=True)
        for data in pdus:
            transmitter._post(PDU, as_pdu(data))
        finish(transmitter)
        for n, antenna in enumerate(antennas):
            taps = [gains[n][sender], 0.2j * gains[n][1 - sender]]
            seed = 1 + 2 * n + sender
            model = channels.channel_model(0.07, offsets[sender], clocks[sender], taps, seed)
            top_block.connect(transmitter, model, (antenna, sender))
    for n, antenna in enumerate(antennas):
        top_block.connect(antenna, (receiver, n))
    store = listen(top_block, receiver)
    run(top_block)
    assert heard(store) == everything(sent)
    for meta, _ in messages_of(store):
        assert meta["frequency_offset"] == pytest.approx(offsets[meta["sender"]], abs=1e-4)


def test_packets_come_out_once_when_the_stream_pauses_and_the_blocks_then_sleep():
    transmitter, receiver = jedadmm.packet_transmitter(FMT, 5), jedadmm.packet_receiver(FMT, 1)
    top_block = gr.top_block()
    top_block.connect(transmitter, receiver)
    store = listen(top_block, receiver)
    top_block.start()
    try:
        for count in (1, 2, 7):
            for _ in range(count - store.num_messages()):
                transmitter._post(PDU, as_pdu(bytes(100)))
            until(lambda count=count: store.num_messages() == count)
        began = time.process_time()
        time.sleep(0.6)
        assert time.process_time() - began < 0.3
    finally:
        finish(transmitter)
        wait(top_block)
    assert [meta["sample"] for meta, _ in messages_of(store)] == list(range(0, 7 * 2200, 2200))


def test_a_pause_inside_a_burst_loses_nothing():
    y = np.concatenate([FMT.modulate(data, 0) for data in (b"before", bytes(300))])
    top_block, receiver = gr.top_block(), jedadmm.packet_receiver(FMT, 1)
    pieces = pdu.pdu_to_tagged_stream(gr.types.complex_t, "length")
    top_block.connect(pieces, receiver)
    store = listen(top_block, receiver)
    top_block.start()
    try:
        for count, piece in enumerate(np.array_split(y, 2), 1):
            vector = pmt.init_c32vector(len(piece), piece.tolist())
            pieces._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, vector))
            until(lambda count=count: store.num_messages() == count)
    finally:
        top_block.stop()
        wait(top_block)
    assert heard(store) == [(0, bytes(300)), (0, b"before")]


@pytest.mark.parametrize("most", [10**7, 500])
def test_an_overflow_costs_one_packet_and_keeps_the_time(most):
    y = np.concatenate([FMT.modulate(bytes([n]) * 100, 1) for n in range(4)])
    tags = [stamp(0, 100, 0.5), tag(0, "rx_rate", 1e6), stamp(2900, 100, 0.5039)]
    pdus, receiver = receive(np.delete(y, slice(2900, 3900)), tags, most)
    assert [(data[0], meta["sample"]) for meta, data in pdus] == [(0, 0), (2, 3400), (3, 5600)]
    for meta, data in pdus:
        assert meta["time"] == pytest.approx((100, 0.5 + 2200e-6 * int(data[0])), abs=1e-7)
        assert meta["time_source"] == "radio"
    assert receiver.lost_pdus() == 1


def test_time_needs_a_rate_and_is_otherwise_the_computers():
    y, tags = np.pad(FMT.modulate(b"x", 1), (1000, 0)), [stamp(0, 3, 0.0)]
    [(meta, _)], _ = receive(y, tags, sample_rate=1e4)
    assert meta["time"] == pytest.approx((3, 0.1))
    [(meta, _)], _ = receive(y, tags)
    assert (meta["time_source"], meta["time"][0]) == ("host", pytest.approx(time.time(), abs=60))


def test_a_flowgraph_runs_again_and_is_then_collected():
    top_block, receiver = gr.top_block(), jedadmm.packet_receiver(FMT, 1)
    samples = source(FMT.modulate(b"again", 1))
    top_block.connect(samples, receiver)
    store = listen(top_block, receiver)
    for _ in range(2):
        samples.rewind()
        run(top_block)
    assert receiver.received_pdus() == 2
    assert messages_of(store)[0][0]["sample"] == 0
    gone = weakref.ref(receiver)
    del top_block, receiver
    gc.collect()
    assert gone() is None


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jedadmm.packet_transmitter(jedadmm.FrameFormat(1)), "PacketFormat"),
        (lambda: jedadmm.packet_transmitter(FMT, 256), "sender"),
        (lambda: jedadmm.packet_receiver(jedadmm.FrameFormat(1), 1), "PacketFormat"),
        (lambda: jedadmm.packet_receiver(FMT, 33), "antennas"),
        (lambda: jedadmm.packet_receiver(FMT, 1, sample_rate=0), "sample_rate"),
        (lambda: jedadmm.channel_emulator(FMT, 1, senders=0), "senders"),
        (lambda: jedadmm.channel_emulator(jedadmm.FrameFormat(1), 1, senders=2), "senders"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()


def test_a_link_drawn_in_companion(tmp_path):
    canvas = Canvas()
    canvas.add("jedadmm_packet_format", "fmt", modulation="'16qam'", samples_per_symbol=4)
    channel = canvas.add("jedadmm_channel_emulator", fmt="fmt", senders=3, snr_db=30)
    canvas.set(channel, frequency_offset="[0.01, 0, -0.01]", delay="[0, 200, 400]")
    receiver = canvas.add("jedadmm_packet_receiver", "receiver", fmt="fmt")
    for sender, port in enumerate(streams(channel.sinks)):
        options = {"fmt": "fmt", "sender": sender, "continuous": "True"}
        block = canvas.add("jedadmm_packet_transmitter", f"sender{sender}", **options)
        canvas.graph.connect(block.sources[0], port)
    for ports in zip(streams(channel.sources), streams(receiver.sinks), strict=True):
        canvas.graph.connect(*ports)
    top_block, sent = canvas.build(tmp_path), [[data] for data in random_pdus(50, 60, 70)]
    for sender, pdus in enumerate(sent):
        feed(top_block, pdus, (getattr(top_block, f"sender{sender}"), "pdu"))
    store = listen(top_block, top_block.receiver)
    run(top_block)
    assert heard(store) == everything(sent)
    canvas.set(receiver, fmt="jedadmm.FrameFormat(2)")
    assert any("Assertion" in message for message in canvas.errors())
