"""The share of frames that synchronisation finds beside interferers, and with ordinary crystals.

Each channel is a new Rayleigh draw with a carrier offset within ±25 ppm at 2.45 GHz and 1 MS/s.
Half carry bursts with gaps. A correction of the array would be a false one, and is counted.
"""

import argparse

import numpy as np

import jedadmm
from jedadmm import Interferer
from jedadmm._radio.link import Demodulator, Modulator, to_streams
from jedadmm._radio.ofdm import Ofdm
from jedadmm._radio.single_carrier import SingleCarrier
from jedadmm._signal.channel_stream import ChannelStream

FRAMES, GAP, OFFSET = 10, 333, 0.0613
ECHOES = np.exp(-np.arange(7) / 3)
INTERFERERS = {
    "none": [],
    "noise": [Interferer(20)],
    "tone": [Interferer(20, "tone")],
    "QAM": [Interferer(20, "qam", bandwidth=0.5)],
    "bursts": [Interferer(20, "burst")],
    "narrow": [Interferer(20, bandwidth=0.06)],
    "noise, tone and bursts": [Interferer(20, kind) for kind in ("noise", "tone", "burst")],
}


def receive(waveform, antennas, snr_db, seed, **channel):
    """The frames found of FRAMES, and the warnings that name an antenna."""
    fmt, rng = waveform.fmt, np.random.default_rng(seed)
    model = jedadmm.ChannelModel(antennas, fmt.users)
    symbols = jedadmm.simulate_frames(fmt, model, snr_db, FRAMES).symbols
    x = Modulator(waveform)(to_streams(fmt, fmt.frame(symbols)), GAP * (seed % 2))
    x = np.pad(x, ((rng.integers(2000), 200), (0, 0)))
    offset = rng.uniform(-OFFSET, OFFSET)
    stream = ChannelStream(
        fmt, model, snr_db, seed, frequency_offset=offset, coherence_len=0, **channel
    )
    log = []
    demodulator = Demodulator(waveform, antennas, lambda _, message: log.append(message))
    for _ in demodulator([np.ascontiguousarray(stream.process(x.T).T)]):
        pass
    return demodulator.synchronizer.received, sum("antenna" in message for message in log)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--antennas", type=int, default=8)
    parser.add_argument("--users", type=int, default=4)
    parser.add_argument("--snr-db", type=float, default=15)
    parser.add_argument("--channels", type=int, default=30, help=f"each carries {FRAMES} frames")
    arguments = parser.parse_args()
    ofdm = Ofdm(jedadmm.FrameFormat(arguments.users, 24, subcarriers=48))
    links = {
        "single carrier": (SingleCarrier(jedadmm.FrameFormat(arguments.users, 512)), (1,)),
        "OFDM": (ofdm, (1,)),
        "OFDM, multipath": (ofdm, ECHOES),
    }
    print(f"{'interferers, 20 dB each':26}", *(f"{name:>17}" for name in links), " corrections")
    for name, interferers in INTERFERERS.items():
        shares, corrections = [], 0
        for waveform, taps in links.values():
            link = waveform, arguments.antennas, arguments.snr_db
            runs = [
                receive(*link, seed, taps=taps, interferers=interferers)
                for seed in range(arguments.channels)
            ]
            found, named = np.sum(runs, axis=0)
            shares.append(found / (FRAMES * arguments.channels))
            corrections += named
        print(
            f"{name:26}", *(f"{share:17.1%}" for share in shares), f"{corrections:12}", flush=True
        )


if __name__ == "__main__":
    main()
