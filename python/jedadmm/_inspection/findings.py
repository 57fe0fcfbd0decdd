"""What is wrong, in plain words: which antenna or user, the likely cause, and the remedy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jedadmm._inspection.antennas import Antenna
from jedadmm._inspection.inspection import Inspection
from jedadmm._inspection.units import decibels, named, percent
from jedadmm._radio.array.correction import MAX_LAG
from jedadmm._radio.waveform import MAX_CARRIER_OFFSET

_WEAK_DB = 15.0  # under the median antenna
_CLIPPED = 1e-3  # of the samples
_STRONG_DC = 0.1  # of the power
_DC_SAMPLES = 200  # in fewer, a signal's own mean could pass for that
_INTERFERED_DB, _INTERFERED_SHARE = 3.0, 0.1  # over the noise, and of the frames
_UNRELIABLE = 0.02  # of a user's frames: more than are flagged by mistake
_ECHO_LAG = 3  # samples
_LOSSES = {
    "frame": "overflows, fades and bursts of interference",
    "packet": "weak senders, overflows, and more senders at once than the antennas can separate",
}
_OF_A_KIND = 4  # findings that are spelled out


class Finding(NamedTuple):
    """A `kind` of fault in a word or two, and what to say of it, for these antennas or users."""

    kind: str
    text: str
    noun: str = ""
    numbers: tuple[int, ...] = ()

    def __str__(self) -> str:
        if not self.numbers:
            return f"{self.kind.capitalize()}: {self.text}."
        return f"{named(self.noun, self.numbers).capitalize()}, {self.kind}: {self.text}."


def findings_of(found: Inspection) -> list[Finding]:
    """The antennas' faults first, since the others often follow from them."""
    median = float(np.median([a.level.power for a in found.antennas if a.level.power] or [0]))
    each = [
        Finding(kind, text, "antenna", (number,))
        for number, antenna in enumerate(found.antennas)
        for kind, text in (*_of_level(found, antenna, median), *_of_place(found, antenna))
    ]
    faulty = {finding.numbers[0] for finding in each}
    for kind, message in found.reception.remarks.items():
        word, _, number = kind.partition(" ")
        if word in ("slip", "spoilt", "lag") and int(number) not in faulty:
            each.append(Finding("out of step", message, "antenna", (int(number),)))
    return _merged([*each, *_of_sharing(found, faulty), *_of_band(found), *_of_users(found)])


def _merged(findings: list[Finding]) -> list[Finding]:
    """Equal findings as one, and no more than a few of each kind."""
    kinds: dict[tuple[str, str], dict[str, list[int]]] = {}
    for kind, text, noun, numbers in findings:
        kinds.setdefault((kind, noun), {}).setdefault(text, []).extend(numbers)
    merged = []
    for (kind, noun), texts in kinds.items():
        items = list(texts.items())
        if len(items) > _OF_A_KIND:
            rest = sorted(number for _, numbers in items[_OF_A_KIND - 1 :] for number in numbers)
            items[_OF_A_KIND - 1 :] = [("likewise; the table has the values", rest)]
        merged += [Finding(kind, text, noun, tuple(numbers)) for text, numbers in items]
    return merged


def _of_level(found: Inspection, antenna: Antenna, median: float) -> Iterator[tuple[str, str]]:
    level = antenna.level
    if level.broken:
        share = percent(level.broken)
        yield "not numbers", f"{share} of the samples are NaN, infinite or huge. Check --datatype"
    if not level.power:
        if level.broken < 1 and found.length > 1:
            what = "the same" if level.dc else "zero"
            yield "dead", f"every sample is {what}. Check that the channel is on, and recorded"
        return
    if level.real:
        yield "real-valued", "only one of I and Q varies. Record complex samples"
    if (under := float(decibels(median / level.power))) > _WEAK_DB:
        remedy = "Check its cable, port and gain; with one transmitter it may be a deep fade"
        yield "dead or weak", f"{under:.0f} dB under the median antenna. {remedy}"
    if level.clipped > _CLIPPED:
        yield (
            "clipping",
            f"{percent(level.clipped)} of the samples are at the limit. Lower the gain",
        )
    if abs(level.dc) ** 2 > _STRONG_DC * level.power and found.length >= _DC_SAMPLES:
        ratio = decibels(abs(level.dc) ** 2 / level.power)
        remedy = "Turn on the radio's DC correction, and check that --datatype has the right sign"
        yield "strong DC", f"{ratio:+.0f} dB against the rest of the signal. {remedy}"


def _of_place(found: Inspection, antenna: Antenna) -> Iterator[tuple[str, str]]:
    units, timing, reference = found.units, antenna.timing, f"antenna {found.reference}"
    received = bool(antenna.preambles.bursts and found.reception.users)

    def remedy(text: str, in_range: bool = True) -> str:
        return text + "; the receiver corrects it meanwhile" * (received and in_range)

    if antenna.preambles.swapped:
        yield "I and Q swapped", remedy("the spectrum is mirrored. Swap them back at the source")
    elif antenna.mirrored:
        text = f"the spectrum is a mirror image of {reference}'s. Swap them back on one of the two"
        yield "I and Q swapped", text
    if antenna.offset:
        in_range = abs(antenna.preambles.carrier_offset or 0) <= MAX_CARRIER_OFFSET
        text = remedy("Tune the channels alike, from one oscillator or reference", in_range)
        yield "other frequency", f"{units.frequency(antenna.offset)} from {reference}. {text}"
    if not timing:
        return
    if timing.late:
        kind, side = ("late", "behind") if timing.lag > 0 else ("early", "ahead of")
        text = remedy("Start the channels together, at a set time", abs(timing.lag) <= MAX_LAG)
        if antenna.source == "samples" and abs(timing.lag) < _ECHO_LAG:
            text = f"Echoes can look the same. {text}"
        yield kind, f"{units.time(abs(timing.lag))} {side} {reference}. {text}"
    if timing.slips:
        sample, size = timing.slips[0]
        more = f", the first of {len(timing.slips):,} slips" * (len(timing.slips) > 1)
        what = f"{'repeated' if size > 0 else 'lost'} {units.time(abs(size))}"
        text = remedy("Look for overflows, and lower the sample rate", abs(size) <= MAX_LAG)
        yield "slipping", f"against {reference} it {what} by {units.place(sample)}{more}. {text}"
    if timing.drifting and timing.drift:
        text = f"its sample clock is {timing.drift * 1e6:+.1f} ppm from {reference}'s"
        yield "drifting", f"{text}. Give the radios one clock"


def _of_sharing(found: Inspection, faulty: set[int]) -> Iterator[Finding]:
    """Antennas that could not be compared, though nothing else is wrong with them."""
    live = [number for number, antenna in enumerate(found.antennas) if antenna.level.power]
    alone = tuple(n for n in live if not found.antennas[n].source and n not in faulty)
    if len(live) > 1 and found.reference is None:
        yield Finding(
            "lag unknown",
            "the antennas share too little signal to tell their lag and drift. Record for longer, "
            "with a strong, wide signal that does not repeat and that all of them hear",
        )
    elif alone and len(live) > 1:
        text = (
            f"too little signal in common with antenna {found.reference} to tell lag and drift. "
            "It may be dead, disconnected, on another frequency, or far out of step"
        )
        yield Finding("no shared signal", text, "antenna", alone)


def _of_band(found: Inspection) -> Iterator[Finding]:
    inr_db = np.array(found.reception.inr_db)
    hit = inr_db[inr_db > _INTERFERED_DB]
    if len(hit) > _INTERFERED_SHARE * len(inr_db):
        yield Finding(
            "interferer",
            f"{np.median(hit):.0f} dB over the noise, in {len(hit):,} of {len(inr_db):,} frames. "
            "Nulling it takes up an antenna, so change frequency if you can. A faulty antenna, or "
            "a user with wrong timing, can look the same",
        )
    if tone := found.spectrum.strongest_tone():
        yield Finding(
            "tone",
            f"at {found.units.frequency(tone[0])}, {decibels(tone[1]):+.0f} dB against the rest of "
            "the band. If it is not yours it is an interferer or a spur: tune away, or filter it",
        )


def _of_users(found: Inspection) -> Iterator[Finding]:
    reception, item = found.reception, found.reception.item
    if not reception.users:
        yield Finding(f"no {item} found", reception.why_none)
    elif reception.lost:
        text = f"{reception.lost:,}. Look for {_LOSSES[item]}"
        yield Finding(f"{item}s lost", text)
    for number, user in reception.users.items():
        bad, count = user.good.count(False), len(user.good)
        if bad > _UNRELIABLE * count:
            [(cause, _)] = user.causes.most_common(1)
            text = f"in {bad:,} of {count:,} {item}s; {cause}"
            yield Finding("unreliable", text, reception.noun, (number,))
