"""The ways in which GNU Radio's scheduler loses samples, hangs or crashes with Python blocks."""

import gc
import weakref

import numpy as np
import pytest
from flowgraphs import Chain, run, run_python, sink, source, tag, until, wait

from gnuradio import blocks, gr, jedadmm

FMT = jedadmm.FrameFormat(2, 30)


def random_bits(fmt, frames, extra=0):
    length = frames * fmt.data_len * fmt.bits_per_symbol + extra
    return np.random.default_rng(0).integers(0, 2, (fmt.users, length), np.uint8)


def link(fmt, antennas=4, framing="count", **options):
    return (
        jedadmm.transmitter(fmt, **options),
        jedadmm.channel_emulator(fmt, antennas, 40, **options),
        jedadmm.detector(fmt, antennas, "bits", framing, algorithm="lmmse", **options),
    )


@pytest.mark.parametrize("framing", ["count", "tags"])
def test_frames_of_60000_samples_pass(framing):
    fmt = jedadmm.FrameFormat(2, 59_998)
    bits = random_bits(fmt, 3)
    assert np.array_equal(Chain(bits, *link(fmt, 4, framing), dtype=np.uint8).run().output, bits)


def test_256_antennas_and_128_users_pass():
    fmt = jedadmm.FrameFormat(128, 16)
    bits = random_bits(fmt, 2)
    assert np.array_equal(Chain(bits, *link(fmt, 256), dtype=np.uint8).run().output, bits)


@pytest.mark.parametrize(("frames", "buffer_frames"), [(0, None), (1, None), (1500, None), (41, 2)])
def test_every_whole_frame_arrives_and_the_partial_one_is_logged(frames, buffer_frames, capfd):
    bits = random_bits(FMT, frames, extra=59)
    chain = Chain(bits, *link(FMT, buffer_frames=buffer_frames), dtype=np.uint8).run()
    assert np.array_equal(chain.output, bits[:, :-59])
    assert "".join(capfd.readouterr()).count("partial frame: 59 of 60") == 1


@pytest.mark.parametrize("framing", ["count", "tags"])
def test_the_detector_logs_its_partial_frame_and_a_second_run_forgets_it(framing, capfd):
    sent = jedadmm.simulate_frames(FMT, jedadmm.ChannelModel(4, 2), 30, 2)
    block, tags = link(FMT, 4, framing)[2], [tag(0, "frame_start"), tag(32, "frame_start")]
    chain = Chain(np.hstack(list(sent.y))[:, :-1], block, dtype=np.uint8, tags=tags).run()
    assert "partial frame: 31 of 32" in "".join(capfd.readouterr())
    for each in chain.sources:
        each.rewind()
    assert np.array_equal(chain.run().output, np.tile(sent.bits[0], 2))


def test_limits_smaller_than_a_frame_do_not_stall_it():
    fmt = jedadmm.FrameFormat(2, 3000)
    bits, stages = random_bits(fmt, 3), link(fmt)
    for stage in stages:
        stage.set_max_output_buffer(1024)
    stages[0].set_max_noutput_items(500)
    chain = Chain(bits, *stages, dtype=np.uint8, chunk=400).run(max_noutput_items=100)
    assert np.array_equal(chain.output, bits)


def test_a_second_run_keeps_the_buffers_and_the_users_limits(capfd):
    bits, stages = random_bits(FMT, 3), link(FMT, buffer_frames=4096)
    stages[1].set_max_output_buffer(1, 1024)
    chain, lengths = Chain(bits, *stages, dtype=np.uint8), []
    for _ in range(2):
        for each in chain.sources:
            each.rewind()
        chain.run()
        lengths.append([stage.max_output_buffer(port) for stage in stages for port in range(2)])
    assert lengths[0] == lengths[1]
    if lengths[0][0] > 0:  # GNU Radio 3.10.12 does not tell the lengths
        assert min(lengths[0][:3] + lengths[0][4:]) >= 4096 * 32
    assert np.array_equal(chain.output, np.tile(bits, 2))
    assert "".join(capfd.readouterr()).count("instead of requested") <= 2  # the limited port


def test_a_frame_from_a_slow_source_leaves_as_soon_as_it_is_whole():
    fmt, top_block = jedadmm.FrameFormat(1, 30), gr.top_block()
    bits = random_bits(fmt, 2)
    out, stages = sink(np.uint8), link(fmt, 1)
    feed = source(bits[0, :60])
    silence = blocks.copy(1)
    silence.set_enabled(False)
    mux = blocks.stream_mux(1, [60, 60])
    top_block.connect(feed, blocks.throttle(1, 2000), (mux, 0))
    top_block.connect(blocks.null_source(1), blocks.throttle(1, 1e5), silence, (mux, 1))
    top_block.connect(mux, *stages, out)
    top_block.start()
    try:
        until(lambda: len(out.data()) == 60)
    finally:
        top_block.stop()
        wait(top_block)
    assert np.array_equal(out.data(), bits[0, :60])


def test_setters_and_lock_leave_a_running_stream_in_step():
    top_block, stages = gr.top_block(), link(FMT, vector_in=True, vector_out=True, buffer_frames=8)
    # Constant bits, because unlock drops the samples in every buffer.
    sent = source(np.array([[0, 1]], np.uint8), repeat=True)
    counter = jedadmm.ber_counter(2, vector_in=True)
    top_block.connect(sent, *stages, (counter, 1))
    top_block.connect(sent, (counter, 0))
    top_block.start()
    try:
        for algorithm in ("jed-admm", "auto", "lmmse"):
            stages[2].set_algorithm(algorithm)
            top_block.lock()
            top_block.unlock()
            goal = counter.bits() + 5000
            until(lambda goal=goal: counter.bits() > goal)
        assert counter.errors() == 0
        stages[1].set_snr_db(-5)
        until(lambda: counter.errors() > 100)
    finally:
        top_block.stop()
        wait(top_block)


def test_an_exception_in_work_ends_the_flowgraph(capfd):
    class failing(jedadmm.detector):
        def _process(self, frames, marks):
            raise MemoryError("no room")

    top_block, block = gr.top_block(), failing(jedadmm.FrameFormat(1), 1)
    top_block.connect(blocks.null_source(8), block, blocks.null_sink(8))
    run(top_block, timeout=10)
    assert isinstance(block.error, MemoryError)
    assert "no room" in "".join(capfd.readouterr())


TEMPORARIES = """
import gc
from gnuradio import blocks, gr, jedadmm

def wrapped(block):
    hier = gr.hier_block2("wrapper", block.input_signature(), block.output_signature())
    hier.connect(hier, block, hier)
    return hier

fmt, top, out = jedadmm.FrameFormat(1, 50), gr.top_block(), blocks.vector_sink_f()
bits = blocks.vector_source_b([1, 0, 0, 1] * 100)
counter = jedadmm.ber_counter(1, 100)
top.connect(bits, (counter, 0))
top.connect(
    bits,
    jedadmm.transmitter(fmt),
    wrapped(wrapped(jedadmm.channel_emulator(fmt, 1, 60))),
    jedadmm.detector(fmt, 1, "bits"),
    (counter, 1),
)
top.connect(counter, out)
del counter
gc.collect()
top.run()
print(list(out.data()))
"""


def test_blocks_passed_as_temporaries_survive(tmp_path):
    assert "[0.0, 0.0, 0.0, 0.0]" in run_python("-c", TEMPORARIES, folder=tmp_path)


def test_blocks_and_their_buffers_go_with_their_flowgraph():
    chain = Chain(random_bits(FMT, 1), *link(FMT), dtype=np.uint8).run()
    references = [weakref.ref(stage) for stage in chain.stages]
    del chain
    gc.collect()
    assert [reference() for reference in references] == [None] * 3


def test_the_buffers_on_both_sides_let_one_call_take_many_frames():
    calls = []

    class watched(jedadmm.detector):
        def _process(self, frames, marks):
            calls.append(len(marks))
            return super()._process(frames, marks)

    fmt = jedadmm.FrameFormat(1, 999)
    ones = np.ones((1, 50_000), np.complex64)
    Chain(ones, watched(fmt, 1, algorithm="lmmse", buffer_frames=100)).run()
    assert calls == [50]
