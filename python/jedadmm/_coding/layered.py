"""Layered belief propagation on LDPC code blocks, in 16-bit integers. lib/coding/layered.h agrees
with it bit for bit.

Here a positive LLR means 0. For each layer in turn (Hocevar, 2004), and each of its edges e:

    v_e = posterior_e − message_e
    message_e = (the product of the other v's signs) × rule(the other |v|)
    posterior_e = v_e + message_e
"""

from collections.abc import Callable

import numpy as np

from jedadmm._coding.ldpc import CORE_LAYERS, LdpcCode

STEPS = 24  # of the integers, in an LLR of 1
MAX_MESSAGE = 1000  # a column has up to 30 edges, so a posterior cannot overflow
FILLER = 2000  # the LLR of a filler bit
MIN_SUM_PATIENCE = 3  # iterations without a new fewest of failed checks, before it gives up
_KNEE = 64


def min_sum(magnitudes: np.ndarray) -> np.ndarray:
    """Normalised min-sum: 3/4 of the least of the others, along the first axis."""
    least, second = np.partition(magnitudes, 1, axis=0)[:2]
    others = np.where(magnitudes == least, second, least)
    return others - (others >> 2)


def _box_plus(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """2 atanh(tanh(a/2) tanh(b/2)) = min(a, b) − f(|a − b|) + f(a + b), for a, b ≥ 0.

    f(x) = ln(1 + e^−x) is taken as the parabola max(T − x, 0)² / 4T, with T = _KNEE / STEPS. That
    has f's slope at 0, and is within 0.09 of it everywhere.
    """
    near, far = np.maximum(_KNEE - np.abs(a - b), 0), np.maximum(_KNEE - a - b, 0)
    return np.minimum(a, b) - ((near * near - far * far + 2 * _KNEE) >> 8)


def sum_product(magnitudes: np.ndarray) -> np.ndarray:
    """The box-plus of the others along the first axis, by a forward and a backward recursion."""
    others = np.empty_like(magnitudes)
    others[1] = magnitudes[0]
    for edge in range(2, len(magnitudes)):
        others[edge] = _box_plus(others[edge - 1], magnitudes[edge - 1])
    later = magnitudes[-1]
    for edge in range(len(magnitudes) - 2, 0, -1):
        others[edge] = _box_plus(others[edge], later)
        later = _box_plus(later, magnitudes[edge])
    others[0] = later
    return others


class Layered:
    """Decodes blocks of one code. LLRs are (length, blocks), and messages (edges, Z, blocks)."""

    def __init__(self, code: LdpcCode) -> None:
        z = code.lifting
        edges = np.concatenate(code.layers)
        self.bits = edges[:, :1] * z + (edges[:, 1:] + np.arange(z)) % z  # (edges, Z)
        ends = np.cumsum([len(layer) for layer in code.layers])
        self._layers = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]

    def failed_checks(self, posterior: np.ndarray, core_only: bool = False) -> np.ndarray:
        """How many checks each block's hard decisions fail."""
        layers = self._layers[: CORE_LAYERS if core_only else None]
        parities = [np.bitwise_xor.reduce(posterior[self.bits[layer]]) < 0 for layer in layers]
        return np.sum(parities, axis=(0, 1))

    def run(
        self,
        rule: Callable[[np.ndarray], np.ndarray],
        channel: np.ndarray,
        messages: np.ndarray,
        iterations: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Iterate from `messages`, which are updated, until each block is a codeword.

        Returns the posteriors, and which blocks are codewords.
        """
        posterior = channel.copy()
        if messages.any():
            for layer in self._layers:
                posterior[self.bits[layer]] += messages[layer]
        count = channel.shape[1]
        fewest, stalled = np.full(count, self.bits.size), np.zeros(count, int)
        active = np.arange(count)
        for _ in range(iterations):
            if not active.size:
                break
            beliefs, sent = posterior.take(active, axis=1), messages.take(active, axis=2)
            for layer in self._layers:
                v = beliefs[self.bits[layer]] - sent[layer]
                size = rule(np.minimum(np.abs(v), MAX_MESSAGE))
                sent[layer] = np.where(np.bitwise_xor.reduce(v) ^ v < 0, -size, size)
                beliefs[self.bits[layer]] = v + sent[layer]
            posterior[:, active], messages[..., active] = beliefs, sent
            failed = self.failed_checks(beliefs)
            stalled[active] = np.where(failed < fewest[active], 0, stalled[active] + 1)
            fewest[active] = np.minimum(failed, fewest[active])
            hopeful = (stalled[active] < MIN_SUM_PATIENCE) | (rule is not min_sum)
            active = active[(failed > 0) & hopeful]
        return posterior, fewest == 0
