"""Grids and moving channels that several tests share."""

import numpy as np

from jedadmm import ChannelModel, ResourceGrid, simulate_frames

# TDL-C with 300 ns of delay spread and 400 Hz of Doppler, on 96 subcarriers of 30 kHz.
FAST = {"delay_profile": "tdl-c", "delay_spread": 0.864, "doppler": 0.0143}


def send(fmt, antennas, snr_db, frames, seed=0, user_power_db=0, **channel):
    model = ChannelModel(antennas, fmt.users, user_power_db=user_power_db)
    return simulate_frames(fmt, model, snr_db, frames, seed, **channel)


def ber(found, sent):
    return np.mean(found.bits != sent.bits)


def random_qpsk(rng, shape):
    return np.exp(0.5j * np.pi * (rng.integers(0, 4, shape) + 0.5))


def dmrs(users=4, subcarriers=96, places=(2, 11), double=False, **options):
    """5G's type 1: two combs, and in each a code over pairs of subcarriers and of symbols."""
    rng, carrier = np.random.default_rng(0), np.arange(subcarriers)
    pilots, mask = np.zeros((subcarriers, users, 14), complex), np.ones((subcarriers, 14), bool)
    for place in places:
        for second in range(1 + double):
            base = np.sqrt(2) * random_qpsk(rng, subcarriers)
            for user in range(users):
                code = (-1) ** (user % 2 * (carrier // 2) + user // 4 * second)
                pilots[:, user, place + second] = base * code * (carrier % 2 == user // 2 % 2)
            mask[:, place + second] = False
    return ResourceGrid(pilots, mask, **options)


def scattered(users=2, subcarriers=72, **options):
    """Pilots on a slanting lattice among the data, guard bands, and an empty symbol and centre."""
    rng, (carrier, symbol) = np.random.default_rng(0), np.ogrid[:subcarriers, :14]
    used = (
        (carrier >= 4) & (carrier < subcarriers - 3) & (carrier != subcarriers // 2) & (symbol != 6)
    )
    place = (carrier + 3 * symbol) % 16
    pilots = np.stack([(place == user) & used for user in range(users)], 1)
    pilots = pilots * random_qpsk(rng, pilots.shape) * np.sqrt(users)
    return ResourceGrid(pilots, used & (place >= users), **options)


def overlaid(users=3, subcarriers=48, **options):
    """All users send random pilots at once, so that no two are orthogonal."""
    pilots, mask = np.zeros((subcarriers, users, 14), complex), np.ones((subcarriers, 14), bool)
    pilots[..., [3, 10]] = random_qpsk(np.random.default_rng(0), (subcarriers, users, 2))
    mask[:, [3, 10]] = False
    return ResourceGrid(pilots, mask, **options)
