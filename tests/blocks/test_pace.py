"""The warning that a receiver cannot keep up."""

import numpy as np
import pytest
from flowgraphs import run, source, tag, until
from radio_links import propagate, sent

from gnuradio import blocks, gr, jedadmm
from gnuradio.jedadmm import _pace

BUFFER = 100_000


def warnings_of(rate=2e6, busy=1.0, waiting=BUFFER, losses=0):
    """Of a receiver that takes 1 MS/s for a minute."""
    log, now = [], [0.0]
    pace = _pace.Pace(log.append, BUFFER, "do less", lambda: now[0])
    for _ in range(600):
        now[0] += 0.1
        pace.busy += 0.1 * busy
        pace.note_losses(losses)
        pace.note(waiting, 100_000, rate)
    return log


@pytest.mark.parametrize(
    ("case", "cause"), [({}, "of the stream's 2,"), ({"rate": None, "losses": 1}, "is dropping")]
)
def test_a_receiver_that_is_behind_says_so_once(case, cause):
    [line] = warnings_of(**case)
    assert all(part in line for part in ("takes 1 MS/s", cause, "do less", "doctor --speed"))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param({"rate": 1e6}, id="fast enough"),
        pytest.param({"rate": None}, id="a file"),
        pytest.param({"busy": 0.2}, id="held up from downstream"),
        pytest.param({"waiting": 1000}, id="a source that pauses"),
    ],
)
def test_other_receivers_say_nothing(case):
    assert not warnings_of(**case)


@pytest.mark.parametrize("kind", ["radio", "detector", "packets"])
def test_each_receiver_block_warns_of_a_rate_that_no_machine_sustains(kind, capfd, monkeypatch):
    for name, value in ("WINDOW_SECONDS", 0.2), ("_BUSY", 0), ("_BACKLOG", 0):  # whatever the load
        monkeypatch.setattr(_pace, name, value)
    wave, _, x = sent("single-carrier", 20, users=2)
    samples = source(propagate(wave, x, 4), [tag(0, "rx_rate", 1e12)], repeat=True)
    top, printed = gr.top_block(), []
    if kind == "packets":
        top.connect(samples, jedadmm.packet_receiver(jedadmm.PacketFormat(), 4, vector_in=True))
    else:
        make = jedadmm.single_carrier_receiver if kind == "radio" else jedadmm.detector
        receiver = make(wave.fmt, 4, "bits", vector_in=True, vector_out=True)
        top.connect(samples, receiver, blocks.null_sink(2))

    def warned():
        printed.extend(capfd.readouterr())
        return "cannot keep up" in "".join(printed)

    top.start()
    try:
        until(warned, 60)
    finally:
        top.stop()
        top.wait()
    assert warned()
    assert "".join(printed).count("cannot keep up") == 1


def test_a_receiver_asks_its_source_for_a_long_buffer_on_every_run():
    wave, _, x = sent("single-carrier", 3, users=2)
    samples = source(propagate(wave, x, 4))
    receiver = jedadmm.single_carrier_receiver(wave.fmt, 4, "bits", vector_in=True, vector_out=True)
    top, sink = gr.top_block(), blocks.vector_sink_b(2)
    top.connect(samples, receiver, sink)
    for runs in 1, 2:
        run(top)
        assert samples.max_output_buffer(0) >= 1 << 16
        assert np.size(sink.data()) == runs * 3 * 2 * 1024
        samples.rewind()
