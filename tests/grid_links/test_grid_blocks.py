"""Grids and channel tracking in real flowgraphs."""

import numpy as np
import pytest
from flowgraphs import Chain, tag
from grid_patterns import comb, irregular, random_bits, streams
from pdu_links import PduLink, random_pdus
from radio_links import transmit

from gnuradio import jedadmm
from jedadmm._radio.link import to_streams
from jedadmm._radio.ofdm import Ofdm

MULTIPATH = {"delay_profile": "tdl-b", "delay_spread": 1}
LINKS = {
    "symbols": (jedadmm.transmitter, jedadmm.detector, 0.01),
    "ofdm": (jedadmm.ofdm_transmitter, jedadmm.ofdm_receiver, 0.01 / 80),
}


def test_the_transmitters_send_what_the_library_does_and_tags_follow_their_data():
    grid = irregular(modulation="16qam")
    bits, marked = random_bits(grid, 2), 4 * 50  # the third data symbol of OFDM symbol 1
    tags = [tag(marked, "mark")]
    chain = Chain(streams(bits), jedadmm.transmitter(grid), tags=tags).run()
    expected = grid.frame(grid.modulate(bits)).transpose(2, 0, 3, 1).reshape(2, -1)
    assert np.array_equal(chain.output, expected)
    assert chain.tags("mark") == [(48 + 5, True)]
    chain, wave = Chain(streams(bits), jedadmm.ofdm_transmitter(grid), tags=tags).run(), Ofdm(grid)
    assert np.allclose(chain.output, transmit(wave, bits).T, atol=2e-5)
    assert chain.tags("mark") == [(wave.step_starts[1], True)]


def test_the_detector_gives_what_the_library_does_and_moves_tags_to_the_data():
    grid = irregular()
    sent = jedadmm.simulate_frames(grid, jedadmm.ChannelModel(4, 2), 8, 3, **MULTIPATH)
    detector, expected = jedadmm.detector(grid, 4, "llr"), jedadmm.Receiver(grid).detect(sent.y)
    tags = [tag(48 + 4, "on a pilot"), tag(479, "past the data")]
    y = to_streams(grid, sent.y).reshape(4, -1)
    chain = Chain(y, detector, dtype=np.float32, tags=tags, listen=(detector, "channel")).run()
    assert np.array_equal(chain.output, streams(expected.llr))
    assert chain.tags("on a pilot") == [(2 * 50, True)]
    assert chain.tags("past the data") == [(2 * (grid.data_elements - 1), True)]
    meta, values = chain.messages[0]
    assert np.array_equal(values.reshape(meta["shape"]), expected.channel[0])


@pytest.mark.parametrize("kind", LINKS)
@pytest.mark.parametrize("grid", [comb(modulation="16qam"), irregular()], ids=["comb", "irregular"])
def test_bits_cross_a_moving_channel_beside_an_interferer(kind, grid):
    transmitter, receiver, doppler = LINKS[kind]
    bits = streams(random_bits(grid, 4))
    emulator = jedadmm.channel_emulator(
        grid, 8, 25, doppler=doppler, interferers=jedadmm.Interferer(-3), **MULTIPATH
    )
    chain = Chain(bits, transmitter(grid), emulator, receiver(grid, 8, "bits"), dtype=np.uint8)
    assert np.mean(chain.run().output != bits) < 1e-3
    assert all(mark["inr_db"] > 10 for _, mark in chain.tags("frame_start"))


@pytest.mark.parametrize("kind", LINKS)
def test_pdus_cross_a_grid_while_one_user_falls_silent(kind):
    channel = {"doppler": LINKS[kind][2], **MULTIPATH}
    pdus = [random_pdus(300, 10), random_pdus(20, seed=1)]
    assert PduLink(kind, comb(code_rate=1 / 2), channel=channel).run(*pdus).pdus == pdus


@pytest.mark.parametrize(
    ("transmitter", "receiver", "fmt", "frame_samples"),
    [
        (jedadmm.transmitter, jedadmm.detector, jedadmm.FrameFormat(2, 512), 514),
        (
            jedadmm.single_carrier_transmitter,
            jedadmm.single_carrier_receiver,
            jedadmm.FrameFormat(2, 512),
            1100,
        ),
        (
            jedadmm.ofdm_transmitter,
            jedadmm.ofdm_receiver,
            jedadmm.FrameFormat(2, 62, subcarriers=48),
            5400,
        ),
    ],
)
def test_track_channel_follows_what_is_otherwise_lost(transmitter, receiver, fmt, frame_samples):
    bits = to_streams(fmt, random_bits(fmt, 3), 2).reshape(2, -1)
    emulator = jedadmm.channel_emulator(fmt, 4, 20, doppler=0.7 / frame_samples)
    y = Chain(bits, transmitter(fmt), emulator).run().output
    tracking, plain = (receiver(fmt, 4, "bits", track_channel=True) for _ in range(2))
    plain.set_track_channel(False)
    assert np.mean(Chain(y, tracking, dtype=np.uint8).run().output != bits) < 1e-3
    output = Chain(y, plain, dtype=np.uint8).run().output
    assert output.shape != bits.shape or np.mean(output != bits) > 0.02


def test_what_a_grid_cannot_do_is_refused_at_once():
    with pytest.raises(ValueError, match="needs the OFDM waveform"):
        jedadmm.single_carrier_receiver(comb(), 4)
    with pytest.raises(ValueError, match="needs a code"):
        jedadmm.transmitter(comb(), "pdu")
    detector = jedadmm.detector(comb(), 4)
    with pytest.raises(ValueError, match="jed-admm"):
        detector.set_algorithm("jed-admm")
    assert detector.receiver.algorithm == "auto"


def test_track_channel_is_set_aside_while_another_algorithm_runs():
    detector = jedadmm.detector(jedadmm.FrameFormat(2), 4, track_channel=True)
    detector.set_algorithm("lmmse")
    assert not detector.receiver.track_channel
    detector.set_algorithm("auto")
    assert detector.receiver.track_channel
