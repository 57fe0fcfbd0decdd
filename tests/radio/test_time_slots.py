"""Bursts with equal gaps are predicted, and none is lost when the gaps change."""

import numpy as np
import pytest
from radio_links import KINDS, propagate, receive, sent

from jedadmm._radio.sync.search import Search

GAP = 400


def slots(kind, kept, ppm=0):
    """Bursts, each with so much `kept` of its gap."""
    wave, bits, x = sent(kind, len(kept), GAP, users=2)
    bursts = x.reshape(len(kept), -1, 2)
    x = np.concatenate([one[: wave.burst_len + gap] for one, gap in zip(bursts, kept, strict=True)])
    return wave, bits, propagate(wave, x, 4, 25, start=90, ppm=ppm, frequency_offset=0.003)


@pytest.mark.parametrize("kind", KINDS)
def test_little_is_searched_while_the_gaps_are_equal(kind, monkeypatch):
    searched, search = [], Search.__call__

    def noting(self, source, first, tiles):
        searched.append(first)
        return search(self, source, first, tiles)

    monkeypatch.setattr(Search, "__call__", noting)
    wave, bits, y = slots(kind, [GAP] * 60, ppm=40)
    found = receive(wave, y, piece=wave.burst_len)
    assert found.good == list(range(60))
    assert not found.errors(wave.fmt, bits, track_phase=True).any()
    assert not [first for first in searched if len(y) / 4 < first < 0.95 * len(y)]


@pytest.mark.parametrize("kind", KINDS)
def test_gaps_may_change_however_the_stream_is_cut(kind):
    kept = [GAP] * 12 + [50] * 20 + [0] * 5 + [GAP] * 36 + [GAP - 2, GAP, 7, GAP]
    wave, bits, y = slots(kind, kept)
    whole, cut = receive(wave, y, len(y)), receive(wave, y, 1777)
    assert whole.good == list(range(len(kept)))
    assert not whole.errors(wave.fmt, bits, track_phase=True).any()
    assert (cut.found, cut.log) == (whole.found, [])
    np.testing.assert_array_equal(cut.y, whole.y)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("offset", [-100, 700])
def test_a_slot_that_is_missing_is_counted(kind, offset):
    wave, bits, y = slots(kind, [GAP] * 30)
    slot = wave.burst_len + GAP
    first = 90 + 20 * slot + offset
    found = receive(wave, np.delete(y, np.s_[first : first + slot], axis=0))
    assert 20 in found.lost
    assert set(found.lost) <= {20, 21}
    assert len(found.found) == 30
    assert not found.errors(wave.fmt, bits, track_phase=True).any()
