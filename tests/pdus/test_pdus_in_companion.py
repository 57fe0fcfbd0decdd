"""The PDU ports in GNU Radio Companion, and the example that sends two files."""

import numpy as np
import pytest
from companion import Canvas
from flowgraphs import EXAMPLES, compile_grc, messages_of, run, run_python

BLOCKS = [
    ("transmitter", "detector", None),
    ("single_carrier_transmitter", "single_carrier_receiver", None),
    ("ofdm_transmitter", "ofdm_receiver", 48),
]


@pytest.mark.parametrize(("users", "one_port"), [(1, False), (2, False), (2, True)])
@pytest.mark.parametrize(("transmitter", "receiver", "subcarriers"), BLOCKS)
def test_the_ports_are_those_of_the_blocks(
    transmitter, receiver, subcarriers, users, one_port, tmp_path
):
    canvas = Canvas()
    sizes = {"users": users, "data_len": 480 // (subcarriers or 1), "subcarriers": subcarriers}
    canvas.add("jedadmm_frame_format", "fmt", code_rate="1/2", **sizes)
    cutter = canvas.add("jedadmm_stream_to_pdu")
    send = canvas.add(f"jedadmm_{transmitter}", fmt="fmt", input="pdu", queue_bytes=1000)
    receive = canvas.add(
        f"jedadmm_{receiver}", fmt="fmt", antennas=users, output="pdu", vector_out=one_port
    )
    store = canvas.add("blocks_message_debug", "store")
    assert len(send.active_sinks) == users
    assert len(receive.active_sources) == (1 if one_port else users) + 1
    canvas.terminate(cutter, items=100)
    canvas.graph.connect(cutter.sources[0], send.active_sinks[-1])
    for source, sink in zip(send.sources, receive.sinks, strict=True):
        canvas.graph.connect(source, sink)
    canvas.graph.connect(receive.active_sources[-2], store.get_sink("store"))
    top_block = canvas.build(tmp_path)
    run(top_block)
    pdus = messages_of(top_block.store)
    assert sum(len(data) for _, data in pdus) == 100
    assert {meta["user"] for meta, _ in pdus} == {users - 1}


def test_two_files_come_back_byte_for_byte(tmp_path):
    script = compile_grc(EXAMPLES / "file_transfer.grc", folder=tmp_path)
    files = [np.random.default_rng(length).bytes(length) for length in (35_149, 4_229)]
    for user, data in enumerate(files):
        (tmp_path / f"file {user}").write_bytes(data)
    printed = run_python(script, "--send0", "file 0", "--send1", "file 1", folder=tmp_path)
    assert [(tmp_path / f"received{user}").read_bytes() for user in range(2)] == files
    assert "lost: [0, 0]" in printed
