"""Recordings that GNU Radio's File Meta Sink wrote."""

from pathlib import Path

import flowgraphs
import numpy as np
import pmt
import pytest
from recorded import FORMAT, assert_decoded, read, report, samples

from gnuradio import blocks, gr
from jedadmm._recordings.opening import open_recording

EPOCH = 1_700_000_000


def rx_time(offset, seconds, fraction):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return flowgraphs.tag(offset, "rx_time", value)


def record(name, items, tags=(), detached=False, segment=700, cplx=True, relative=1, close=True):
    """Write `items` (count,) or (count, vlen), of complex64, float32 or int16, at 1 MS/s."""
    shorts, vlen = items.dtype == np.int16, items[0].size
    if shorts:
        source = blocks.vector_source_s(items.ravel().tolist(), False, vlen, list(tags))
    else:
        source = flowgraphs.source(items, tags)
    kind = blocks.GR_FILE_SHORT if shorts else blocks.GR_FILE_FLOAT
    extra = pmt.dict_add(pmt.make_dict(), pmt.intern("site"), pmt.intern("roof"))
    sink = blocks.file_meta_sink(
        items[0].nbytes, name, 1e6, relative, kind, cplx, segment, extra, detached
    )
    sink.set_unbuffered(True)
    top = gr.top_block()
    top.connect(source, sink)
    flowgraphs.run(top)
    files = [Path(name), Path(f"{name}.hdr")][: 1 + detached]
    unclosed = [file.read_bytes() for file in files]
    sink.close()
    for file, contents in zip(files, unclosed, strict=True):
        if not close:
            file.write_bytes(contents)


@pytest.fixture(params=[False, True], ids=["inline", "detached"])
def detached(request):
    return request.param


def test_vectors_in_several_segments(cli, detached):
    # The headers that the last two tags begin repeat an earlier time.
    tags = [rx_time(0, EPOCH, 0.999), flowgraphs.tag(900, "gain", 3), flowgraphs.tag(2300, "x", 1)]
    record("y", samples(), tags, detached)
    assert "WARNING" not in cli("decode", "y", *FORMAT, "--interleaved", "-N", 4, "-o", "out")
    assert_decoded()
    header, *frames = report()
    assert header["sample_rate"] == 1e6
    for frame in frames:
        carry, fraction = divmod(0.999 + frame["sample"] / 1e6, 1)
        assert frame["time"] == [EPOCH + carry, pytest.approx(fraction, abs=1e-12)]


def test_a_file_for_each_antenna_and_an_overflow(cli, detached):
    cli("decode", "rec", "-o", "whole")
    tags = [rx_time(0, EPOCH, 0.5), flowgraphs.tag(800, "gain", 3), rx_time(1300, EPOCH, 0.5021)]
    for antenna, column in enumerate(samples().T):
        record(f"a{antenna}", np.delete(column, slice(1300, 2100)), tags, detached)
    said = cli("decode", *sorted(Path().glob("a*")), *FORMAT, "-o", "out")
    assert "800 samples were lost at sample 1,300" in said
    frames = report()[1:]
    assert [frame["frame"] for frame in frames if frame["lost"]] == [2, 3]
    for frame, whole in zip(frames, report("whole")[1:], strict=True):
        if not frame["lost"]:
            assert frame["sample"] == pytest.approx(whole["sample"], abs=0.1)
            assert frame["time"] == [EPOCH, pytest.approx(0.5 + whole["sample"] / 1e6, abs=1e-7)]


@pytest.mark.parametrize("cplx", [True, False])
def test_complex_shorts(cli, detached, cplx):
    parts = (samples().view(np.float32) * 3000).astype(np.int16)
    record("y", parts, detached=detached, cplx=cplx)
    np.testing.assert_array_equal(read("y.hdr" if detached else "y").view("f4") * 2**15, parts)


@pytest.mark.parametrize(("dtype", "name"), [(np.int16, "sc16"), (np.float32, "fc32")])
def test_real_items_need_a_datatype(cli, dtype, name):
    parts = (samples().view(np.float32) * 3000).astype(dtype)
    record("y", parts.ravel(), cplx=False, segment=701)
    assert "real-valued" in cli("decode", "y", *FORMAT, status=2)
    said = cli("decode", "y", *FORMAT, "--datatype", name, "--interleaved", "-N", 4, "-o", "out")
    assert "WARNING" not in said
    assert_decoded()


@pytest.mark.parametrize("segment", [700, 10**6])
def test_a_sink_that_was_never_closed(cli, detached, segment):
    record("y", samples(), detached=detached, segment=segment, close=False)
    np.testing.assert_array_equal(read("y"), samples())


def test_a_cut_off_file(cli, detached):
    record("y", samples(), detached=detached)
    Path("y").write_bytes(Path("y").read_bytes()[:64_005])
    assert "cut off" in cli("decode", "y", *FORMAT, "-o", "out")
    assert_decoded(frames=3)


def test_detached_headers_that_are_cut_off(cli, caplog):
    record("y", samples(), detached=True)
    Path("y.hdr").write_bytes(Path("y.hdr").read_bytes()[:400])
    np.testing.assert_array_equal(read("y"), samples())
    assert "y.hdr is cut off" in caplog.text


def test_a_relative_rate_is_no_loss(cli):
    record("y", samples(), relative=0.25)
    recording = open_recording([Path("y")])
    assert (recording.sample_rate, len(recording.stretches)) == (250_000, 1)


@pytest.mark.parametrize(("offset", "seconds"), [(100, 2), (1000, EPOCH)])
def test_a_first_time_that_comes_late_is_no_loss(cli, offset, seconds):
    record("y", samples(), [rx_time(offset, seconds, 0.5)])
    assert "WARNING" not in cli("decode", "y", *FORMAT, "-o", "out")
    assert_decoded()
    assert report()[1]["time"] == [seconds, pytest.approx(0.5 + (56.3 - offset) / 1e6, abs=1e-7)]


def test_times_from_a_host_clock_are_no_loss(cli):
    tags = [rx_time(0, EPOCH, 0), rx_time(1000, EPOCH, 0.0013), rx_time(2000, EPOCH, 0.0021)]
    record("y", samples(), tags)
    assert "does not keep step" in cli("decode", "y", *FORMAT, "-o", "out")
    assert_decoded()
