"""Separating one burst from the rest; the reference of lib/packets/equalize.h.

z holds the matched filter's output on each antenna, at the symbol and up to `reach` symbols to
each side. It is modelled as z = h x e^(jθ) + n. The noise n includes every other burst, so its
covariance R changes as they come and go. With c = x̂ e^(jθ), sums over each segment give

    h = Σ z c* / Σ E|x|²,    R = Σ E (z − h c)(z − h c)ᴴ,    w = R⁻¹ h / hᴴ R⁻¹ h,    u = wᴴ z,

an EM step for the channel and the minimum-variance filter. h is averaged over many segments. R is
summed over a segment's neighbours but not the segment itself, so that a filter cannot learn to
confirm the decisions that it made. Where nothing is known of the symbols yet, the last filter is
kept until its output grows, and is then replaced by one for the samples' own covariance.

Capon, "High-resolution frequency-wavenumber spectrum analysis", 1969.
"""

import numpy as np

from jedadmm._packets import constants as const
from jedadmm._packets.pulse import SEGMENT
from jedadmm._packets.search import covariances, ridge
from jedadmm._packets.track import ENERGY, IMAG, PHASE, REAL, Track
from jedadmm._radio.samples import abs2
from jedadmm._stages.linear import adjoint


def equalize(z: np.ndarray, track: Track) -> tuple[np.ndarray, np.ndarray]:
    """From z (D, symbols): u, and the variance of its noise in each segment."""
    size, seen = len(z), track.seen
    parts = z.reshape(size, -1, SEGMENT).transpose(1, 0, 2)
    rows = track.rows[:, : z.shape[1]].reshape(-1, len(parts), SEGMENT).astype(float)
    sums, energy = covariances(z), rows[ENERGY].sum(-1)
    sent = (rows[REAL] + 1j * rows[IMAG]) * np.exp(1j * rows[PHASE])
    cross = parts[:seen] @ sent[:seen, :, None].conj()
    h = _channels(sums[:seen], cross, energy[:seen])
    residuals = sums.copy()
    mixed = (cross - energy[:seen, None, None] / 2 * h) @ adjoint(h)
    residuals[:seen] -= mixed + adjoint(mixed)

    def fitted(s: int) -> np.ndarray:
        near = _neighbours(s, size, seen, len(parts))
        channel = h[min(s, seen - 1), :, 0]
        noise = residuals[near].sum(0)
        w = np.linalg.solve(noise + ridge(noise + sums[near].sum(0)), channel)
        return w / max(np.vdot(channel, w).real, 1e-30)

    u, own = np.empty((len(parts), SEGMENT), complex), np.empty(len(parts))
    expected = (rows[ENERGY] > 0).mean(-1)
    for s, part in enumerate(parts):
        if s < seen:
            w = fitted(s)
        u[s] = w.conj() @ part
        power = abs2(u[s]).mean()
        if s < seen:
            error = power + (energy[s] - 2 * np.vdot(sent[s], u[s]).real) / SEGMENT
            # Wrong beliefs inflate the error, but not the output's power.
            own[s] = min(error, abs(power - expected[s]) + (const.POWER_RISE - 1) * power)
        elif power <= const.POWER_RISE * (1 + own[s - 1]):
            own[s] = max(min(power - expected[s], own[s - 1]), own[seen - 1])
        else:
            w = fitted(s)
            u[s] = w.conj() @ part
            own[s] = max(abs2(u[s]).mean() - expected[s], own[seen - 1])
        own[s] = max(own[s], const.MIN_VARIANCE)
    smooth = np.convolve(np.pad(own, 1, "edge"), np.ones(3) / 3, "valid")
    return u.ravel(), smooth.clip(own / const.VARIANCE_SPREAD, own * const.VARIANCE_SPREAD)


def _channels(sums: np.ndarray, cross: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """h (segments, D, 1). A segment counts for less if others drown it, or its samples are lost."""
    power = np.trace(sums, axis1=1, axis2=2).real
    signal = abs2(cross[:2].sum(0)).sum() / (4 * SEGMENT) + 1e-30
    weights = power / (power**2 + signal**2)
    terms = weights[:, None] * np.column_stack([cross[..., 0], energy])
    earlier, later = terms.copy(), terms.copy()
    for s in range(1, len(terms)):
        earlier[s] += const.CHANNEL_MEMORY * earlier[s - 1]
        later[-1 - s] += const.CHANNEL_MEMORY * later[-s]
    both = earlier + later - terms
    return (both[:, :-1] / (both[:, -1:].real + 1e-100))[..., None]


def _neighbours(s: int, size: int, seen: int, segments: int) -> list[int]:
    """The segments whose covariance gives segment s its filter: seen ones, if there are enough."""
    end = min(max(seen, 2 + (size - 1) // 8), segments) if s < seen else segments
    side = max(2, (size + 4) // 5)
    first = max(min(s - side, end - 2 * side - 1), 0)
    return [other for other in range(first, min(first + 2 * side + 1, end)) if other != s]
