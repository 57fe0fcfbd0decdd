"""Subtracting a burst whose symbols are known; the reference of lib/packets/cancel.h.

The burst is made again as s(t), with its timing, carrier and phase. Each antenna's channel is then
the least-squares fit y(t) ≈ Σ_k g_k s(t − d_k), at delays d_k about half a symbol apart. The delays
are orthogonalised from the centre outwards, and one is kept only if it explains more than noise
would: each one fitted in vain leaves a little of the other bursts behind. A long burst is fitted in
pieces, as its channel may move.

The fit is linear, so cancelling a burst again refines it once others have gone (Gauss–Seidel).
"""

import numpy as np

from jedadmm._packets import constants as const
from jedadmm._packets.pulse import SEGMENT, shaped
from jedadmm._packets.track import IMAG, PHASE, REAL, Track
from jedadmm._radio.samples import abs2
from jedadmm._stages.linear import adjoint

REACH = 3  # symbols, to each side
PIECE = 32  # segments, at least


def cancel(y: np.ndarray, track: Track, oversampling: int) -> float:
    """Subtract a burst from `y` in place. Returns the mean energy that it took from an antenna."""
    symbols = (track.rows[REAL] + 1j * track.rows[IMAG]) * np.exp(1j * track.rows[PHASE])
    pieces, sync, taken = max(track.segments // PIECE, 1), track.sync, 0.0
    for piece in range(pieces):
        first, end = (SEGMENT * (track.segments * edge // pieces) for edge in (piece, piece + 1))
        place = sync._replace(start=sync.start + first * oversampling * (1 + sync.clock))
        taken += _subtract(y, *shaped(symbols[first:end], place, oversampling), oversampling)
    return taken / len(y)


def _subtract(y: np.ndarray, first: int, burst: np.ndarray, oversampling: int) -> float:
    spacing = oversampling // 2
    side = -(-REACH * oversampling // spacing)
    margin = side * spacing
    if first < margin or first + len(burst) + margin > y.shape[1]:
        return 0.0
    delays = spacing * np.array(sorted(range(-side, side + 1), key=abs))
    basis = np.array([np.pad(burst, (margin + delay, margin - delay)) for delay in delays])
    gram = basis @ adjoint(basis)
    whitener = np.linalg.inv(np.linalg.cholesky(gram + const.RIDGE * np.diag(gram.diagonal())))
    samples = y[:, first - margin : first + len(burst) + margin]
    gains = samples @ adjoint(basis) @ adjoint(whitener)
    explained = abs2(gains).sum(0)
    noise = (abs2(samples.astype(complex)).sum() - explained.sum()) * oversampling / basis.shape[1]
    kept = (explained > const.TAP_SIGNIFICANCE * noise) | (np.arange(len(delays)) == 0)
    samples -= (gains * kept @ whitener @ basis).astype(np.complex64)
    return float(explained @ kept)
