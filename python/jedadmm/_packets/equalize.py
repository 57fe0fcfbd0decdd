"""Separating one burst from the rest; the reference of lib/packets/equalize.h.

z holds the matched filter's output on each antenna, at the symbol and up to `reach` symbols to
each side. It is modelled as z = h x e^(jθ) + n. The noise n includes every other burst, so its
covariance R changes as they come and go. With c = x̂ e^(jθ), sums over each segment give

    h = Σ z c* / Σ E|x|²,    R = Σ E (z − h c)(z − h c)ᴴ,    w = R⁻¹ h / hᴴ R⁻¹ h,    u = wᴴ z,

an EM step for the channel and the minimum-variance filter. h is averaged over many segments. R is
summed over a segment's neighbours but not the segment itself, so that a filter cannot learn to
confirm the decisions that it made; unless the segment holds interference that they do not. Where
nothing is known of the symbols yet, the last filter is kept until its output grows, and is then
replaced by one for the samples' own covariance.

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

    u, own = np.empty((len(parts), SEGMENT), complex), np.empty(len(parts))
    expected = (rows[ENERGY] > 0).mean(-1)

    def fitted(s: int, with_own: bool = False) -> tuple[np.ndarray, float]:
        """The filter, and the variance that it leaves in the segments that it was fitted to."""
        near = [other for other in _neighbours(s, size, seen, len(parts)) if with_own or other != s]
        channel, noise = h[min(s, seen - 1), :, 0], residuals[near].sum(0)
        w = np.linalg.solve(noise + ridge(noise + sums[near].sum(0)), channel)
        gain = max(np.vdot(channel, w).real, 1e-30)
        return w / gain, 1 / (gain * len(near) * SEGMENT)

    def filtered(s: int, w: np.ndarray) -> float:
        """Sets a segment of u, and returns its power."""
        u[s] = w.conj() @ parts[s]
        return float(abs2(u[s]).mean())

    def error(s: int, w: np.ndarray) -> float:
        power = filtered(s, w)
        squares = power + (energy[s] - 2 * np.vdot(sent[s], u[s]).real) / SEGMENT
        # Wrong beliefs inflate the error, but not the output's power.
        return float(min(squares, abs(power - expected[s]) + (const.POWER_RISE - 1) * power))

    for s in range(seen):
        w, foreseen = fitted(s)
        own[s] = error(s, w)
        if own[s] > const.SURPRISE * foreseen + const.MIN_VARIANCE:
            w, _ = fitted(s, with_own=True)
            own[s] = error(s, w)
    least = own[seen - 2 : seen].min()
    for s in range(seen, len(parts)):
        power = filtered(s, w)
        if power <= const.POWER_RISE * (1 + own[s - 1]):
            own[s] = max(min(power - expected[s], own[s - 1]), least)
        else:
            w, _ = fitted(s, with_own=True)
            own[s] = max(filtered(s, w) - expected[s], least)
    own = np.maximum(own, const.MIN_VARIANCE)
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


def _neighbours(s: int, size: int, seen: int, segments: int) -> range:
    """The segments around segment s that give it its filter: seen ones, if there are enough."""
    end = min(max(seen, 2 + (size - 1) // 8), segments) if s < seen else segments
    side = max(2, (size + 4) // 5)
    first = max(min(s - side, end - 2 * side - 1), 0)
    return range(first, min(first + 2 * side + 1, end))
