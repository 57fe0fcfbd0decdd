"""BPSK, rotated QAM and 256-QAM through the blocks, and the torch backend behind a radio."""

import numpy as np
import pytest
from flowgraphs import Chain

from gnuradio import digital, jedadmm

LINKS = {
    "symbols": (jedadmm.transmitter, jedadmm.detector, None),
    "single carrier": (jedadmm.single_carrier_transmitter, jedadmm.single_carrier_receiver, None),
    "ofdm": (jedadmm.ofdm_transmitter, jedadmm.ofdm_receiver, 48),
}


def assert_bits_arrive(link, modulation, **options):
    transmitter, receiver, subcarriers = LINKS[link]
    fmt = jedadmm.FrameFormat(2, 8 if subcarriers else 384, modulation, subcarriers=subcarriers)
    bits = np.random.default_rng(0).integers(0, 2, (2, 3 * 384 * fmt.bits_per_symbol), np.uint8)
    stages = transmitter(fmt), receiver(fmt, 2, "bits", **options)
    np.testing.assert_array_equal(Chain(bits, *stages, dtype=np.uint8).run().output, bits)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    "modulation",
    ["bpsk", digital.constellation_bpsk(), digital.psk_constellation(4).points(), "256qam"],
    ids=["bpsk", "stock bpsk", "psk 4", "256qam"],
)
def test_the_bits_come_back(link, modulation):
    assert_bits_arrive(link, modulation)


@pytest.mark.parametrize("link", ["single carrier", "ofdm"])
def test_the_radio_receivers_run_on_torch_without_further_flags(link):
    assert_bits_arrive(link, "qpsk", algorithm="jed-u-admm", backend="torch")
