"""The quasi-cyclic LDPC codes of 3GPP TS 38.212, section 5.3.2, and their rate matching.

A codeword is a sequence of columns of Z bits: information, filler bits of zero, and parity. Each
row of the base graph is a layer of Z checks. Check i of a layer says that the bits
(i + shift) mod Z of its edges' columns sum to zero.
"""

import functools
import json
from pathlib import Path

import numpy as np

MAX_INFO_BITS = {1: 8448, 2: 3840}  # of a code block, by base graph
CORE_LAYERS = 4  # each later layer adds one column of parity, which is in no other layer
_INFO_COLUMNS = {1: 22, 2: 10}
_PUNCTURED_COLUMNS = 2
# Table 5.3.2-1: each lifting size Z, and the index of its set.
_LIFTING_SETS = {
    base << power: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= 384
}


def choose_base_graph(info_bits: int, rate: float) -> int:
    """The rule of section 7.2.2."""
    return 2 if info_bits <= 292 or (info_bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def _choose_lifting(info_bits: int, base_graph: int) -> int:
    """The rule of section 5.2.2."""
    if base_graph == 1 or info_bits > 640:
        columns = _INFO_COLUMNS[base_graph]
    else:
        columns = 9 if info_bits > 560 else 8 if info_bits > 192 else 6
    return min(size for size in _LIFTING_SETS if columns * size >= info_bits)


@functools.cache
def _base_graphs() -> dict[str, list[list[list[int]]]]:
    return json.loads(Path(__file__).with_name("base_graphs.json").read_text("utf-8"))


class LdpcCode:
    """The code of one block, cut to the layers that its first `sent_bits` bits need.

    Attributes:
        lifting: Z.
        parity_start: the index of the first parity bit. Filler lies between `info_bits` and it.
        length: of the cut codeword, with its punctured and filler bits.
        layers: each one's edges, as (column, shift), less those to columns of filler alone.
    """

    def __init__(self, info_bits: int, sent_bits: int, base_graph: int) -> None:
        self.info_bits, self.base_graph = info_bits, base_graph
        self.lifting = z = _choose_lifting(info_bits, base_graph)
        self.parity_start = _INFO_COLUMNS[base_graph] * z
        parity_bits = sent_bits - (info_bits - _PUNCTURED_COLUMNS * z)
        rows = _base_graphs()[str(base_graph)][: max(CORE_LAYERS, -(-parity_bits // z))]
        self.length = self.parity_start + len(rows) * z
        self.layers = [
            [
                (column, shifts[_LIFTING_SETS[z]] % z)
                for column, *shifts in row
                if not info_bits <= column * z < self.parity_start
            ]
            for row in rows
        ]

    def rate_match(self, sent_bits: int, bits_per_symbol: int) -> np.ndarray:
        """The index in the codeword of each bit sent: section 5.4.2, redundancy version 0."""
        punctured = _PUNCTURED_COLUMNS * self.lifting
        circular_buffer = np.r_[punctured : self.info_bits, self.parity_start : self.length]
        return np.resize(circular_buffer, sent_bits).reshape(bits_per_symbol, -1).T.ravel()

    def encode(self, info: np.ndarray) -> np.ndarray:
        """Bits (info_bits, words) to codewords (length, words), in uint8."""
        z, words = self.lifting, info.shape[1]
        first_parity = self.parity_start // z
        systematic = np.zeros((self.parity_start, words), np.uint8)
        systematic[: self.info_bits] = info
        # Each column is held twice over, so that a cyclic shift is a slice.
        columns = np.empty((self.length // z, 2, z, words), np.uint8)
        columns[:first_parity] = systematic.reshape(first_parity, 1, z, words)
        doubled = columns.reshape(len(columns), 2 * z, words)

        def add(total: np.ndarray, edges: list[tuple[int, int]]) -> np.ndarray:
            for column, shift in edges:
                total ^= doubled[column, shift : shift + z]
            return total

        sums = np.zeros((len(self.layers), z, words), np.uint8)
        core = self.layers[:CORE_LAYERS]
        for total, edges in zip(sums, core, strict=False):
            add(total, [edge for edge in edges if edge[0] < first_parity])
        # In the sum of the core's layers all parity cancels, but for one shift of its first column.
        shifts = [shift for edges in core for column, shift in edges if column == first_parity]
        odd_shift = next(shift for shift in shifts if shifts.count(shift) % 2)
        columns[first_parity] = np.roll(np.bitwise_xor.reduce(sums[:CORE_LAYERS]), odd_shift, 0)
        # Now each layer has one unknown column, its last, whose shift is zero.
        for total, edges in zip(sums, core[:-1], strict=False):
            columns[edges[-1][0]] = add(total, [e for e in edges[:-1] if e[0] >= first_parity])
        for total, edges in zip(sums[CORE_LAYERS:], self.layers[CORE_LAYERS:], strict=True):
            columns[edges[-1][0]] = add(total, edges[:-1])
        return columns[:, 0].reshape(self.length, words)
