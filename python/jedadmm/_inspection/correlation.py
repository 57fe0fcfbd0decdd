"""How antennas differ from a reference, from whatever signal they share.

The lag in each block of samples is the peak of a generalised cross-correlation. Each antenna's
strong frequencies are first flattened, so that DC and tones, which fit any lag, do not count.

A frequency offset f, or swapped I and Q, would hide that peak. Neither changes the envelopes |y|²,
whose cross-correlation gives a lag d to try. The spectrum of y(t + d) conj(reference(t)) then has
a line at f, or has one once y is conjugated.

Knapp and Carter, "The generalized correlation method for estimation of time delay", 1976.
"""

from dataclasses import dataclass, field

import numpy as np

from jedadmm._radio.samples import abs2, vertex

_SHORTEST_BLOCK, _USEFUL_BLOCK, _LONGEST_BLOCK = 128, 2048, 8192
_FEW_BLOCKS, _BLOCKS = 8, 32
_BANDS = 256  # in which a spectrum is flattened
_FLAT_FROM = 0.75  # the quantile of their powers down to which the stronger bands are brought
_PEAK_NATS = 16.0  # by which a peak must exceed the largest that chance would give
_BETTER = 4.0  # the factor in power by which an offset or a swap must raise the peak
_NEAR = 24  # samples around a peak, in which others are echoes; further ones are rivals
_ECHO, _RIVAL = 0.12, 0.6  # of the peak's power
_IMPROPER = 0.02  # |E y²|² / (E |y|²)², from which a signal looks like its own mirror image
_FINE = np.linspace(-1, 1, 9)  # samples around a peak
_DECIMATION, _PADDING = 64, 128  # of the periodogram that refines an offset
_LEAST_TURN = 0.05  # cycles a block
_DEVIATIONS = 6.0
_IN_STEP, _BETWEEN = 0.25, 0.05  # samples
_FAINT = 0.3  # a coherence under which other antennas are tried
_CANDIDATES, _TRIES = 16, 3  # for the reference


@dataclass
class Comparison:
    """One antenna against the reference. Without `lags` they share too little signal to tell.

    Attributes:
        lags: a sample, and the samples by which the antenna is later there.
        spread: the samples by which echoes may move a lag.
        offset: in cycles a sample; zero where chance or fading could explain it.
        mirrored: whether I and Q are swapped on just one of the two.
        coherence: the magnitude of their correlation coefficient at the peak.
    """

    lags: list[tuple[float, float]] = field(default_factory=list)
    spread: float = 0.0
    offset: float = 0.0
    mirrored: bool = False
    coherence: float = 0.0

    @property
    def in_step(self) -> bool:
        """Whether it was compared, and does not differ."""
        lags = [abs(lag) for _, lag in self.lags] or [np.inf]
        return max(lags) < _IN_STEP + self.spread and not (self.offset or self.mirrored)


def compare_antennas(
    samples: np.ndarray, live: list[int], reference: int | None
) -> tuple[int | None, dict[int, Comparison]]:
    """Compare the `live` antennas of samples (time, N) with `reference`, or with the best one."""
    wanted = max(len(samples) // _FEW_BLOCKS, min(len(samples) // 3, _USEFUL_BLOCK), 1)
    length = min(_LONGEST_BLOCK, 1 << wanted.bit_length() - 1)
    if len(live) < 2 or length < _SHORTEST_BLOCK:
        return reference, {}
    rows = _block_starts(samples, length)[:, None] + np.arange(length)
    references = _likely_references(samples, rows, live) if reference is None else [reference]

    def compare(antennas: list[int], other: int) -> dict[int, Comparison]:
        theirs, times = _flattened(samples[rows, other]), rows.mean(1)
        return {n: _compare(_flattened(samples[rows, n]), theirs, times) for n in antennas}

    for candidate in references:
        found = compare([antenna for antenna in live if antenna != candidate], candidate)
        if not any(comparison.lags for comparison in found.values()):
            continue
        # The users' shares of a correlation can cancel. An antenna in step then stands in.
        in_step = [antenna for antenna, comparison in found.items() if comparison.in_step]
        for other in sorted(in_step, key=lambda antenna: found[antenna].coherence)[:_TRIES]:
            faint = [n for n in found if found[n].coherence < _FAINT and n not in in_step]
            for antenna, again in compare(faint, other).items():
                found[antenna] = max(found[antenna], again, key=lambda each: each.coherence)
        _share_spread(list(found.values()))
        return candidate, found
    return reference, {}


def _share_spread(found: list[Comparison]) -> None:
    """Echoes too close to tell apart show in lags that lie between samples, all over the array."""
    lags = np.array([np.median([lag for _, lag in each.lags]) for each in found if each.lags])
    between = float(np.median(np.abs(lags - np.rint(lags))))
    for each in found if len(lags) > _TRIES and between > _BETWEEN else ():
        each.spread = max(each.spread, _DEVIATIONS * between)


def _block_starts(samples: np.ndarray, length: int) -> np.ndarray:
    """The strongest block of each part of the samples, since signals may come in bursts."""
    count = len(samples) // length
    power = abs2(samples[: count * length, :_CANDIDATES]).reshape(count, -1).mean(1, dtype=float)
    parts = np.array_split(np.arange(count), min(count, _BLOCKS))
    return length * np.array([part[power[part].argmax()] for part in parts])


def _flattened(blocks: np.ndarray) -> np.ndarray:
    """Blocks (B, length) of one antenna, at unit power, with no band stronger than is usual."""
    blocks = blocks.astype(complex)
    spectra = np.fft.fft(blocks - blocks.mean(1, keepdims=True))
    bands = min(_BANDS, blocks.shape[1] // 16)
    power = abs2(spectra).mean(0).reshape(bands, -1).mean(1) + 1e-300
    gain = np.sqrt(np.minimum(np.quantile(power, _FLAT_FROM) / power, 1))
    flat = np.fft.ifft(spectra * np.repeat(gain, blocks.shape[1] // bands))
    return flat / (np.sqrt(abs2(flat).mean()) + 1e-300)


def _likely_references(samples: np.ndarray, rows: np.ndarray, live: list[int]) -> list[int]:
    """Those that are in step with the most others, the lowest number first."""
    live, rows = live[:_CANDIDATES], rows[:: -(-len(rows) // 4)]
    y = np.stack([_flattened(samples[rows, antenna]).ravel() for antenna in live])
    partners = (abs2(y @ y.conj().T) > 4 * _PEAK_NATS * y.shape[1]).sum(1)
    return [live[index] for index in np.argsort(-partners, kind="stable")[:_TRIES]]


def _cross_spectrum(own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return np.fft.fft(own) * np.fft.fft(theirs).conj()


def _stands_out(power: np.ndarray) -> np.ndarray:
    """Whether the largest of exponentially distributed powers (..., count) is beyond chance."""
    mean = np.median(power, -1) / np.log(2)
    return power.max(-1) > mean * (np.log(power.shape[-1]) + _PEAK_NATS)


def _offset_and_mirror(own: np.ndarray, theirs: np.ndarray) -> tuple[float, bool]:
    """What must be undone for one block to correlate with the reference's."""
    envelopes = [abs2(y) - abs2(y).mean() for y in (own, theirs)]
    lags = {0, int(np.fft.ifft(_cross_spectrum(*envelopes)).real.argmax())}
    ways = {False: own}
    if abs2(np.fft.fft(theirs**2)).max() < _IMPROPER * abs2(theirs).sum() ** 2:
        ways[True] = own.conj()
    plain = {way: abs2(np.fft.ifft(_cross_spectrum(y, theirs))) for way, y in ways.items()}
    best, found = _BETTER * plain[False].max(), (0.0, False)
    for mirrored, y in ways.items():
        for lag in lags | {int(plain[mirrored].argmax())}:
            lines = abs2(np.fft.fft(np.roll(y, -lag) * theirs.conj(), 2 * len(y)))
            if lines.max() > best and _stands_out(lines):
                best = lines.max()
                found = float(np.fft.fftfreq(len(lines), 1)[lines.argmax()]), mirrored
    return found


def _compare(own: np.ndarray, theirs: np.ndarray, times: np.ndarray) -> Comparison:
    length, strongest = own.shape[1], int(abs2(theirs).sum(1).argmax())
    offset, mirrored = _offset_and_mirror(own[strongest], theirs[strongest])
    own = (own.conj() if mirrored else own) * np.exp(-2j * np.pi * offset * np.arange(length))
    spectra, frequencies = _cross_spectrum(own, theirs), np.fft.fftfreq(length, 1)
    powers = abs2(np.fft.ifft(spectra))
    found, offsets, spreads = Comparison(mirrored=mirrored), [], []
    for block in np.flatnonzero(_stands_out(powers)):
        peak = (int(powers[block].argmax()) + length // 2) % length - length // 2
        around = np.roll(powers[block], _NEAR - peak) / powers[block, peak]
        near, far = around[: 2 * _NEAR + 1], around[2 * _NEAR + 1 :]
        if far.max() > _RIVAL:
            continue
        least = max(_ECHO, far.max())
        echoes = (near > least) & (near >= np.roll(near, 1)) & (near >= np.roll(near, -1))
        spreads.append(np.ptp(np.flatnonzero(echoes)))
        fraction = _fraction(spectra[block] * np.exp(2j * np.pi * frequencies * peak))
        found.lags.append((float(times[block]), peak + fraction))
        offsets.append(offset + _line(np.roll(own[block], -peak) * theirs[block].conj()))
    if not found.lags:
        return Comparison()
    found.coherence = float(np.sqrt(powers.max(1)).mean() / length)
    found.spread = float(np.quantile(spreads, 0.75))
    offset = float(np.median(offsets))
    # Few blocks cannot show their own scatter, so they are allowed a larger turn.
    least = max(_LEAST_TURN, 2 / len(offsets) ** 2) / length
    if abs(offset) > max(least, _DEVIATIONS * np.median(np.abs(np.array(offsets) - offset))):
        found.offset = offset
    return found


def _line(products: np.ndarray) -> float:
    """The frequency of their strongest line near zero. Under fading it differs between blocks."""
    sums = products.reshape(-1, _DECIMATION).sum(1)
    power = abs2(np.fft.fft(sums, _PADDING * len(sums)))
    return float(np.fft.fftfreq(len(power), 1)[power.argmax()]) / _DECIMATION


def _fraction(spectrum: np.ndarray) -> float:
    """Where, within a sample of lag zero, the correlation with this spectrum peaks."""
    bands = np.fft.fftshift(spectrum).reshape(_SHORTEST_BLOCK, -1).sum(1)
    centres = (np.arange(len(bands)) + 0.5) / len(bands) - 0.5
    size = np.abs(np.exp(2j * np.pi * _FINE[:, None] * centres) @ bands)
    top = int(size[1:-1].argmax()) + 1
    between = float(vertex(size[top - 1 : top + 2]))
    return float(_FINE[top] + np.clip(between, -1, 1) * (_FINE[1] - _FINE[0]))
