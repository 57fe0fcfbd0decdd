"""The radio blocks give the same output whatever the scheduler does."""

import threading
import time

import numpy as np
import pytest
import radio_links
from flowgraphs import Chain, sink, source, tags_of, until, wait
from radio_links import KINDS, propagate, random_bits, transmit

from gnuradio import gr, jedadmm
from jedadmm._radio.link import to_streams

pytestmark = pytest.mark.parametrize("kind", KINDS)


def radio(kind, role, *arguments, **options):
    return getattr(jedadmm, f"{kind.replace('-', '_')}_{role}")(*arguments, **options)


def link(kind, users=2, frames=3, data_len=None):
    """A waveform, its bits, and the same as streams (K, items)."""
    wave = radio_links.waveform(kind, users, data_len)
    bits = random_bits(wave.fmt, frames)
    return wave, bits, to_streams(wave.fmt, bits, wave.fmt.bits_per_symbol).reshape(users, -1)


class Stall(gr.basic_block):
    """Passes `items` samples, and the rest once `resume` is set."""

    def __init__(self, items):
        super().__init__("stall", [np.complex64], [np.complex64])
        self.items, self.stalled, self.resume = items, threading.Event(), threading.Event()

    def forecast(self, noutput_items, ninputs):
        return [1]

    def general_work(self, inputs, outputs):
        left = self.items - self.nitems_read(0)
        if not left:
            self.stalled.set()
            self.resume.wait(20)
        count = min(len(inputs[0]), len(outputs[0]), left if left > 0 else 1 << 30)
        outputs[0][:count] = inputs[0][:count]
        self.consume_each(count)
        return count


def test_a_stall_in_a_bursts_last_marker_changes_nothing_and_costs_no_work(kind):
    wave, bits, _ = link(kind, users=1, frames=1)
    y = np.ascontiguousarray(propagate(wave, transmit(wave, bits), 1, 20).T)
    steady = Chain(y, radio(kind, "receiver", wave.fmt, 1, "equalized")).run()
    lead = wave.extension * wave.oversampling + len(wave.taps) - 1
    stall = Stall(lead + wave.reach - wave.training.period // 3)
    block = radio(kind, "receiver", wave.fmt, 1, "equalized")
    synchronizer, calls = block._parts[-1], []
    work = synchronizer._work
    synchronizer._work = lambda *streams: calls.append(1) or work(*streams)
    chain = Chain(y, stall, block)
    chain.top_block.start()
    try:
        assert stall.stalled.wait(20)
        time.sleep(0.6)
        assert chain.output.size == 0
        assert len(calls) < 5
    finally:
        stall.resume.set()
        wait(chain.top_block)
    assert chain.output.size == steady.output.size > 0
    np.testing.assert_allclose(chain.output, steady.output, atol=1e-4)


@pytest.mark.parametrize("short", [0, 1])
def test_the_last_frame_comes_out_when_any_input_ends(kind, short):
    wave, bits, streams = link(kind)
    x = transmit(wave, bits).T
    rows = [np.pad(x[0], (0, 50_000)), np.pad(x[1], (0, 50_000))]
    rows[short] = x[short, : -wave.training.period // 2]
    chain = Chain(rows, radio(kind, "receiver", wave.fmt, 2, "bits"), dtype=np.uint8).run()
    np.testing.assert_array_equal(chain.output, streams)


@pytest.mark.parametrize("setter", ["max_output_buffer", "min_output_buffer", "max_noutput_items"])
def test_limits_smaller_than_a_frame_do_not_stall_it(kind, setter):
    wave, _, streams = link(kind, data_len=100 if kind == "ofdm" else 5000)
    stages = radio(kind, "transmitter", wave.fmt), radio(kind, "receiver", wave.fmt, 2, "bits")
    for stage in stages:
        getattr(stage, f"set_{setter}")(10)
    chain = Chain(streams, *stages, dtype=np.uint8).run(max_noutput_items=50)
    np.testing.assert_array_equal(chain.output, streams)
    if setter == "max_output_buffer":
        assert stages[1].max_output_buffer(1) < streams.shape[1]


def test_a_second_run_keeps_every_buffer_and_ends_as_the_first(kind, capfd):
    wave, _, streams = link(kind)
    stages = radio(kind, "transmitter", wave.fmt), radio(kind, "receiver", wave.fmt, 2, "bits")
    chain, lengths = Chain(streams, *stages, dtype=np.uint8), []
    for _ in range(2):
        for each in chain.sources:
            each.rewind()
        chain.run()
        lengths.append([part.max_output_buffer(0) for stage in stages for part in stage._parts])
    assert lengths[0] == lengths[1]
    np.testing.assert_array_equal(chain.output, np.tile(streams, 2))
    assert "instead of requested" not in "".join(capfd.readouterr())


def test_frames_keep_coming_after_lock_and_unlock(kind):
    wave, _, streams = link(kind, users=1, frames=1)
    top_block, output = gr.top_block(), sink(np.uint8)
    send = radio(kind, "transmitter", wave.fmt, buffer_frames=4)
    receive = radio(kind, "receiver", wave.fmt, 1, "bits", buffer_frames=4)
    top_block.connect(source(streams[0], repeat=True), send, receive, output)
    lengths = set()
    top_block.start()
    try:
        for _ in range(3):
            output.reset()
            until(lambda: len(output.data()) > 10 * streams.size)
            lengths.add((send.max_output_buffer(0), receive.max_output_buffer(0)))
            assert all(mark["valid"] for _, mark in tags_of(output, "frame_start"))
            top_block.lock()
            top_block.unlock()
    finally:
        top_block.stop()
        wait(top_block)
    assert len(lengths) == 1
    assert send.error is receive.error is None
