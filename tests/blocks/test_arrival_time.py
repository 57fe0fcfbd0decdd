"""The `time` in each frame's tag."""

from fractions import Fraction

import numpy as np
import pmt
import pytest
import radio_links
from flowgraphs import Chain, stamp, tag
from hypothesis import given
from hypothesis import strategies as st
from radio_links import KINDS, propagate, random_bits, transmit

from gnuradio import jedadmm
from gnuradio.jedadmm._clock import Stamp

EPOCH, FRACTION, RATE, START = 1_800_000_000, 0.999, 25e6, 300


def overflowed(kind, gap=0):
    """Eight frames, of which an overflow spoils frames 3 and 4, with a radio's two stamps."""
    wave = radio_links.waveform(kind, 2, 8 if kind == "ofdm" else 200)
    y = propagate(wave, transmit(wave, random_bits(wave.fmt, 8), gap), 2, 30, start=START)
    period = wave.burst_len + gap
    cut, lost = START + 3 * period + 300, period + 41
    y = np.ascontiguousarray(np.delete(y, slice(cut, cut + lost), axis=0).T)
    tags = [stamp(0, EPOCH, FRACTION), stamp(cut, EPOCH, FRACTION + (cut + lost) / RATE)]
    return wave, y, tags, START + period * np.arange(8)


def receive(kind, wave, y, tags, chunk=None, **options):
    block = getattr(jedadmm, f"{kind.replace('-', '_')}_receiver")(wave.fmt, 2, **options)
    return Chain(y, block, tags=tags, chunk=chunk).run()


def arrivals(chain, rate=RATE):
    """For each frame with a time, its number and the samples since the first stamp."""
    times = {m["frame"]: m["time"] for _, m in chain.tags("frame_start") if "time" in m}
    return {n: (whole - EPOCH + (part - FRACTION)) * rate for n, (whole, part) in times.items()}


@pytest.mark.parametrize("told_by", ["tag", "argument"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_frame_has_its_own_time_also_after_an_overflow(kind, told_by):
    wave, y, tags, truth = overflowed(kind, gap=77)
    if told_by == "tag":
        chain = receive(kind, wave, y, [*tags, tag(0, "rx_rate", RATE)], chunk=200)
    else:
        chain = receive(kind, wave, y, [*tags, tag(0, "rx_rate", 4 * RATE)], sample_rate=RATE)
    assert arrivals(chain) == pytest.approx({n: truth[n] for n in (0, 1, 2, 5, 6, 7)}, abs=0.2)
    first = next(t.value for t in chain.sinks[1].tags() if str(t.key) == "frame_start")
    time = pmt.dict_ref(first, pmt.intern("time"), pmt.PMT_NIL)
    assert pmt.is_uint64(pmt.tuple_ref(time, 0))
    assert pmt.is_real(pmt.tuple_ref(time, 1))


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_rate_it_is_measured_from_gapless_bursts_and_reported(kind, capfd):
    wave, y, tags, truth = overflowed(kind)
    chain = receive(kind, wave, y, tags)
    assert arrivals(chain) == pytest.approx({n: truth[n] for n in (5, 6, 7)}, abs=0.2)
    assert chain.tags("frame_start")[-1][1]["measured_rate"] == pytest.approx(RATE)
    assert "give sample_rate" in "".join(capfd.readouterr())


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_rate_and_gaps_there_is_only_the_stamp_and_the_way_from_it(kind, capfd):
    wave, y, tags, truth = overflowed(kind, gap=77)
    chain = receive(kind, wave, y, tags)
    assert arrivals(chain) == {}
    last = chain.tags("frame_start")[-1][1]
    found = (last["stamp"][1] - FRACTION) * RATE + last["samples_since_stamp"]
    assert found == pytest.approx(truth[-1], abs=0.2)
    assert "no rx_rate tag" in "".join(capfd.readouterr())


@pytest.mark.parametrize("kind", KINDS)
def test_an_impossible_rate_is_refused_with_its_unit(kind):
    wave, y, tags, _ = overflowed(kind)
    with pytest.raises(ValueError, match=r"sample_rate.*samples per second"):
        receive(kind, wave, y, tags, sample_rate=0)


@pytest.mark.parametrize("chunk", [None, 7])
@pytest.mark.parametrize("framing", ["count", "tags"])
def test_the_detector_times_its_frames_through_new_stamps_and_rates(framing, chunk, capfd):
    fmt = jedadmm.FrameFormat(1, 19)
    tags = [tag(20 * n, "frame_start") for n in range(6)]
    tags += [stamp(5, EPOCH, FRACTION), tag(5, "rx_rate", 1000), tag(50, "rx_rate", 500.0)]
    tags += [stamp(80, EPOCH + 2, FRACTION), tag(90, "rx_time", "noon")]
    block = jedadmm.detector(fmt, 1, framing=framing)
    chain = Chain(np.ones((1, 120), np.complex64), block, tags=tags, chunk=chunk).run()
    assert arrivals(chain, 1000) == pytest.approx({1: 15, 2: 35, 3: 45 + 20, 4: 2000})
    assert "rx_time on sample 90" in "".join(capfd.readouterr())


@given(st.floats(0, 1), st.integers(-100, 1 << 48), st.sampled_from([1e6, 200e6 / 3, 30.72e6]))
def test_a_time_is_exact_to_a_picosecond_however_old_its_stamp(fraction, samples, rate):
    later = Stamp(10, EPOCH, fraction).at(10 + samples, rate)
    exact = EPOCH + Fraction(fraction) + samples / Fraction(rate)
    assert abs(later.seconds + Fraction(later.fraction) - exact) < 1e-12
    assert 0 <= later.fraction < 1
