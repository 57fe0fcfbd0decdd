"""The flowgraphs of independent senders. Those for radios are compiled, and never run."""

import re

import pytest
from flowgraphs import EXAMPLES, compile_grc, run_python

NAMES = "packet_chat", "soapy_packet_sender", "uhd_packet_receiver"
DRIVE_QT = """
import time
from PyQt5 import Qt
import packet_chat

application = Qt.QApplication([])
top = packet_chat.packet_chat()
packet_chat.snippets_main_after_init(top)
top.start()
top.show()
top._text1_line_edit.setText("typed just now")
top._text1_line_edit.returnPressed.emit()
top._text1_line_edit.editingFinished.emit()
while not all(text in top.shown.text() for text in (top.text0, "typed just now", top.text2)):
    application.processEvents()
    time.sleep(0.01)
print(top.shown.text())
top.stop()
top.wait()
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    compile_grc(*(EXAMPLES / f"{name}.grc" for name in NAMES), folder=folder)
    return folder


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        (NAMES[1], ["jedadmm.packet_transmitter(", 'set_length_tag_name("packet_len")']),
        (NAMES[2], ["jedadmm.packet_receiver(", "channels=list(range(0,4))"]),
    ],
)
def test_the_radio_flowgraphs_compile(compiled, name, parts):
    script = (compiled / f"{name}.py").read_text("utf-8")
    compile(script, name, "exec")
    assert [part for part in parts if part not in script] == []


def test_typed_text_is_recovered(compiled):
    printed = run_python("-c", DRIVE_QT, folder=compiled)
    assert re.search(r"Sender 1 .* -0\.010 cycles/sample +typed just now", printed)


def test_the_demo_delivers_collisions_that_one_antenna_loses(tmp_path):
    printed = run_python(EXAMPLES / "demo.py", "--frames", 1, "--rounds", 20, folder=tmp_path)
    one, four = map(int, re.findall(r"antennas? +(\d+) +\d+%", printed))
    assert one < 40 < 77 < four <= 80
    warnings = [line for line in printed.splitlines() if "warning" in line]
    assert ["is unreliable in frame 0" in line for line in warnings] == [True] * 2  # the baselines'
