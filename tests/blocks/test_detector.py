"""The detector's streams, tags and messages."""

import numpy as np
import pmt
import pytest
from flowgraphs import Chain, run, sink, source, tag, tags_of

from gnuradio import gr, jedadmm

FMT = jedadmm.FrameFormat(2, 30, "16qam")
OFDM = jedadmm.FrameFormat(2, 30, "16qam", subcarriers=3)
TYPES = {"symbols": np.complex64, "equalized": np.complex64, "bits": np.uint8, "llr": np.float32}

MEASURES = {"snr_db", "inr_db", "valid", "reliable", "user_snr_db", "active"}


def received(frames, fmt=FMT, snr_db=35):
    return jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(4, fmt.users), snr_db, frames)


def as_streams(frames, width=1):
    """(F, [S,] rows, T × width) in the order of the streams: frame, time, subcarrier."""
    grid = frames.reshape(len(frames), -1, frames.shape[-2], frames.shape[-1] // width, width)
    return grid.transpose(2, 0, 3, 1, 4).reshape(frames.shape[-2], -1)


def bits_chain(y, framing="count", **options):
    return Chain(y, jedadmm.detector(FMT, 4, "bits", framing), dtype=np.uint8, **options).run()


@pytest.mark.parametrize("fmt", [FMT, OFDM], ids=["flat", "ofdm"])
@pytest.mark.parametrize("output", TYPES)
def test_each_output_is_the_librarys(output, fmt):
    y = received(5, fmt, 15).y
    block = jedadmm.detector(fmt, 4, output, algorithm="jed-admm")
    found = Chain(as_streams(y), block, dtype=TYPES[output]).run().output
    expected = getattr(jedadmm.Receiver(fmt, "jed-admm").detect(y), output)
    width = 4 if output in ("bits", "llr") else 1
    np.testing.assert_allclose(found, as_streams(expected, width), rtol=1e-2, atol=1e-2)


def test_vector_ports_carry_the_same_streams_and_tags():
    sent = received(5)
    block = jedadmm.detector(FMT, 4, "bits", vector_in=True, vector_out=True)
    top_block, out = gr.top_block(), sink(np.uint8, 2)
    top_block.connect(source(as_streams(sent.y).T, [tag(35, "mark")]), block, out)
    run(top_block)
    assert np.array_equal(np.reshape(out.data(), (-1, 2)).T, as_streams(sent.bits))
    assert tags_of(out, "mark") == [(124, True)]


def test_every_output_frame_is_tagged_with_its_number_and_snr():
    sent = received(6, snr_db=25)
    chain = bits_chain(as_streams(sent.y))
    true_snr = 10 * np.log10((abs(sent.channel) ** 2).sum(2).mean(1) / sent.noise_var)
    for port in range(2):
        offsets, values = zip(*chain.tags("frame_start", port), strict=True)
        assert offsets == tuple(range(0, 720, 120))
        assert [(v["frame"], v["valid"]) for v in values] == [(n, True) for n in range(6)]
        np.testing.assert_allclose([v["snr_db"] for v in values], true_snr, atol=3)
        assert "frequency_offset" not in values[0]


@pytest.mark.parametrize("chunk", [None, 7])
def test_input_tags_arrive_once_at_their_data(chunk):
    common = [
        tag(0, "rx_time", (1, 0.5)),
        tag(33, "rx_time", (2, 0.5)),
        tag(95, "rx_time", (3, 0.5)),
    ]
    tags = {port: common + [tag(32 + 2 + 5, "rx_freq", 1e9)] * (port == 3) for port in range(4)}
    chain = bits_chain(as_streams(received(3).y), tags=tags, chunk=chunk)
    for port in range(2):
        assert chain.tags("rx_time", port) == [(0, (1, 0.5)), (120, (2, 0.5)), (356, (3, 0.5))]
        assert chain.tags("rx_freq", port) == [(120 + 5 * 4, 1e9)]


def test_tags_on_subcarriers_keep_their_symbol():
    tags = [tag(5, "pilot"), tag(96 + 3 * (2 + 7) + 1, "data")]
    chain = Chain(as_streams(received(2, OFDM).y), jedadmm.detector(OFDM, 4), tags=tags).run()
    assert (chain.tags("pilot"), chain.tags("data")) == ([(0, True)], [(90 + 3 * 7 + 1, True)])


@pytest.mark.parametrize("chunk", [None, 5])
def test_frames_start_at_tags_whatever_lies_between(chunk, capfd):
    sent = received(4)
    gap = np.full((4, 11), 9, np.complex64)
    pieces = [gap, sent.y[0], sent.y[1], gap, sent.y[2][:, :20], sent.y[3], gap]
    at = np.cumsum([0] + [piece.shape[1] for piece in pieces])
    tags = [tag(at[i], "frame_start") for i in (1, 2, 4, 5)]
    tags += [tag(1, "rx_time", 1), tag(4, "rx_time", 2), tag(at[4] + 3, "rx_time", 3)]
    others = [tag(3, "frame_start")]
    chain = bits_chain(np.hstack(pieces), "tags", tags={0: tags, 1: others}, chunk=chunk)
    assert np.array_equal(chain.output, as_streams(sent.bits[[0, 1, 3]]))
    assert [value["frame"] for _, value in chain.tags("frame_start")] == [0, 1, 3]
    assert chain.tags("rx_time") == [(0, 2), (240, 3)]
    assert "dropped partial frame 2" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("value", "kept"),
    [
        (pmt.to_pmt({"frame": 70, "lost": 2}), {"frame": 70, "lost": 2}),
        (pmt.from_long(32), {"frame": 0}),
        (pmt.cons(pmt.from_long(1), pmt.from_long(2)), {"frame": 0}),
        (pmt.PMT_NIL, {"frame": 0}),
    ],
    ids=["dictionary", "length", "pair", "nil"],
)
def test_a_dictionary_that_marked_the_frame_is_kept(value, kept):
    chain = bits_chain(received(1).y[0], "tags", tags=[tag(0, "frame_start", value)])
    ((_, found),) = chain.tags("frame_start")
    assert {name: found[name] for name in found.keys() - MEASURES} == kept


def test_framing_mistakes_are_logged(capfd):
    y = as_streams(received(2).y)
    assert bits_chain(y, "tags").output.size == 0
    assert "needs frame_start tags" in "".join(capfd.readouterr())
    bits_chain(y, tags=[tag(3, "frame_start")])
    assert "3 items into frame 0" in "".join(capfd.readouterr())


@pytest.mark.parametrize("fmt", [FMT, OFDM], ids=["flat", "ofdm"])
def test_the_message_port_gives_the_channel_and_the_noise(fmt):
    sent, block = received(4, fmt), jedadmm.detector(fmt, 4)
    messages = Chain(as_streams(sent.y), block, listen=(block, "channel")).run().messages
    assert [meta["frame"] for meta, _ in messages] == [0, 1, 2, 3]
    for (meta, values), channel in zip(messages, sent.channel, strict=True):
        np.testing.assert_allclose(values.reshape(meta["shape"]), channel, atol=0.02)
        assert meta["noise_var"] == pytest.approx(sent.noise_var, rel=0.5)


def test_no_message_is_built_when_the_port_is_unconnected(monkeypatch):
    built = []
    monkeypatch.setattr(pmt, "init_c32vector", lambda *arguments: built.append(arguments))
    assert bits_chain(as_streams(received(2).y)).output.shape == (2, 240)
    assert built == []


def test_tracked_frequency_offsets_are_in_tags_and_messages():
    fmt, offsets = jedadmm.FrameFormat(2, 254), [6e-4, -4e-4]
    bits = np.random.default_rng(0).integers(0, 2, (2, 3 * 508), np.uint8)
    block = jedadmm.detector(fmt, 6, "bits", track_phase=True)
    air = jedadmm.channel_emulator(fmt, 6, 25, frequency_offset=offsets)
    stages = jedadmm.transmitter(fmt), air, block
    chain = Chain(bits, *stages, dtype=np.uint8, listen=(block, "channel")).run()
    assert np.array_equal(chain.output, bits)
    reports = [value for _, value in chain.tags("frame_start")] + [m for m, _ in chain.messages]
    np.testing.assert_allclose([r["frequency_offset"] for r in reports], [offsets] * 6, atol=5e-5)


@pytest.mark.parametrize("bad", [0, np.nan, np.inf])
def test_a_bad_frame_is_marked_and_spares_its_neighbours(bad):
    sent = received(3)
    sent.y[1, :, slice(None) if bad == 0 else 7] = bad
    block = jedadmm.detector(FMT, 4, "llr")
    chain = Chain(as_streams(sent.y), block, dtype=np.float32, listen=(block, "channel")).run()
    llr = chain.output.reshape(2, 3, 120).swapaxes(0, 1)
    assert not llr[1].any()
    assert np.array_equal(llr[::2] > 0, sent.bits[::2])
    assert [value["valid"] for _, value in chain.tags("frame_start")] == [True, False, True]
    assert all(np.isfinite(channel).all() for _, channel in chain.messages)


def test_a_dead_antenna_a_silent_user_and_no_noise_are_harmless():
    sent = received(2)
    channel = sent.channel * np.outer([1, 1, 1, 0], [1, 0])
    y = (channel @ FMT.frame(sent.symbols)).astype(np.complex64)
    llr = Chain(as_streams(y), jedadmm.detector(FMT, 4, "llr"), dtype=np.float32).run().output
    assert np.isfinite(llr).all()
    assert np.array_equal(llr[0] > 0, sent.bits[:, 0].ravel())


def test_setters_change_the_output_and_refuse_bad_values():
    y = received(3, snr_db=12).y
    block = jedadmm.detector(FMT, 4, "equalized", algorithm="lmmse")
    settings = {"algorithm": "jed-admm", "iterations": 3, "penalty": 9.0, "noise_var": 0.2}
    for name, value in {
        **settings,
        "effort": 1,
        "threads": 2,
        "track_phase": False,
        "model": None,
    }.items():
        getattr(block, f"set_{name}")(value)
    for name, value in {"algorithm": "best", "iterations": 0, "noise_var": -1}.items():
        with pytest.raises(ValueError, match=name):
            getattr(block, f"set_{name}")(value)
    expected = jedadmm.Receiver(FMT, **settings).detect(y).equalized
    np.testing.assert_allclose(
        Chain(as_streams(y), block).run().output, as_streams(expected), atol=1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"fmt": 4}, "fmt"),
        ({"antennas": 0}, "antennas"),
        ({"antennas": 10**9}, "antennas"),
        ({"antennas": 1024, "fmt": jedadmm.FrameFormat(1, 1 << 20)}, "antennas"),
        ({"output": "bytes"}, "output"),
        ({"framing": "preamble"}, "framing"),
        ({"vector_in": "no"}, "vector_in"),
        ({"buffer_frames": 1}, "buffer_frames"),
        ({"buffer_frames": 10**9}, "buffer_frames"),
        ({"algorithm": "best"}, "algorithm"),
        ({"iteration": 3}, "iteration"),
        ({"algorithm": "jed-u-admm", "model": "missing.pt"}, "missing.pt"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_impossible_settings_fail_in_the_constructor(arguments, named):
    with pytest.raises((TypeError, ValueError, OSError), match=named):
        jedadmm.detector(**{"fmt": FMT, "antennas": 4, **arguments})


def test_a_bad_subcarrier_marks_its_frame_and_spares_the_others():
    sent = received(1, OFDM)
    sent.y[0, 1, 2, 9] = np.nan
    chain = Chain(as_streams(sent.y), jedadmm.detector(OFDM, 4)).run()
    assert np.array_equal(chain.output, as_streams(sent.symbols * np.reshape([1, 0, 1], (3, 1, 1))))
    ((_, value),) = chain.tags("frame_start")
    assert (value["valid"], value["snr_db"]) == (False, pytest.approx(35, abs=4))


def test_a_model_runs_is_checked_at_once_and_waits_while_it_does_not_apply(tmp_path):
    path = tmp_path / "my model.pt"
    jedadmm.train(FMT, jedadmm.ChannelModel(4, 2), path, layers=2, steps=2)
    with pytest.raises(ValueError, match="trained for 4 antennas"):
        jedadmm.detector(FMT, 5, model=path)
    block = jedadmm.detector(FMT, 4, "equalized", model=path)
    block.set_algorithm("lmmse")
    block.set_algorithm("auto")
    y = received(2, snr_db=15).y
    expected = as_streams(jedadmm.Receiver(FMT, model=path).detect(y).equalized)
    np.testing.assert_allclose(Chain(as_streams(y), block).run().output, expected, atol=1e-4)
