"""PDUs through real flowgraphs."""

import time

import numpy as np
import pmt
import pytest
from flowgraphs import messages_of, run, source, stamp, tags_of, until, wait
from pdu_links import KINDS, PduLink, as_pdu, coded_format, feed, finish, random_pdus, transmit

from gnuradio import blocks, gr, jedadmm
from gnuradio.jedadmm._pdus.sender import TAIL
from jedadmm._coding.segmentation import MAX_PDU_LEN, OVERHEAD

every_kind = pytest.mark.parametrize("kind", KINDS)


def receive(kind, fmt, x, tags=(), **options):
    """The receiver and all users' PDUs, for the samples x (time, K) behind a good channel."""
    rng = np.random.default_rng(1)
    y = x @ np.exp(2j * np.pi * np.outer(range(fmt.users), range(4)) / 4)
    y += 0.02 * rng.standard_normal((*y.shape, 2)) @ [1, 1j]
    receiver = KINDS[kind][1](fmt, 4, "pdu", vector_in=True, **options)
    top_block, store = gr.top_block(), blocks.message_debug()
    top_block.connect(source(y.astype(np.complex64), tags), receiver)
    top_block.msg_connect(receiver, "pdu", store, "store")
    run(top_block)
    return receiver, [(meta, data.tobytes()) for meta, data in messages_of(store)]


@every_kind
def test_pdus_of_any_length_arrive_and_the_flowgraph_ends(kind):
    link = PduLink(kind, coded_format(kind, users=3))
    fits = link.fmt.payload_len - OVERHEAD
    sent = [random_pdus(1, fits, fits + 1, 4229, 2), [], random_pdus(7, seed=1)]
    assert link.run(*sent).pdus == sent
    assert link.transmitter.sent_pdus() == link.receiver.received_pdus() == [5, 0, 1]
    assert link.receiver.lost_pdus() == [0, 0, 0]
    assert [(m["user"], m["sequence"]) for m in link.metadata(0)] == [(0, n) for n in range(5)]
    assert all(10 < m["snr_db"] < 40 and m["time_source"] == "host" for m in link.metadata(0))


def test_the_longest_pdu_arrives():
    link = PduLink(
        "symbols", jedadmm.FrameFormat(1, 8192, "256qam", code_rate=8 / 9), 2, 60, algorithm="lmmse"
    )
    sent = random_pdus(MAX_PDU_LEN)
    assert link.run(sent).pdus == [sent]


@every_kind
def test_a_pdu_leaves_at_once_and_an_idle_link_rests(kind):
    link = PduLink(kind, channel={} if kind == "symbols" else {"delay": 700.5})
    link.top_block.start()
    try:
        for count, data in enumerate(random_pdus(1, 300, 5), 1):
            link.post("pdu1", as_pdu(data))
            until(lambda count=count: link.stores[1].num_messages() == count)
        time.sleep(0.1)
        written = link.channel.nitems_written(0)
        time.sleep(0.1)
        assert link.channel.nitems_written(0) == written
    finally:
        link.top_block.stop()
        wait(link.top_block)
    assert link.pdus == [[], random_pdus(1, 300, 5)]


@pytest.mark.parametrize("nested", [False, True])
def test_a_sender_that_ends_does_not_end_the_others(nested):
    fmt, top_block = coded_format("ofdm"), gr.top_block()
    target = transmitter = jedadmm.ofdm_transmitter(fmt, "pdu", vector_out=True)
    if nested:
        target = gr.hier_block2("outer", gr.io_signature(0, 0, 0), transmitter.output_signature())
        target.message_port_register_hier_in("pdu0")
        target.msg_connect(target, "pdu0", transmitter, "pdu0")
        target.connect(transmitter, target)
    top_block.connect(target, blocks.null_sink(16))
    feed(top_block, [b"once"], (target, "pdu0"))
    top_block.msg_connect(blocks.message_strobe(as_pdu(b"again"), 50), "strobe", target, "pdu0")
    top_block.start()
    try:
        until(lambda: transmitter.sent_pdus()[0] >= 6)
    finally:
        top_block.stop()
        wait(top_block)


@every_kind
def test_idle_users_are_silent_and_bursts_are_tagged_for_a_radio(kind):
    fmt = coded_format(kind, users=3)
    timed = pmt.cons(pmt.to_pmt({"tx_time": (5, 0.25)}), pmt.make_u8vector(1, 0))
    x, samples = transmit(kind, fmt, random_pdus(fmt.payload_len), [], [timed], length_tag="n")
    length = tags_of(samples, "frame_start")[1][0]
    tail = 0 if kind == "symbols" else length + TAIL
    heard = [np.abs(part).max(0, initial=0) > 0 for part in np.split(x, [length, 2 * length])]
    assert np.array_equal(heard, [[1, 0, 1], [1, 0, 0], [0, 0, 0]])
    assert tags_of(samples, "tx_sob") == [(0, True), (length, True)]
    assert tags_of(samples, "tx_eob") == [(length - 1, True), (len(x) - 1, True)]
    assert tags_of(samples, "n") == [(0, length), (length, length + tail)]
    assert tags_of(samples, "tx_time") == [(0, (5, 0.25))]
    assert tags_of(samples, "frame_start") == [(0, {"frame": 0}), (length, {"frame": 1})]


@every_kind
def test_losses_are_counted_across_a_restart_of_the_sender(kind):
    fmt = coded_format(kind, users=1)
    sent = random_pdus(*[fmt.payload_len] * 4)  # two frames each
    runs = [transmit(kind, fmt, sent)[0] for _ in range(2)]
    length = len(runs[0]) // 8 if kind == "symbols" else (len(runs[0]) - TAIL) // 9
    runs[0][2 * length : 4 * length] = 0
    # The first run stops inside its last PDU, and the second is first heard inside its first.
    receiver, pdus = receive(kind, fmt, np.vstack([runs[0][: 7 * length], runs[1][length:]]))
    assert [data for _, data in pdus] == [sent[0], sent[2], *sent[1:]]
    assert receiver.lost_pdus() == [3]


def test_a_last_pdu_that_fails_is_counted():
    fmt = coded_format("symbols")
    x, _ = transmit("symbols", fmt, [b"one", b"two"])
    x[-500:, 0] = x[-500:, 0][::-1]
    receiver, pdus = receive("symbols", fmt, x)
    assert [data for _, data in pdus] == [b"one"]
    assert receiver.lost_pdus() == [1, 0]


@pytest.mark.parametrize("algorithm", ["auto", "jed-admm", "jed-am", "jed-u-admm"])
def test_a_silent_user_loses_nothing(algorithm):
    link = PduLink("symbols", snr_db=15, algorithm=algorithm)
    assert link.run(random_pdus(600)).pdus == [random_pdus(600), []]
    assert link.receiver.lost_pdus() == [0, 0]


@every_kind
def test_a_pdu_has_the_time_of_its_first_frame(kind):
    fmt = coded_format(kind)
    x, samples = transmit(kind, fmt, random_pdus(1, 200))
    _, pdus = receive(kind, fmt, x, [stamp(0, 100, 0.5)], sample_rate=1e6)
    meta, start = pdus[1][0], tags_of(samples, "tx_sob")[1][0]
    assert (meta["frame"], meta["time_source"], meta["time"][0]) == (1, "radio", 100)
    assert meta["sample"] == pytest.approx(start, abs=1)
    assert meta["time"][1] == pytest.approx(0.5 + start / 1e6, abs=1e-6)


def test_bad_messages_are_counted_and_the_shared_port_reads_the_user():
    link = PduLink("symbols")
    floats = pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(3, 1))
    too_long = pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(MAX_PDU_LEN + 1, 0))
    for message in (pmt.intern("text"), pmt.PMT_NIL, pmt.to_pmt({"a": 1}), floats, too_long):
        link.post("pdu0", message)
    for meta in ({}, {"user": 2}, {"user": -1}, {"user": "one"}, {"user": 1}):
        link.post("pdu", as_pdu(b"shared", **meta))
    link.post("pdu0", as_pdu(b""))
    link.post("pdu0", pmt.cons(pmt.from_long(3), pmt.make_u8vector(2, 65)))
    finish(link.transmitter)
    assert link.run().pdus == [[b"AA"], [b"shared"]]
    assert link.transmitter.refused_pdus() == 10


class Stalled(gr.sync_block):
    """A sink that takes nothing."""

    def __init__(self):
        super().__init__("stalled", [np.complex64], [])

    def work(self, input_items, output_items):
        time.sleep(0.01)
        return 0


def test_a_flood_on_the_shared_port_is_all_counted():
    link = PduLink("symbols", sending={"queue_bytes": 1000})
    for _ in range(1000):
        link.post("pdu", as_pdu(b"flood", user=1))
    finish(link.transmitter)
    assert link.run().pdus == [[], [b"flood"] * 4]
    assert (link.transmitter.dropped_pdus(), link.transmitter.refused_pdus()) == ([0, 1], 995)


def test_a_blocked_transmitter_keeps_to_its_bound():
    transmitter = jedadmm.transmitter(coded_format("symbols", 1), "pdu", queue_bytes=50_000)
    top_block, port, stalled = gr.top_block(), pmt.intern("pdu0"), Stalled()
    top_block.connect(transmitter, stalled)
    top_block.start()
    try:
        message = as_pdu(bytes(1000))
        for _ in range(20_000):
            transmitter._post(port, message)
        until(lambda: transmitter.dropped_pdus()[0] > 19_800 and not transmitter.nmsgs(port))
    finally:
        top_block.stop()
        wait(top_block)
    waiting = 20_000 - transmitter.dropped_pdus()[0] - transmitter.sent_pdus()[0]
    assert 0 < waiting <= 41


@pytest.mark.parametrize("queue_bytes", [1, 3000])
def test_a_stream_waits_for_room_and_leaves_no_byte_behind(queue_bytes):
    link = PduLink("symbols", sending={"queue_bytes": queue_bytes, "buffer_frames": 2})
    files = random_pdus(9001, 3)
    for user, data in enumerate(files):
        cutter = jedadmm.stream_to_pdu(500)
        link.top_block.connect(source(np.frombuffer(data, np.uint8)), cutter)
        link.top_block.msg_connect(cutter, "pdu", link.transmitter, f"pdu{user}")
    assert [b"".join(pdus) for pdus in link.run().pdus] == files
    assert max(map(len, link.pdus[0])) == 500


def test_an_endless_stream_ends_with_its_transmitter():
    transmitter = jedadmm.transmitter(coded_format("symbols", 1), "pdu", queue_bytes=10_000)
    top_block, cutter = gr.top_block(), jedadmm.stream_to_pdu()
    top_block.connect(blocks.null_source(1), cutter)
    top_block.msg_connect(cutter, "pdu", transmitter, "pdu")
    top_block.connect(transmitter, blocks.head(8, 100_000), blocks.null_sink(8))
    run(top_block)
    assert transmitter.dropped_pdus() == [0]


@pytest.mark.parametrize("kind", ["symbols", "ofdm"])
def test_a_link_runs_twice(kind):
    link = PduLink(kind)
    for data in (b"first", b"second"):
        link.top_block.start()
        link.post("pdu0", as_pdu(data))
        finish(link.transmitter)
        wait(link.top_block)
    assert link.pdus == [[b"first", b"second"], []]
    assert link.receiver.lost_pdus() == [0, 0]


@every_kind
def test_pdus_need_a_code_and_room_for_a_header(kind):
    transmitter, receiver = KINDS[kind]
    carriers = 48 if kind == "ofdm" else None
    uncoded = jedadmm.FrameFormat(2, 16, subcarriers=carriers)
    short = jedadmm.FrameFormat(2, 96 // (carriers or 1), subcarriers=carriers, code_rate=1 / 2)
    for fmt, message in [(uncoded, "code_rate"), (short, "at least 12 bytes")]:
        with pytest.raises(ValueError, match=f'input="pdu" needs.*{message}'):
            transmitter(fmt, "pdu")
        with pytest.raises(ValueError, match=f'output="pdu" needs.*{message}'):
            receiver(fmt, 4, "pdu")
