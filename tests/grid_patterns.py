"""Grids for the tests of links, and their bits."""

import numpy as np

from jedadmm import ResourceGrid
from jedadmm._signal.formats import bits_shape


def comb(users=2, **options):
    return ResourceGrid.comb(users, 48, 14, (2, 11), **options)


def irregular(**options):
    """Two users share every other subcarrier by codes; data lies between, and a corner is empty."""
    pilots = np.zeros((48, 2, 10), np.complex64)
    for symbol in (1, 8):
        pilots[::2, :, symbol] = np.exp(1j * (symbol + np.arange(24) ** 2))[:, None]
        pilots[2::4, 1, symbol] *= -1
    data_mask = ~pilots.any(1)
    data_mask[40:, 9] = False
    return ResourceGrid(pilots, data_mask, **options)


def random_bits(fmt, frames, seed=0):
    """(F, K, bits) for a grid."""
    return np.random.default_rng(seed).integers(0, 2, (frames, *bits_shape(fmt)), np.uint8)


def streams(bits):
    """A grid's bits (F, K, n) as the blocks take them."""
    return bits.swapaxes(0, 1).reshape(bits.shape[1], -1)
