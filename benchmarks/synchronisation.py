"""What synchronisation costs at 8×4 QPSK, in dB against perfect synchronisation.

Each row sends frames through the transmitter block, an impaired channel and the receiver block.
The same channel matrices then carry aligned frames at several SNRs, and the loss is how much less
SNR those need for the same BER. Every bit of a missed frame counts as half an error.
"""

import argparse
from dataclasses import dataclass

import numpy as np

from gnuradio import blocks, channels, gr, jedadmm
from jedadmm._radio.link import ClockError, to_streams
from jedadmm._signal.channel_stream import ChannelStream
from jedadmm._signal.channels import complex_normal

ANTENNAS, USERS = 8, 4
CLOCK_ERROR = 20e-6
LOSSES = (-0.5, 0.25, 1, 3)  # dB, at which perfect synchronisation is measured
ECHOES = np.exp(-np.arange(7) / 3)
SUBCARRIER_BINS = np.r_[-24:0, 1:25]


@dataclass
class Case:
    name: str
    fmt: jedadmm.FrameFormat
    frames: int
    channels: int = 8
    snr_db: float = 8
    stock: bool = False  # GNU Radio's Channel Model in place of our emulator
    drift: float = 0  # of the users' own oscillators, in ± radians a frame
    gap: int = 0


def cases(scale):
    def single(data_len=512, modulation="qpsk"):
        return jedadmm.FrameFormat(USERS, data_len, modulation)

    def ofdm(data_len=32):
        return jedadmm.FrameFormat(USERS, data_len, subcarriers=48)

    return [
        Case("Single carrier", single(), 40 * scale),
        Case("  at 2 dB", single(), 10 * scale, snr_db=2),
        Case("  64-QAM at 21 dB", single(modulation="64qam"), 20 * scale, snr_db=21),
        Case("  stock Channel Model", single(), 40 * scale, stock=True),
        Case("  frames of 60,000 symbols", single(60_000), scale, channels=4),
        Case("  one long stream", single(), 1000 * scale, channels=1),
        Case("  bursts with gaps", single(), 40 * scale, gap=777),
        Case("  own oscillators, ±1.5 rad", single(), 40 * scale, drift=1.5),
        Case("OFDM with multipath", ofdm(), 8 * scale),
        Case("  stock Channel Model", ofdm(), 8 * scale, stock=True),
        Case("  frames of 1,000 symbols", ofdm(1000), scale, channels=4),
        Case("  own oscillators, ±1.5 rad", ofdm(), 8 * scale, drift=1.5),
    ]


def through(rows, stages, dtype):
    """Run rows through stages, each a block or a list with one block for each stream."""
    top_block = gr.top_block()
    make = blocks.vector_source_b if rows.dtype == np.uint8 else blocks.vector_source_c
    ends = [(make(row.tolist()), 0) for row in rows]
    for stage in stages:
        each = isinstance(stage, list)
        for port, end in enumerate(ends):
            top_block.connect(end, stage[port] if each else (stage, port))
        count = len(stage) if each else stage.output_signature().max_streams()
        ends = [(stage[port], 0) if each else (stage, port) for port in range(count)]
    sinks = [blocks.vector_sink_b() if dtype == np.uint8 else blocks.vector_sink_c() for _ in ends]
    for end, sink in zip(ends, sinks, strict=True):
        top_block.connect(end, sink)
    top_block.run()
    length = min(len(sink.data()) for sink in sinks)
    return np.array([sink.data()[:length] for sink in sinks], dtype), sinks[0].tags()


def impair(case, x, burst_len, rng):
    """The antennas' samples, the stages that have yet to act on them, and the taps (L, N, K)."""
    fmt, model = case.fmt, jedadmm.ChannelModel(ANTENNAS, USERS)
    offset = 0.01 if fmt.subcarriers else 0.005  # 1% of the OFDM sample rate, or of the symbol rate
    bursts = np.pad(x.reshape(USERS, -1, burst_len), ((0, 0), (0, 0), (0, case.gap)))
    x = np.pad(bursts.reshape(USERS, -1), ((0, 0), (rng.integers(2000), 300)))
    if case.stock:
        taps = model.draw(rng, 1)
        noise = 10 ** (-case.snr_db / 20)
        seeds = rng.integers(1, 1 << 30, ANTENNAS).tolist()
        stock = [channels.channel_model(noise, offset, 1 + CLOCK_ERROR, [1], s) for s in seeds]
        return taps[0] @ x, [stock], taps
    stream = ChannelStream(
        fmt,
        model,
        case.snr_db,
        int(rng.integers(1 << 30)),
        frequency_offset=offset + rng.uniform(-1, 1, USERS) * case.drift / (2 * np.pi * burst_len),
        delay=rng.uniform(0, 8, USERS) if fmt.subcarriers else rng.uniform(0, 2),
        taps=ECHOES if fmt.subcarriers else (1,),
        coherence_len=0,
    )
    heard = []
    y = stream.process(ClockError(CLOCK_ERROR, USERS)(x.T).T, lambda _, h, __: heard.append(h))
    return y, [], heard[0].reshape(-1, ANTENNAS, USERS)


def measure(case, seed):
    """The errors on the air, the frames missed, and perfect synchronisation's errors by loss."""
    fmt, rng = case.fmt, np.random.default_rng(seed)
    lead = case.frames, *filter(None, [fmt.subcarriers])
    bits = rng.integers(0, 2, (*lead, USERS, fmt.data_len * fmt.bits_per_symbol), np.uint8)
    sent = to_streams(fmt, bits, fmt.bits_per_symbol)
    kind = "ofdm" if fmt.subcarriers else "single_carrier"
    transmitter = getattr(jedadmm, f"{kind}_transmitter")(fmt)
    x, _ = through(sent.reshape(USERS, -1), [transmitter], np.complex64)
    y, stages, taps = impair(case, x, transmitter.burst_len, rng)
    receiver = getattr(jedadmm, f"{kind}_receiver")(fmt, ANTENNAS, "bits")
    found, tags = through(y, [*stages, receiver], np.uint8)
    marks = [gr.tag_to_python(tag).value for tag in sorted(tags, key=lambda tag: tag.offset)]
    good = [not mark["lost"] for mark in marks]
    numbers = [mark["frame"] for mark in marks if not mark["lost"]]
    missed = case.frames - len(numbers)
    wrong = found.reshape(USERS, len(marks), -1)[:, good] != sent[:, numbers]
    errors = wrong.sum() + missed * sent[:, 0].size / 2

    h = np.fft.fft(taps, 64, axis=0)[SUBCARRIER_BINS] if fmt.subcarriers else taps[0]
    clean = h.astype(np.complex64) @ fmt.frame(fmt.modulate(bits))
    noise, perfect = complex_normal(rng, clean.shape), jedadmm.Receiver(fmt)
    noisy = (clean + noise * np.float32(10 ** ((loss - case.snr_db) / 20)) for loss in LOSSES)
    return [errors, missed, bits.size, *((perfect.detect(y).bits != bits).sum() for y in noisy)]


def main():
    gr.logging().set_default_level(gr.log_levels.err)  # these links have unreliable users
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=1, help="multiplies the number of frames")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"{'':30}{'frames':>8}{'missed':>8}{'errors':>9}{'BER':>10}{'loss (dB)':>11}")
    for case in cases(arguments.scale):
        runs = [measure(case, [arguments.seed, channel]) for channel in range(case.channels)]
        errors, missed, bits, *perfect = np.sum(runs, axis=0)
        loss = np.interp(np.log(errors), np.log(perfect), LOSSES, left=-np.inf, right=np.inf)
        print(
            f"{case.name:30}{case.frames * case.channels:8}{missed:8.0f}{errors:9.0f}"
            f"{errors / bits:10.1e}{loss:11.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
