"""What the tests of the packet receiver share."""

import numpy as np
import pytest

from jedadmm import PacketFormat, PacketReceiver, _kernel
from jedadmm._packets.scene import propagate
from jedadmm._signal.channels import complex_normal

FORMAT = PacketFormat()
needs_kernel = pytest.mark.skipif(not _kernel.instruction_sets(), reason="too slow in NumPy")


def receive(y, fmt=FORMAT, **options):
    receiver = PacketReceiver(fmt, len(y), **options)
    return receiver.process(y) + receiver.flush()


def contents(packets):
    """Of packets, or of the bursts in a scene."""
    return sorted((packet.sender, packet.payload) for packet in packets)


def mixed(bursts, antennas, snr_db, seed=0):
    """The samples of bursts (samples, delay, clock, frequency), with random phases, in noise."""
    rng, arrivals = np.random.default_rng(seed), [propagate(*burst) for burst in bursts]
    y = complex_normal(rng, (antennas, max(map(len, arrivals)))) * np.float32(10 ** (-snr_db / 20))
    for x in arrivals:
        y[:, : len(x)] += np.exp(2j * np.pi * rng.random((antennas, 1))) * x
    return y
