"""Detection's test of a preamble, and its first estimates, on all antennas together.

With Y₁ and Y₂ the lines of the two periods, and each antenna scaled to unit energy:

- The correlation ρ = |Σ Y₂ conj Y₁| / ½ Σ (|Y₁|² + |Y₂|²) is the root of the Schmidl–Cox metric,
  about SNR / (1 + SNR). The angle of its sum is what remains of the carrier offset (Moose, "A
  technique for OFDM frequency offset correction", 1994).
- The mean ½ (Y₁ + Y₂), divided by the lines sent, is the channel. The focus f is the share of its
  power delay profile that lies where the waveform allows paths, over the share that noise puts
  there.
- The difference ½ (Y₂ − Y₁) is noise and interference. It gives the effective number of antennas
  n and, where that is low, the whitening for a second try.
- A tone repeats as well as a preamble does, so ρ cannot show it. Where a few lines hold far more
  than the rest, the second try is made too, and is preferred.

The evidence is minus the logarithm of Chernoff's bound on the chance that noise looks as good. With
L lines, and a profile that under noise is gamma distributed with the shape a, it is

    −n L log(1 − ρ²) + n a (f − 1 − log f)
"""

from dataclasses import dataclass

import numpy as np

from jedadmm._radio.batch import Batch
from jedadmm._radio.samples import Source, abs2, angle_in_turns, energy, inner, phasor
from jedadmm._radio.sync import whitening
from jedadmm._radio.sync.dc import fit_dc
from jedadmm._radio.sync.delay import DelayEstimator
from jedadmm._radio.sync.lines import LineReader
from jedadmm._radio.sync.spectra import Spectra, read_spectra, tone_share, whiten
from jedadmm._radio.waveform import Alignment, Waveform

EVIDENCE_TO_FIND = 40.0
EVIDENCE_TO_FIND_APART = 28.0  # where users may cancel, so that one alone must give it
EVIDENCE_TO_FOLLOW = 15.0  # where one burst was due after another, so chance has one try
LEAST_PART = 5.0  # of the evidence from the correlation, and from the focus, each by itself
_LEAST_FOCUS = 0.35  # of that of a perfect preamble
_COHERENT_NOISE = 0.7  # effective antennas over live ones, under which whitening is tried
NARROW = 0.4  # of the band; a preamble fills more, even on one antenna and over multipath
_CLEAN = 0.97  # a correlation that leaves whitening nothing to gain
_TONE_SPOILS, _TONE_RULES = 0.15, 0.5  # its share of the energy: markers fail; ρ is the tone's own
_WHITENED_EVIDENCE = 0.4  # its weight: whitening fits the noise, and may colour it
_SIDELOBES = 2.0  # times a profile's mean
_TIE_BREAK = 0.05  # the weight of what lies under the sidelobes


@dataclass
class Preambles(Batch):
    """What F preambles show. Rows are the antennas, or whitened beams.

    Attributes:
        alignment: with no clock error yet.
        evidence, correlation: see the module.
        antenna_correlation: (F, N), each antenna's own, never whitened.
        antennas: the effective number.
        width: the share of the band that the antennas' energy fills, never whitened.
        scale: (F, N), the gains that make the antennas equally strong.
        whitened: whether `whitener` (F, N, N) follows those gains, and `limits` (F, 1, lines) then
            weights the lines.
        periods: (F, rows, 2, lines), with time counted from `alignment.start`.
        profiles: (F, rows, period), each row's power delay profile.
        middle: the delay in `profiles` at which `alignment.start` lies.
        dc_hidden: whether the alignment's DC is unsure, as where it falls on a line.
    """

    alignment: Alignment
    evidence: np.ndarray
    correlation: np.ndarray
    antenna_correlation: np.ndarray
    antennas: np.ndarray
    width: np.ndarray
    scale: np.ndarray
    whitened: np.ndarray
    whitener: np.ndarray
    limits: np.ndarray
    periods: np.ndarray
    profiles: np.ndarray
    middle: np.ndarray
    dc_hidden: np.ndarray


class PreambleMeter:
    """The tests and estimates for a waveform's preamble, on rows with `copies` of each antenna."""

    def __init__(self, waveform: Waveform, copies: int = 1) -> None:
        self._copies = copies
        self.training = training = waveform.training
        self.delays = DelayEstimator(training)
        self.single_path, self.users_may_cancel = waveform.spread is None, waveform.users_may_cancel
        self._read_lines = LineReader(training, with_quiet=True)
        spread = np.eye(1, training.period)[0] if waveform.spread is None else waveform.spread
        self._smoothing = np.fft.rfft(spread / spread.sum())
        # The profile of a perfect preamble gives the shape, and the most focus to be expected.
        perfect = self.delays.profiles(training.gains[None, None].astype(np.complex64))[0]
        self._best_focus = float(self.focus(perfect)[0])
        mean = perfect.mean()
        self._shape = float(training.group_count)
        if not self.single_path:
            self._shape = float(mean**2 / (self.smooth(self.smooth(perfect))[0, 0] - mean))

    def smooth(self, profile: np.ndarray) -> np.ndarray:
        """The power of the paths that the waveform allows around each delay."""
        if self.single_path:
            return profile
        return np.fft.irfft(np.fft.rfft(profile) * self._smoothing)

    def paths(self, profile: np.ndarray) -> np.ndarray:
        """A profile with little left of its sidelobes."""
        floor = _SIDELOBES * profile.mean(-1, keepdims=True)
        return np.maximum(profile - floor, 0) + _TIE_BREAK * profile

    def middle(self, profile: np.ndarray) -> np.ndarray:
        """The whole delay of the channel's middle."""
        return self.delays.peak(profile if self.single_path else self.smooth(self.paths(profile)))

    def focus(self, profile: np.ndarray) -> np.ndarray:
        """See the module."""
        return self.smooth(profile).max(-1) * profile.shape[-1] / (profile.sum(-1) + 1e-30)

    def is_sharp(
        self, focus: np.ndarray, correlation: np.ndarray, least: float = _LEAST_FOCUS
    ) -> np.ndarray:
        """Whether the focus is that of a preamble, and not of something else that repeats."""
        signal_share = 2 * correlation / (1 + correlation)  # in the periods' mean
        return focus - 1 > least * (self._best_focus - 1) * signal_share

    def measure(self, source: Source, starts: np.ndarray, offsets: np.ndarray) -> Preambles:
        """Measure preambles within their extension of `starts`, and near the carrier `offsets`."""
        spectra = read_spectra(self._read_lines, source, starts, offsets)
        preambles, coherent, tone = self._estimate(spectra)
        spoilt = (preambles.correlation < _CLEAN) | (preambles.evidence == 0)
        again = np.flatnonzero((coherent & spoilt) | (tone > _TONE_SPOILS))
        if len(again) and source.antennas <= whitening.MOST_ANTENNAS:
            whitened = self._estimate(*whiten(spectra[again], self.training.groups))[0]
            whitened.antenna_correlation = preambles.antenna_correlation[again]
            whitened.width = preambles.width[again]
            better = whitened.evidence > preambles.evidence[again]
            better |= (tone[again] > _TONE_SPOILS) & (whitened.evidence > EVIDENCE_TO_FIND)
            better |= tone[again] > _TONE_RULES
            preambles[again[better]] = whitened[better]
        return preambles

    def _estimate(
        self, spectra: Spectra, whitener: np.ndarray | None = None, limits: np.ndarray | None = None
    ) -> tuple[Preambles, np.ndarray, np.ndarray]:
        """The preambles; whether their noise is much the same on several rows; `tone_share`."""
        training, values = self.training, spectra.values
        count, rows, lines = len(values), values.shape[1], len(training.bins)
        flat = values[..., :lines]
        products, sizes = inner(flat[:, :, 1], flat[:, :, 0]), energy(flat).sum(2) / 2 + 1e-30
        product = products.sum(1)
        correlation = np.abs(product) / sizes.sum(1, dtype=float)
        turns = angle_in_turns(product)
        back = np.stack([np.ones(count, np.complex64), phasor(-turns)], axis=1)[:, None, :, None]
        periods, tone = values * back, spectra.tone * back
        (free, mean), (free_tone, mean_tone) = self._split(periods), self._split(tone)
        parts = (free, free_tone), (mean, mean_tone)
        dc, hidden = fit_dc(parts, spectra.mean, training.period)
        noise = free[..., :lines] + (spectra.mean - dc)[..., None] * free_tone[..., :lines]
        bands = np.stack([np.einsum("frl->fl", abs2(part)) for part in (noise, mean)]).astype(float)
        antennas, width, coherent = self._effective_antennas(noise, bands)

        channel = (mean + (spectra.mean - dc)[..., None] * mean_tone) * training.template
        profiles = self.delays.profiles(channel)
        profile = profiles.sum(1)
        middle = self.middle(profile)
        delay = self.delays.refine(channel, middle) if self.single_path else middle.astype(float)
        if self.single_path and hidden.any():
            some = np.flatnonzero(hidden)
            beside = [
                np.concatenate([bins[some], self._unexplained(signal[some], delay[some])], axis=2)
                for bins, signal in zip(*parts, strict=True)
            ]
            dc[some], hidden[some] = fit_dc(
                [(beside[0], beside[1])], spectra.mean[some], training.period
            )
            channel = (mean + (spectra.mean - dc)[..., None] * mean_tone) * training.template
            delay[some] = self.delays.refine(channel[some], delay[some])
        # Users far apart leak into the free bins, and whitening hides that they do.
        hidden |= (coherent | (whitener is not None)) & dc.any(1)
        periods = periods[..., :lines] + (spectra.mean - dc)[..., None, None] * tone[..., :lines]
        if whitener is None:
            whitener = np.zeros((count, *[rows * (rows <= whitening.MOST_ANTENNAS)] * 2), dc.dtype)
        else:
            dc = np.linalg.solve(whitener, dc[..., None])[..., 0]
        dc = dc / np.where(spectra.scale > 0, spectra.scale, np.inf)
        offsets = spectra.offsets + turns / training.period
        # The first period was read at the offset given, so its middle has that one's phase.
        phase = phasor(offsets * delay - turns / 2)[:, None, None]
        periods *= (training.advance(delay) * phase)[:, None]
        weight = 1.0 if limits is None else _WHITENED_EVIDENCE
        preambles = Preambles(
            Alignment(spectra.starts + delay, offsets, np.zeros(count), dc),
            self._evidence(correlation, self.focus(profile), antennas * weight),
            correlation,
            np.abs(products) / sizes,
            antennas,
            width,
            spectra.scale.copy(),
            np.full(count, limits is not None),
            whitener,
            np.ones((count, 1, lines), np.float32) if limits is None else limits[..., :lines],
            periods,
            profiles,
            middle,
            hidden,
        )
        return preambles, coherent, tone_share(bands[1], training.groups)

    def _split(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What holds no preamble, and what does."""
        lines = len(self.training.bins)
        total, difference = periods[:, :, 0] + periods[:, :, 1], periods[:, :, 1] - periods[:, :, 0]
        return np.concatenate([difference, total[..., lines:]], axis=-1), total[..., :lines]

    def _unexplained(self, lines: np.ndarray, delay: np.ndarray) -> np.ndarray:
        """What no single path at `delay` explains of the `lines`, in the channel's terms."""
        training = self.training
        channel = lines * training.template * training.advance(delay)
        gains = channel @ training.membership / (training.gains @ training.membership)
        return (channel - gains[..., training.groups] * training.gains).astype(
            np.complex64, order="C"
        )

    def _effective_antennas(
        self, noise: np.ndarray, bands: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The independent, full-band antennas that the noise is worth; the width; if either is low.

        Interference is common to the antennas and may be narrow, and so passes for a preamble far
        more often than their number suggests. `bands` (2, F, lines) is each line's energy in the
        noise and in the periods' mean.
        """
        antennas, live = whitening.effective_antennas(noise)
        width = bands.sum(2) ** 2 / ((bands**2).sum(2) + 1e-30) / self.training.size
        width = np.minimum(width * (1 + 1 / antennas), 1)
        coherent = (antennas < _COHERENT_NOISE * live) | (width[1] < NARROW)
        return np.maximum(antennas / self._copies, 1) * width.max(0), width[1], coherent

    def _evidence(
        self, correlation: np.ndarray, focus: np.ndarray, antennas: np.ndarray
    ) -> np.ndarray:
        repeats = -antennas * self.training.size * np.log(np.maximum(1 - correlation**2, 1e-6))
        focus = np.maximum(focus, 1)
        focused = antennas * self._shape * (focus - 1 - np.log(focus))
        sharp = self.is_sharp(focus, correlation)
        return np.where(sharp & (np.minimum(repeats, focused) > LEAST_PART), repeats + focused, 0)
