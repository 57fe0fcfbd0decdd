"""The emulator in a flowgraph; its statistics are tested with the stream that it wraps."""

import numpy as np
import pytest
from companion import Canvas, streams
from flowgraphs import Chain, run, sink, tag, tags_of

from gnuradio import jedadmm
from jedadmm._signal.channels import complex_normal

FMT = jedadmm.FrameFormat(2, 98)
X = complex_normal(np.random.default_rng(0), (2, 5050))
IMPAIRED = {"frequency_offset": [1e-3, 0], "delay": [0, 2.5], "doppler": 1e-3, "taps": [1, 0.5]}
RELEASED = [
    (None, 1.461669 - 0.149224j, -0.097664 + 1.040014j),
    (4, 1.461669 - 0.149224j, -0.097664 + 1.040014j),
]


@pytest.mark.parametrize("options", [{}, IMPAIRED], ids=["plain", "impaired"])
def test_one_seed_gives_one_output_however_the_scheduler_cuts(options):
    def output(seed, chunk):
        block = jedadmm.channel_emulator(FMT, 3, 10, "rician", 0.5, 0.2, seed, **options)
        return Chain(X, block, chunk=chunk).run().output

    whole = output(1, None)
    assert whole.shape == (3, 5050)
    assert np.array_equal(whole, output(1, 331))
    assert not np.allclose(whole, output(2, None))


def test_the_messages_explain_the_output():
    block = jedadmm.channel_emulator(FMT, 3, 13)
    chain = Chain(X[:, :5000], block, listen=(block, "channel")).run()
    assert [meta["frame"] for meta, _ in chain.messages] == list(range(50))
    h = np.array([values.reshape(meta["shape"]) for meta, values in chain.messages])
    noise = chain.output - np.hstack(list(h @ X[:, :5000].reshape(2, 50, 100).swapaxes(0, 1)))
    assert chain.messages[0][0]["noise_var"] == pytest.approx(10**-1.3)
    assert np.mean(abs(noise) ** 2) == pytest.approx(10**-1.3, rel=0.03)


@pytest.mark.parametrize(("subcarriers", "first", "last"), RELEASED)
def test_a_seed_gives_what_it_gave_in_the_first_release(subcarriers, first, last):
    fmt = jedadmm.FrameFormat(2, 98, subcarriers=subcarriers)
    bits = (X.real[:, :4704] > 0).astype(np.uint8)
    lengths = [tag(0, "burst_len", 4704)]
    block = jedadmm.channel_emulator(fmt, 3, 10, seed=7)
    y = Chain(bits, jedadmm.transmitter(fmt), block, tags=lengths, chunk=500).run().output
    assert [y[0, 0], y[-1, -1]] == pytest.approx([first, last], abs=1e-5)


def radio_link(kind, **options):
    """Six frames through a radio transmitter, the emulator and the receiver."""
    fmt = jedadmm.FrameFormat(2, 24, subcarriers=48) if kind == "ofdm" else jedadmm.FrameFormat(2)
    frame_bits = (fmt.subcarriers or 1) * fmt.data_len * 2
    bits = np.random.default_rng(0).integers(0, 2, (2, 6 * frame_bits), np.uint8)
    send = getattr(jedadmm, f"{kind}_transmitter")(fmt)
    air = jedadmm.channel_emulator(fmt, 4, **options)
    receive = getattr(jedadmm, f"{kind}_receiver")(fmt, 4, "bits")
    chain = Chain(bits, send, air, receive, dtype=np.uint8, listen=(air, "channel"))
    return bits, chain.run()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("ofdm", {}),
        ("ofdm", {"delay": [0, 4.5], "taps": [1, 0.5, 0.2], "frequency_offset": 1e-3}),
        ("ofdm", {"delay": 1000}),
        ("single_carrier", {}),
        ("single_carrier", {"delay": 700.3, "taps": [1, 0.02]}),
    ],
    ids=str,
)
def test_radio_bursts_get_a_channel_each_unasked(kind, options):
    bits, chain = radio_link(kind, **options)
    whole = bits.shape[1] * (5 if np.max(options.get("delay", 0)) > 20 else 6) // 6
    assert np.array_equal(chain.output[:, :whole], bits[:, :whole])
    assert [meta["frame"] for meta, _ in chain.messages] == list(range(6))
    assert len({values[0] for _, values in chain.messages}) == 6
    assert {str(tag.key) for tag in chain.sinks[0].tags()} == {"frame_start"}


def test_bursts_give_one_output_however_the_scheduler_cuts():
    def output(chunk):
        block = jedadmm.channel_emulator(FMT, 3, interferers=jedadmm.Interferer(), **IMPAIRED)
        tags = {0: [tag(start, "jedadmm_burst") for start in (0, 331, 700, 701, 4999)]}
        return Chain(X, block, tags=tags, chunk=chunk).run().output

    assert np.array_equal(output(None), output(331))


@pytest.mark.parametrize("tagged", [True, False])
def test_delay_on_subcarriers_stops_the_flowgraph_and_says_why(tagged):
    fmt = jedadmm.FrameFormat(2, 10, subcarriers=4)
    block = jedadmm.channel_emulator(fmt, 3, delay=2)
    before = [jedadmm.transmitter(fmt, "symbols")] if tagged else []
    assert not Chain(X, *before, block).run().output.size
    assert "need a waveform" in str(block.error)


@pytest.mark.parametrize("kind", ["ofdm", "single_carrier"])
def test_a_radio_link_works_with_companions_defaults(kind, tmp_path):
    canvas = Canvas()
    send = canvas.add(f"jedadmm_{kind}_transmitter", "send")
    air = canvas.add("jedadmm_channel_emulator", "air")
    receive = canvas.add(f"jedadmm_{kind}_receiver", "receive")
    for before, after in ((send, air), (air, receive)):
        for pair in zip(streams(before.sources), streams(after.sinks), strict=True):
            canvas.graph.connect(*pair)
    canvas.terminate(send, outputs=False)
    canvas.terminate(receive, inputs=False)
    top_block = canvas.build(tmp_path)
    found = sink(np.complex64)
    top_block.connect((top_block.receive, 0), found)
    run(top_block)
    marks = [mark for _, mark in tags_of(found, "frame_start")]
    assert len(marks) == top_block.air.nitems_read(0) // top_block.send.burst_len > 0
    assert all(mark["snr_db"] > 10 and not mark["lost"] for mark in marks)


def test_companions_variables_set_the_interferers(tmp_path):
    canvas = Canvas()
    canvas.add("variable", "count", value="0")
    canvas.add("variable", "tone", value="-3")
    options = {"interferer_power_db": "tone", "interferer_kind": "tone", "interferer_duty": "0.5"}
    canvas.terminate(canvas.add("jedadmm_channel_emulator", "air", interferers="count", **options))
    top_block = canvas.build(tmp_path)
    assert top_block.air._stream._interferers == ()
    top_block.set_count(2)
    top_block.set_tone(12)
    assert top_block.air._stream._interferers == (jedadmm.Interferer(12, "tone", 0.5),) * 2


def test_tags_pass_through_once():
    tags = [tag(0, "frame_start", 4), tag(4500, "rx_time", 1.5)]
    chain = Chain(X, jedadmm.channel_emulator(FMT, 3), tags=tags).run()
    for port in range(3):
        assert chain.tags("frame_start", port) == [(0, 4)]
        assert chain.tags("rx_time", port) == [(4500, 1.5)]


def test_a_second_run_has_the_new_snr_and_new_noise():
    block = jedadmm.channel_emulator(FMT, 3, 0)
    chain = Chain(0 * X, block).run()
    block.set_snr_db(20)
    for source in chain.sources:
        source.rewind()
    run(chain.top_block)
    first, second = np.split(chain.output, 2, axis=1)
    assert [np.var(first), np.var(second)] == pytest.approx([1, 0.01], rel=0.04)
    assert abs(np.mean(first * second.conj())) < 0.005


def test_matrices_come_from_a_file_and_a_bad_one_is_named(tmp_path):
    path = tmp_path / "room é.npy"
    matrices = np.arange(12).reshape(2, 3, 2)
    np.save(path, matrices)
    y = Chain(X[:, :200], jedadmm.channel_emulator(FMT, 3, 300, path)).run().output
    expected = np.hstack([matrices[0] @ X[:, :100], matrices[1] @ X[:, 100:200]])
    np.testing.assert_allclose(y, expected, atol=1e-4)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(ValueError, match="room é"):
        jedadmm.channel_emulator(FMT, 3, model=str(path))
    with pytest.raises(FileNotFoundError, match="missing"):
        jedadmm.channel_emulator(FMT, 3, model=str(tmp_path / "missing.npy"))


@pytest.mark.parametrize(
    "arguments",
    [{"antennas": 0}, {"snr_db": "20"}, {"model": "awgn"}, {"rx_correlation": 2}, {"seed": 0.5}],
    ids=str,
)
def test_impossible_settings_fail_in_the_constructor(arguments):
    with pytest.raises((TypeError, ValueError), match=next(iter(arguments))):
        jedadmm.channel_emulator(**{"fmt": FMT, "antennas": 4, **arguments})
