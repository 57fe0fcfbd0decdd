"""The demo, the loopback, grid and Qt flowgraphs and the coded link, run as a user runs them."""

import re

import numpy as np
import pytest
from companion import load
from flowgraphs import EXAMPLES, compile_grc, run_python

import jedadmm

DRIVE_QT = """
import time
from PyQt5 import Qt
from gnuradio import analog
import qt_demo

application = Qt.QApplication([])
top = qt_demo.qt_demo()
qt_demo.snippets_main_after_init(top)
probe = analog.probe_avg_mag_sqrd_c(0, 1e-5)
top.connect(top.all_antennas, probe)
top.start()
top.show()

def measure():
    for _ in range(2):  # the first round lets the frames in flight pass
        top.counter.reset()
        top.baseline_counter.reset()
        while min(top.counter.bits(), top.baseline_counter.bits()) < 400_000:
            application.processEvents()
            time.sleep(0.01)
    return top.counter.ber(), top.baseline_counter.ber()

def shown():
    return top.picture.nitems_read(0), top.ber.nitems_read(0)

top.throttle.set_sample_rate(400 * top.frame_bits)
first = measure()
top._interferer_db_win.d_widget.counter.setValue(10)
measure()
jammed = probe.level()
top._interferer_db_win.d_widget.counter.setValue(-20)
top.set_snr_db(5)
top._algorithm_combo_box.setCurrentIndex(4)
print("RESULT", *first, *measure(), jammed, probe.level(), *shown())
top.stop()
top.wait()
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    names = "loopback.grc", "moving_grid.grc", "qt_demo.grc"
    compile_grc(*(EXAMPLES / name for name in names), folder=folder)
    return folder


def test_the_demo_beats_lmmse_and_names_the_instruction_set(tmp_path):
    printed = run_python(EXAMPLES / "demo.py", "--frames", 60, "--rounds", 0, folder=tmp_path)
    lmmse, admm, unfolded, ours = map(float, re.findall(r"(\S+) +[\d,]+ +\S+ Mbit/s", printed))
    assert 0 < ours < 3.6e-4 < unfolded < 1.5e-3 < admm < 0.04 < 0.06 < lmmse < 0.07
    warnings = [part.count("is unreliable") for part in printed.split("Running ")[1:]]
    assert warnings[:2] == [2, 2]  # the 1st and the 10th
    assert warnings[2] <= 2
    assert warnings[3] <= 1  # of a fade
    assert f"instruction set: {jedadmm.Receiver(jedadmm.FrameFormat()).instruction_set}" in printed


def test_the_loopback_flowgraph_runs_to_its_end(compiled):
    printed = run_python("loopback.py", folder=compiled)
    ber, bits = re.search(r"BER (\S+) in (\S+) bits", printed).groups()
    assert bits == "819,200"
    assert 0 < float(ber) < 2.9e-4


def test_the_grid_flowgraph_runs_to_its_end(compiled):
    assert "delay_profile='tdl-c'" in (compiled / "moving_grid.py").read_text("utf-8")
    printed = run_python("moving_grid.py", folder=compiled)
    ber, bits = re.search(r"BER (\S+) in (\S+) bits", printed).groups()
    assert bits == "184,320"
    assert 0 < float(ber) < 3e-3


def test_the_qt_flowgraph_follows_its_controls(compiled):
    printed = run_python("-c", DRIVE_QT, folder=compiled)
    values = map(float, re.search("RESULT (.*)", printed)[1].split())
    ours, lmmse, later_ours, later_lmmse, jammed_power, later_power, pixels, rates = values
    assert ours < 3e-4  # 2e-5 on average, but the scheduler chooses these 28 frames
    assert 0.02 < lmmse < 0.045
    assert jammed_power == pytest.approx(1 + 10, rel=0.3)
    assert later_power == pytest.approx(1 + 10**-0.5, rel=0.2)
    assert later_lmmse > 2 * lmmse
    assert later_ours == pytest.approx(later_lmmse, rel=0.15)
    assert min(pixels, rates) > 0


def test_a_file_comes_back_whole_through_the_coded_link(tmp_path):
    data = np.random.default_rng(0).bytes(9_000) + bytes(9_001)
    (tmp_path / "sent file").write_bytes(data)
    run_python(EXAMPLES / "fec_link.py", "sent file", "received", folder=tmp_path)
    assert (tmp_path / "received").read_bytes() == data


def test_soft_decoding_does_better_than_hard_decoding_with_more_noise():
    example = load(EXAMPLES / "fec_link.py")
    data = np.random.default_rng(0).bytes(24_000)
    hard = example.bit_errors(data, example.carry(data, 3.0, hard=True))
    soft = example.bit_errors(data, example.carry(data, 1.75))
    assert soft < 190
    assert 500 < hard < 700
