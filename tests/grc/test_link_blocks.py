"""The format, transmitter, emulator, detector and counter in GNU Radio Companion."""

import numpy as np
import pytest
from companion import Canvas
from flowgraphs import run

from gnuradio import jedadmm


@pytest.mark.parametrize(
    ("key", "parameters"),
    [
        ("frame_format", {"users": 0}),
        ("frame_format", {"users": 4, "pilot_len": 3}),
        ("frame_format", {"modulation": "'8psk'"}),
        ("transmitter", {"buffer_frames": 1}),
        ("detector", {"antennas": 0}),
        ("detector", {"algorithm": "best"}),
        ("detector", {"effort": 5}),
        ("detector", {"iterations": 2.5}),
        ("detector", {"noise_var": -1}),
        ("detector", {"threads": 0}),
        ("detector", {"backend": "torch"}),
        ("detector", {"output": "pdu"}),
        ("transmitter", {"input": "pdu"}),
        ("channel_emulator", {"rx_correlation": 1.5}),
        ("channel_emulator", {"tx_correlation": [[1, 2], [2, 1]]}),
        ("channel_emulator", {"user_power_db": [0, 1, 2]}),
        ("channel_emulator", {"frequency_offset": 1000}),
        ("channel_emulator", {"delay": -1}),
        ("channel_emulator", {"taps": 0}),
        ("channel_emulator", {"model": "file"}),
        ("channel_emulator", {"model": "matrices", "matrices": [[1]]}),
        ("ber_counter", {"window": 0}),
    ],
    ids=str,
)
def test_wrong_values_are_flagged_before_running(key, parameters):
    canvas = Canvas()
    block = canvas.add(f"jedadmm_{key}")
    canvas.terminate(block)
    assert canvas.errors() == []
    canvas.set(block, **parameters)
    assert any("Assertion" in text or "cannot be evaluated" in text for text in canvas.errors())


def test_the_drop_down_lists_every_algorithm():
    assert set(Canvas().add("jedadmm_detector").params["algorithm"].options) == set(
        jedadmm.ALGORITHMS
    )


def test_variables_reach_the_running_blocks(tmp_path):
    canvas = Canvas()
    canvas.add("variable", "algorithm", value="'jed-am'")
    canvas.add("variable", "snr_db", value="10")
    canvas.terminate(canvas.add("jedadmm_detector", "rx", algorithm="algorithm"))
    canvas.terminate(canvas.add("jedadmm_channel_emulator", "air", snr_db="snr_db"))
    top_block = canvas.build(tmp_path)
    top_block.set_algorithm("lmmse")
    top_block.set_snr_db(30)
    assert top_block.rx.receiver.algorithm == "lmmse"
    assert top_block.air._stream._noise_var == pytest.approx(1e-3)


def test_the_format_takes_a_stock_constellation_and_feeds_other_variables(tmp_path):
    canvas = Canvas()
    canvas.add("variable_constellation", "qam", type="16qam")
    canvas.add("jedadmm_frame_format", "fmt", users=3, modulation="qam")
    canvas.add("variable", "data_len", value="fmt.frame_len")
    canvas.terminate(canvas.add("jedadmm_transmitter", fmt="fmt"))
    top_block = canvas.build(tmp_path)
    assert (top_block.fmt.bits_per_symbol, top_block.data_len) == (4, 515)


@pytest.mark.parametrize("model", ["kronecker", "rician", "matrices", "file"])
def test_each_channel_model_runs(model, tmp_path):
    path = tmp_path / "my 'own' \\ channels.npy"
    np.save(path, np.ones((3, 4, 2)))
    canvas = Canvas()
    canvas.terminate(canvas.add("jedadmm_channel_emulator", "air", model=model, file=path), 1000)
    top_block = canvas.build(tmp_path)
    run(top_block)
    assert top_block.air.nitems_written(3) == 1000


@pytest.mark.parametrize("wiring", ["vectors", "bus"])
def test_sixty_four_antennas_take_one_wire(wiring, tmp_path):
    canvas, vectors = Canvas(), wiring == "vectors"
    air = canvas.add("jedadmm_channel_emulator", antennas=64, vector_out=vectors)
    rx = canvas.add("jedadmm_detector", "rx", antennas=64, vector_in=vectors)
    canvas.terminate(air, 514, outputs=False)
    canvas.terminate(rx, inputs=False)
    if not vectors:
        air.bus_source = rx.bus_sink = True
        canvas.graph.rewrite()
    (source,), (sink,) = (
        [p for p in ports if p.domain == "stream"]
        for ports in (air.active_sources, rx.active_sinks)
    )
    canvas.graph.connect(source, sink)
    top_block = canvas.build(tmp_path)
    run(top_block)
    assert top_block.rx.nitems_written(1) == 512


def test_the_counter_has_one_bus_for_sent_and_one_for_detected():
    canvas = Canvas()
    counter = canvas.add("jedadmm_ber_counter", users=3)
    counter.bus_sink = True
    canvas.graph.rewrite()
    assert [port.dtype for port in counter.active_sinks] == ["bus", "bus"]
    assert counter.current_bus_structure["sink"] == [[0, 1, 2], [3, 4, 5]]
