"""The radio blocks in GNU Radio Companion, beyond what every block must do."""

import pytest
from companion import Canvas
from flowgraphs import run

WRONG = {
    "single_carrier": [
        ("samples_per_symbol", 1),
        ("rolloff", 0),
        ("fmt", "jedadmm.FrameFormat(2, subcarriers=48)"),
    ],
    "ofdm": [("fft_len", 48), ("fft_len", 60), ("cp_len", 33), ("fmt", "jedadmm.FrameFormat(2)")],
}


@pytest.mark.parametrize("role", ["transmitter", "receiver"])
@pytest.mark.parametrize("kind", WRONG)
def test_wrong_values_are_flagged_before_running(kind, role):
    for name, value in WRONG[kind]:
        canvas = Canvas()
        block = canvas.add(f"jedadmm_{kind}_{role}")
        canvas.terminate(block)
        assert canvas.errors() == []
        canvas.set(block, **{name: value})
        assert any("Assertion" in message for message in canvas.errors()), name


@pytest.mark.parametrize("kind", WRONG)
def test_small_buffers_a_length_tag_and_a_sample_rate_reach_the_blocks(kind, tmp_path):
    canvas = Canvas()
    canvas.add("variable", "sample_rate", value="2e6")
    limits = {"maxoutbuf": 16, "minoutbuf": 8}
    send = canvas.add(f"jedadmm_{kind}_transmitter", "send", length_tag="it's mine", **limits)
    receive = canvas.add(
        f"jedadmm_{kind}_receiver", "receive", antennas=2, sample_rate="sample_rate", **limits
    )
    fmt = send.params["fmt"].get_evaluated()
    symbols = 3 * fmt.data_len * (fmt.subcarriers or 1)
    canvas.terminate(send, symbols * fmt.bits_per_symbol, outputs=False)
    canvas.terminate(receive, inputs=False)
    for source, sink in zip(send.sources, receive.sinks, strict=True):
        canvas.graph.connect(source, sink)
    top_block = canvas.build(tmp_path)
    run(top_block)
    assert top_block.receive._detector.nitems_written(1) == symbols
    assert top_block.send._framer._length_tag == "it's mine"
    assert top_block.receive._parts[-1]._clock.rate == 2e6
