"""Burst and length tags on the air, and any tag's way back, for all three transmitters."""

import numpy as np
import pmt
import pytest
from flowgraphs import Chain, run, sink, source, tag, tags_of
from hypothesis import given
from hypothesis import strategies as st

from gnuradio import gr, jedadmm
from gnuradio.jedadmm._burst_tags import BurstTags
from gnuradio.jedadmm._tags import Tag

ITEMS, FRAMES = 384, 6
RADIOS = ("single_carrier", "ofdm")
KINDS = ("plain", *RADIOS)
BITS = np.random.default_rng(0).integers(0, 2, (2, FRAMES * ITEMS), np.uint8)


def frame_format(kind):
    if kind == "ofdm":
        return jedadmm.FrameFormat(2, 2, "16qam", subcarriers=48)
    return jedadmm.FrameFormat(2, 96, "16qam")


def transmitter(kind, *arguments, **options):
    """The block, and the samples that it makes of a frame."""
    fmt = frame_format(kind)
    if kind == "plain":
        return jedadmm.transmitter(fmt, *arguments, **options), fmt.frame_len
    block = getattr(jedadmm, f"{kind}_transmitter")(fmt, *arguments, **options)
    return block, block.burst_len


def receiver(kind, output="bits", **options):
    make = jedadmm.detector if kind == "plain" else getattr(jedadmm, f"{kind}_receiver")
    return make(frame_format(kind), 2, output, **options)


def packets(key, *lengths):
    starts = np.cumsum([0, *lengths[:-1]])
    return [tag(start, key, length) for start, length in zip(starts, lengths, strict=True)]


def described(tags):
    found = [(t.offset, str(t.key), str(t.value), str(t.srcid)) for t in tags]
    return sorted(each for each in found if each[1] != "frame_start")


def many_tags():
    """On every bit of some symbols, at the edges of frames, and for packets that fit no frame."""
    tags = [tag(at, "note", at) for at in (0, 1, 2, 3, 197, 383, 384, 1001, 1918, 2303)]
    tags += [tag(0, "tx_sob"), tag(0, "tx_time", (5, 0.25)), tag(767, "tx_eob")]
    tags += [tag(900, "tx_eob"), tag(901, "tx_sob"), tag(2303, "tx_eob")]
    tags += packets("packet_len", 768, 100, 284, 500, 652) + packets("mine", 384, 1152, 768)
    tags[0].srcid = pmt.intern("upstream")
    return tags


@pytest.mark.parametrize("chunk", [None, 50])
@pytest.mark.parametrize("kind", KINDS)
def test_burst_tags_describe_whole_bursts(kind, chunk, capfd):
    tags = [tag(ITEMS * n, key) for n in (0, 1, 4) for key in ("tx_sob", "tx_time")]
    tags += [tag(ITEMS * n - 1, key) for n in (1, 4, 6) for key in ("tx_eob", "tx_freq")]
    tags += packets("whatever", ITEMS, 3 * ITEMS, 2 * ITEMS)
    block, burst = transmitter(kind)
    chain = Chain(BITS, block, tags=tags, chunk=chunk).run()
    for port in range(2):
        for key in "tx_sob", "tx_time":
            assert chain.tags(key, port) == [(burst * n, True) for n in (0, 1, 4)]
        for key in "tx_eob", "tx_freq":
            assert chain.tags(key, port) == [(burst * n - 1, True) for n in (1, 4, 6)]
        lengths = [(0, burst), (burst, 3 * burst), (4 * burst, 2 * burst)]
        assert chain.tags("whatever", port) == lengths
    assert "warning" not in "".join(capfd.readouterr())


@pytest.mark.parametrize("kind", KINDS)
def test_tags_off_the_frames_edges_cut_no_burst_and_are_reported(kind, capfd):
    block, burst = transmitter(kind)
    tags = [tag(100, "tx_eob"), tag(200, "tx_eob"), tag(500, "tx_time", 1), tag(600, "tx_time", 2)]
    tags += packets("packet_len", 192, 192, 500, 500, 920) + packets("mine", 100, 100)
    chain = Chain(BITS, block, tags=tags).run()
    assert chain.tags("tx_eob") == [(burst - 1, True)]
    assert chain.tags("tx_time") == [(burst, 1)]
    assert chain.tags("packet_len") == [(0, burst), (burst, 2 * burst), (3 * burst, 3 * burst)]
    assert [value for _, value in chain.tags("mine")] == [100, 100]
    log = "".join(capfd.readouterr())
    for text in "tx_eob is on item 100", "tx_time is on", "packet_len gives", "length_tag='mine'":
        assert log.count(text) == 1, text


def test_other_integers_keep_their_values():
    tags = [tag(0, "tx_freq", 1000 * ITEMS), tag(0, "packet_num", ITEMS), tag(9, "inside", ITEMS)]
    tags += [tag(0, "counter", 0), tag(ITEMS, "counter", ITEMS), tag(0, "packet_len", "text")]
    chain = Chain(BITS, transmitter("plain")[0], tags=tags).run()
    assert [each[1:3] for each in described(chain.sinks[0].tags())] == [
        each[1:3] for each in described(tags)
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_a_named_length_tag_is_the_only_one(kind):
    block, burst = transmitter(kind, length_tag="seq")
    tags = [tag(0, "seq", pmt.from_uint64(400)), tag(0, "packet_len", ITEMS)]
    chain = Chain(BITS, block, tags=tags).run()
    assert (chain.tags("seq"), chain.tags("packet_len")) == ([(0, 2 * burst)], [(0, ITEMS)])
    with pytest.raises(TypeError, match="length_tag"):
        transmitter(kind, length_tag=5)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=12))
def test_the_lengths_on_the_air_follow_each_other_and_cover_every_packet(lengths):
    placer = BurstTags(10, 17, None, lambda kind, message: None)
    start, key = Tag(0, "frame_start", None, None, None), pmt.intern("len")
    starts, frames, end = np.cumsum([0, *lengths]).tolist(), -(-sum(lengths) // 10), 0
    for frame in range(frames):
        tags = [
            Tag(at % 10, "len", key, pmt.from_long(length), None)
            for at, length in zip(starts, lengths, strict=False)
            if at // 10 == frame
        ]
        for placed in placer.place(start, tags, int)[1:]:
            assert frame * 17 + placed.position == end
            end += pmt.to_long(placed.value)
    assert end == frames * 17


@pytest.mark.parametrize("chunk", [None, 50])
@pytest.mark.parametrize("kind", KINDS)
def test_every_tag_comes_back_as_it_was_sent(kind, chunk):
    stages, tags = (transmitter(kind)[0], receiver(kind)), many_tags()
    chain = Chain(BITS, *stages, dtype=np.uint8, tags={1: tags}, chunk=chunk).run()
    assert np.array_equal(chain.output, BITS)
    for output in chain.sinks:
        assert described(output.tags()) == described(tags)


@pytest.mark.parametrize("kind", KINDS)
def test_vector_ports_carry_each_tag_once(kind):
    both = {"vector_in": True, "vector_out": True}
    (send, burst), tags = transmitter(kind, **both), many_tags()
    top_block, on_air, output = gr.top_block(), sink(np.complex64, 2), sink(np.uint8, 2)
    top_block.connect(source(BITS.T, tags), send, receiver(kind, **both), output)
    top_block.connect(send, on_air)
    run(top_block)
    assert tags_of(on_air, "tx_eob") == [(burst * n - 1, True) for n in (2, 3, 6)]
    assert described(output.tags()) == described(tags)


@pytest.mark.parametrize("kind", KINDS)
def test_tags_sent_on_bits_come_back_counting_symbols(kind):
    tags = [tag(7, "note"), tag(767, "tx_eob"), *packets("packet_len", 768, 100)]
    chain = Chain(BITS, transmitter(kind)[0], receiver(kind, "symbols"), tags=tags).run()
    assert (chain.tags("note"), chain.tags("tx_eob")) == ([(1, True)], [(191, True)])
    assert chain.tags("packet_len") == [(0, 192), (192, 25)]


@pytest.mark.parametrize("kind", RADIOS)
def test_tags_find_their_bits_behind_a_long_delay_and_in_a_lost_frame(kind):
    (send, burst), tags = transmitter(kind), many_tags()
    air = Chain(BITS, send, tags=tags).run()
    y = air.output
    y[:, :burst] = y[:, 2 * burst : 3 * burst] = 0
    y = np.pad(y, ((0, 0), (5 * burst // 2, 0)))
    chain = Chain(y, receiver(kind), dtype=np.uint8, tags=air.sinks[0].tags()).run()
    assert [mark["lost"] for _, mark in chain.tags("frame_start")] == [False, True] + [False] * 3
    after_the_first = [(at - ITEMS, *rest) for at, *rest in described(tags) if at >= ITEMS]
    assert described(chain.sinks[0].tags()) == after_the_first


def test_tags_keep_their_frames_when_the_numbers_on_the_air_wrap():
    fmt = jedadmm.FrameFormat(1, 4)
    bits = np.random.default_rng(0).integers(0, 2, (1, 8 * 2100), np.uint8)
    tags = [tag(8 * frame + 3, "note", frame) for frame in (5, 1500, 2047, 2048, 2053)]
    stages = (
        jedadmm.single_carrier_transmitter(fmt),
        jedadmm.single_carrier_receiver(fmt, 1, "bits"),
    )
    chain = Chain(bits, *stages, dtype=np.uint8, tags=tags).run()
    assert described(chain.sinks[0].tags()) == described(tags)
