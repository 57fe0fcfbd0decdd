"""Frames with the faults that make bits wrong, each at strengths from harmless to ruinous."""

import numpy as np

import jedadmm
from jedadmm._signal.channels import complex_normal

FAULTS = (
    *("noise", "offset", "late", "weak", "distortion", "misframed"),
    *("doppler", "new channel", "interferer", "noise burst", "clipping", "dropout"),
)
_SNR_DB = {"bpsk": -3, "qpsk": 0, "16qam": 7, "64qam": 13}  # where about a tenth is wrong


def faulty(fault, fmt, antennas, frames, seed=0):
    """The samples and the bits. A fault of one user is user 0's."""
    rng, users = np.random.default_rng(seed), fmt.users
    sent = jedadmm.simulate_frames(fmt, jedadmm.ChannelModel(antennas, users), 30, frames, seed)
    x = fmt.frame(sent.symbols).astype(complex).reshape(frames, -1, users, fmt.frame_len)
    h, time = sent.channel.reshape(frames, -1, antennas, users), np.linspace(0, 1, fmt.frame_len)

    def strength(low, high):
        return rng.uniform(low, high, (frames, 1, 1, 1))

    def noise(*shape):
        return complex_normal(rng, shape)

    first = x[:, :, :1]
    if fault == "offset":
        first *= np.exp(1j * np.exp(strength(0, 4.5)) * time)
    if fault == "late":
        first += strength(0, 1.2).clip(0, 1) * (np.roll(first, 1, -1) - first)
    if fault == "weak":
        first *= 10 ** (strength(-60, -5) / 20)
    if fault == "distortion":
        first += noise(*first.shape) * 10 ** (strength(-30, 0) / 20)
    if fault == "misframed":
        x = np.stack([np.roll(each, rng.integers(1, fmt.frame_len), -1) for each in x])

    y, other = h @ x, noise(*h.shape) / np.sqrt(users) @ x
    if fault == "doppler":
        angle = np.exp(strength(-2, 2)) * time
        y = y * np.cos(angle) + other * np.sin(angle)
    if fault == "new channel":
        y = np.where(time < strength(0.3, 1), y, other)
    if fault == "interferer":
        sent_by_it = noise(*y.shape[:2], 1, fmt.frame_len) * 10 ** (strength(-25, 10) / 20)
        y = y + noise(*y.shape[:3], 1) * sent_by_it
    if fault == "noise burst":
        y = y + noise(*y.shape) * (abs(time - strength(0, 1)) < 0.15) * 10 ** (
            strength(-15, 10) / 20
        )
    if fault == "clipping":
        level = strength(0.2, 2)
        y = y.real.clip(-level, level) + 1j * y.imag.clip(-level, level)
    if fault == "dropout":
        y = y * (time < strength(0.5, 1.1))
    snr_db = _SNR_DB[fmt.modulation] + 6 * (antennas <= users) + 6 * (antennas < users)
    snr_db = snr_db + (strength(-4, 14) if fault == "noise" else strength(12, 28))
    y = y + noise(*y.shape) * 10 ** (-snr_db / 20)
    return y.reshape(sent.y.shape), sent.bits


def tally(found, bits):
    """Of users' frames, those missed and all with a BER over 0.1; flagged and all under 1e-3."""
    wrong = (found.bits != bits).mean(-1).reshape(len(bits), -1, bits.shape[-2]).mean(1)
    bad, good = wrong > 0.1, wrong < 1e-3
    return np.sum([bad & found.reliable, bad, good & ~found.reliable, good], (1, 2))
