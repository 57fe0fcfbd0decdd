"""How many packets are delivered: in collisions, alone, and through cheap radios."""

import numpy as np
import pytest
from flowgraphs import run
from packets.scenes import FORMAT, contents, mixed, needs_kernel, receive

from gnuradio import blocks, channels, gr
from jedadmm import PacketFormat
from jedadmm._packets.scene import Scene, delivered
from jedadmm._signal.channels import complex_normal

pytestmark = needs_kernel


def share(y, sent, fmt=FORMAT):
    packets = receive(y, fmt)
    assert len(packets) == delivered(sent, packets)
    return len(packets) / len(sent)


@pytest.mark.parametrize(
    ("senders", "antennas", "snr_db", "options", "least"),
    [
        (2, 2, 15, {}, 0.97),
        (4, 4, 10, {}, 0.97),
        (4, 4, 10, {"spread_db": 20}, 0.97),
        (6, 4, 10, {}, 0.9),
        (3, 4, 12, {"echo_symbols": 2}, 0.9),
        (2, 4, 12, {"interferers_db": [20]}, 0.95),
        (2, 2, 10, {"spread_db": 50}, 0.95),
        (16, 8, 10, {}, 0.9),
        (8, 32, 0, {}, 0.95),
    ],
)
def test_overlapping_packets_are_delivered(senders, antennas, snr_db, options, least):
    scene = Scene(FORMAT, antennas, senders, snr_db, bursts=144, seed=1, **options)
    assert share(*scene.read_all()) >= least


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_lone_sender_is_within_1_db_of_the_code(antennas):
    """From exact LLRs, the code loses a tenth of its packets at 1.2 dB."""
    scene = Scene(FORMAT, antennas, 1, 2.0 - 10 * np.log10(antennas), fading=False, bursts=100)
    assert share(*scene.read_all()) >= 0.9


def test_bursts_that_start_together_are_told_apart_by_their_carriers():
    rng, count = np.random.default_rng(0), 0
    for seed in range(40):
        low, apart = rng.uniform(-0.05, 0.02), 0.002 * 1.07**seed
        senders = (7, 7) if seed % 2 else (1, 2)
        bursts = [
            (FORMAT.modulate(rng.bytes(100), sender), 300, 0, carrier)
            for sender, carrier in zip(senders, (low, low + apart), strict=True)
        ]
        count += len(receive(mixed(bursts, 4, 12, seed)))
    assert count >= 78


@pytest.mark.parametrize(("period", "on"), [(700, 200), (200, 40), (2000, 1)])
def test_an_interferer_that_comes_and_goes(period, on):
    y, sent = Scene(FORMAT, 4, 2, 12, bursts=60).read_all()
    rng, is_on = np.random.default_rng(0), np.arange(y.shape[1]) % period < on
    y += 10 * complex_normal(rng, (4, 1)) * complex_normal(rng, is_on.shape) * is_on
    assert share(y, sent) >= 0.95


def test_senders_may_differ_in_length_modulation_and_rate():
    formats = [("bpsk", 1 / 3), ("qpsk", 3 / 4), ("16qam", 1 / 2), ("64qam", 2 / 3)]
    sent = [(k, bytes([k]) * length) for k, length in enumerate((20, 1500, 1, 300))]
    bursts = [
        (PacketFormat(*fmt).modulate(payload, k), 200 + 130.3 * k, 2e-5, 0.02 * k - 0.03)
        for fmt, (k, payload) in zip(formats, sent, strict=True)
    ]
    packets = receive(mixed(bursts, 4, 25))
    assert contents(packets) == sent
    assert sorted((p.modulation, p.code_rate) for p in packets) == sorted(formats)


@pytest.mark.parametrize(
    ("modulation", "rate", "snr_db"),
    [("bpsk", 1 / 3, 1), ("qpsk", 1 / 2, 3), ("16qam", 1 / 3, 6), ("256qam", 8 / 9, 28)],
)
@pytest.mark.parametrize("length", [1, 4096])
def test_the_shortest_and_the_longest_packets(modulation, rate, snr_db, length):
    fmt = PacketFormat(modulation, rate)
    scene = Scene(fmt, 1, 1, snr_db, payload_len=length, fading=False, max_clock_ppm=80, bursts=3)
    assert share(*scene.read_all()) == 1


@pytest.mark.parametrize("samples_per_symbol", [3, 4, 32])
def test_other_sample_rates(samples_per_symbol):
    fmt = PacketFormat(samples_per_symbol=samples_per_symbol)
    scene = Scene(fmt, 2, 2, 15, max_offset=min(0.05, 0.2 / samples_per_symbol), bursts=8)
    assert share(*scene.read_all(), fmt) == 1


def through(samples, impairments):
    """With the stock block's phase noise of 0.07 rad, and then 8 bits."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    parts, joined = blocks.complex_to_float(), blocks.float_to_complex()
    graph.connect(blocks.vector_source_c(samples), channels.impairments(0, *impairments), parts)
    for part in range(2):
        graph.connect((parts, part), channels.quantizer(8), (joined, part))
    graph.connect(joined, sink)
    run(graph)
    return np.array(sink.data(), np.complex64)


def test_cheap_radios_at_both_ends():
    def sender(burst):
        return 2 * through(burst / 2, (1, 5, 0.02, -0.01, 0, 0, 0))

    y, sent = Scene(FORMAT, 4, 4, 10, distort=sender, bursts=40).read_all()
    y = np.array([through(row / 12, (1, -5, 0.1, 0.05 * a, 0, 0, 0)) for a, row in enumerate(y)])
    assert share(y, sent) >= 0.95


def test_oscillators_that_wander():
    rng = np.random.default_rng(0)

    def wander(burst):
        return burst * np.exp(1j * rng.normal(0, 0.02, len(burst)).cumsum())

    assert share(*Scene(FORMAT, 4, 4, 10, distort=wander, bursts=100).read_all()) >= 0.95


def test_measured_channels(measured_data):
    matrix = np.load(measured_data / "lensfd_indoor.npy")
    scenes = [Scene(FORMAT, 4, 4, 10, channels=matrix, bursts=24, seed=seed) for seed in range(5)]
    assert np.mean([share(*scene.read_all()) for scene in scenes]) >= 0.9
