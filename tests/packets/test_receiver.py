"""The packet receiver as a stream: cuts, delays, faults, false alarms and bounds."""

import tracemalloc

import numpy as np
import pytest
import radio_links
from hypothesis import given
from hypothesis import strategies as st
from packets.scenes import FORMAT, contents, mixed, needs_kernel, receive

from jedadmm import FrameFormat, PacketReceiver, _kernel
from jedadmm._packets import collisions
from jedadmm._packets.scene import Scene

Y, SENT = Scene(FORMAT, 3, 3, 15, bursts=12).read_all()


def test_a_packet_describes_its_burst():
    packets = receive(Y)
    assert contents(packets) == contents(SENT)
    for packet, burst in zip(sorted(packets, key=lambda p: p.sample), SENT, strict=True):
        assert abs(packet.sample - burst.sample) < 0.7
        assert packet.frequency_offset == pytest.approx(burst.frequency_offset, abs=3e-5)
        assert packet.snr_db == pytest.approx(burst.snr_db, abs=0.7)
        assert packet.length == burst.length - 76


def test_it_works_without_the_kernel(monkeypatch):
    monkeypatch.setattr(_kernel, "_library", lambda: "there is none")
    assert contents(receive(Y[:, :4400], backend="numpy")) == contents(SENT[:3])
    with pytest.raises(ImportError, match="not built"):
        PacketReceiver(FORMAT, 1, backend="native")


@needs_kernel
@given(st.lists(st.integers(0, Y.shape[1]), max_size=12))
def test_the_cuts_do_not_matter(cuts):
    receiver, before = PacketReceiver(FORMAT, 3), Y.copy()
    packets = [p for piece in np.split(Y, sorted(cuts), 1) for p in receiver.process(piece)]
    assert packets + receiver.flush() == receive(Y)
    assert (before == Y).all()


@needs_kernel
@pytest.mark.parametrize("length", [1, 100])
def test_a_packet_comes_within_the_delay_wherever_it_lies(length):
    burst = FORMAT.modulate(bytes(length), 0)
    for start in range(5500, 8300, 37):
        receiver = PacketReceiver(FORMAT, 1)
        packets = receiver.process(np.pad(burst, (start, receiver.delay)))
        assert [packet.sample for packet in packets] == [start]
        assert not receiver.flush()


@needs_kernel
def test_a_packet_waits_for_the_long_one_that_hides_it():
    long, short = FORMAT.modulate(bytes(1500), 1), FORMAT.modulate(b"under", 2)
    y = mixed([(10 * long, 100, 0, 0.01), (short, 900, 0, -0.02)], 1, 12)
    receiver = PacketReceiver(FORMAT, 1)
    packets = receiver.process(np.pad(y[0], (0, 900 + receiver.max_delay - y.shape[1])))
    assert contents(packets) == [(1, bytes(1500)), (2, b"under")]


@needs_kernel
@pytest.mark.parametrize("snr_db", [8, 200])
def test_a_repeated_payload_comes_each_time_and_an_echo_does_not(snr_db):
    train = np.tile(FORMAT.modulate(b"again", 5), 30)
    paths = [(train, 0, 0, 0.03), (0.8 * train, 3.3, 0, 0.03), (0.5 * train, 40, 0, 0.03)]
    assert contents(receive(mixed(paths, 4, snr_db))) == 30 * [(5, b"again")]


@needs_kernel
def test_a_stream_goes_on_after_a_flush():
    receiver, length = PacketReceiver(FORMAT, 3), Y.shape[1]
    first = receiver.process(Y) + receiver.flush()
    assert not receiver.flush()
    second = receiver.process(Y) + receiver.flush()
    assert [packet.sample - length for packet in second] == [packet.sample for packet in first]
    assert not receiver.process(Y[:, : int(SENT[0].sample) + 500]) + receiver.flush()
    assert receiver.counts.delivered == 24
    assert receiver.counts.seen - 24 == receiver.counts.failed >= 1


@needs_kernel
@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e38, 1e20, 0, "dropped"])
def test_lost_samples_cost_only_the_packets_that_they_hit(fault):
    y, hit, warned = Y.copy(), slice(5600, 7000), []
    if fault == "dropped":
        y = np.delete(y, hit, 1)
    else:
        y[:, hit] = fault
    found = contents(receive(y, warn=lambda kind, message: warned.append(kind)))
    assert set(contents(SENT[:3] + SENT[6:])) <= set(found) <= set(contents(SENT))
    assert ("not finite" in warned) == (fault in (np.nan, np.inf, 1e38))


@needs_kernel
@pytest.mark.parametrize("gain", [1e-25, 1e-6, 32768, 1e25, [[1], [1e-4], [1e3]]])
def test_any_gain_and_dc(gain):
    assert contents(receive((Y + np.array([[30], [-2j], [0.1]])) * gain)) == contents(SENT)


@needs_kernel
@pytest.mark.parametrize("row", [0 * Y[0], 0 * Y[0] + 1, Y[0], np.nan * Y[0]])
def test_an_antenna_that_is_dead_stuck_or_a_copy(row):
    assert contents(receive(np.vstack([row, Y]))) == contents(SENT)


@needs_kernel
def test_swapped_i_and_q_are_named():
    said = []
    assert not receive(Y.imag + 1j * Y.real, warn=lambda kind, message: said.append(message))
    assert len(said) == 1
    assert "spectrum inverted" in said[0]


@needs_kernel
@pytest.mark.parametrize("kind", ["tones", *radio_links.KINDS])
@pytest.mark.parametrize("antennas", [1, 4])
def test_no_packet_from_other_signals(kind, antennas):
    if kind == "tones":
        x = np.exp(1j * np.outer(np.arange(200_000), [0.3, -0.11, 1e-3]))
    else:
        x = radio_links.sent(kind, 100, gap=300, users=2)[2]
    y = 10 * x @ radio_links.noise((x.shape[1], antennas)) + radio_links.noise((len(x), antennas))
    receiver = PacketReceiver(FORMAT, antennas)
    assert not receiver.process(y.T) + receiver.flush()
    assert receiver.counts == (len(x), 0, 0, 0)


@needs_kernel
def test_memory_is_flat_among_bursts_that_fail():
    y, _ = Scene(FORMAT, 2, 3, 1, traffic="continuous").read(33000)
    receiver, used = PacketReceiver(FORMAT, 2), []
    tracemalloc.start()
    for _ in range(8):
        receiver.process(y)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert receiver.counts.failed > 50
    assert max(used[4:]) < 1.2 * max(used[:4])


@needs_kernel
def test_work_is_bounded_and_the_receiver_recovers(monkeypatch):
    monkeypatch.setattr(collisions, "_WORK_PER_SEGMENT", 30)
    pile, _ = Scene(FORMAT, 3, 9, 10, traffic="continuous").read(5 * 8192)
    warned = []
    receiver = PacketReceiver(FORMAT, 3, warn=lambda kind, message: warned.append(kind))
    receiver.process(pile)
    assert receiver._collisions._reader.worked < 1.2 * 30 * pile.shape[1] / 96
    assert "overload" in warned
    packets = receiver.process(np.pad(Y, ((0, 0), (receiver.max_delay, 0)))) + receiver.flush()
    assert set(contents(SENT)) <= set(contents(packets))


@needs_kernel
def test_headers_whose_payloads_never_come_do_not_crowd_out_packets(monkeypatch):
    monkeypatch.setattr(collisions, "_MAX_BURSTS", 16)
    heads = np.tile(FORMAT.modulate(bytes(1000), 9)[:420], 60)
    y = mixed([(np.concatenate([heads, FORMAT.modulate(b"whole", 1)]), 0, 0, 0.01)], 1, 20)
    assert contents(receive(y)) == [(1, b"whole")]


@pytest.mark.parametrize(
    ("call", "error", "match"),
    [
        (lambda: PacketReceiver(FrameFormat(2), 2), TypeError, "fmt must be a PacketFormat"),
        (lambda: PacketReceiver(FORMAT, 0), ValueError, "antennas must be between 1 and 32"),
        (lambda: PacketReceiver(FORMAT, 2, backend="torch"), ValueError, "backend"),
        (lambda: PacketReceiver(FORMAT, 3).process(Y.T), ValueError, r"shape \(3, samples\)"),
        (lambda: PacketReceiver(FORMAT, 3).process(Y.real), TypeError, "complex"),
        (lambda: PacketReceiver(FORMAT, 1).process("text"), TypeError, "complex"),
    ],
)
def test_bad_arguments_are_named(call, error, match):
    with pytest.raises(error, match=match):
        call()


def test_a_scene_does_not_depend_on_how_it_is_read():
    one, other = (Scene(FORMAT, 2, traffic="poisson", load=3, interferers_db=[0]) for _ in "ab")
    y, sent = one.read(9000)
    parts = [other.read(count) for count in (1, 0, 4000, 4999)]
    np.testing.assert_allclose(np.hstack([part for part, _ in parts]), y, atol=1e-6)
    assert [burst for _, some in parts for burst in some] == sent
    assert len(sent) >= 5
