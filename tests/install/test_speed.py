"""`jedadmm doctor --speed`. Nothing here depends on how fast the machine is."""

import functools
import re

import pytest

from jedadmm._cli import doctor, main
from jedadmm._install import speed


@pytest.fixture(autouse=True)
def _short_captures(monkeypatch):
    monkeypatch.setattr(speed, "simulated", functools.partial(speed.simulated, values=100_000))


@pytest.mark.parametrize("gnuradio", [True, False])
@pytest.mark.parametrize(
    ("flags", "link"),
    [
        ("", "single-carrier, 4 antennas, 2 users, qpsk, 20 dB; auto"),
        ("--subcarriers 48 --data-len 16 --gap 300 --algorithm lmmse", "ofdm, .* lmmse"),
        ("--pilot-symbols 2 11 --code-rate 1/2 --modulation 16qam", "ofdm, .* 16qam"),
    ],
)
def test_it_prints_a_rate_for_the_link(monkeypatch, capsys, flags, link, gnuradio):
    monkeypatch.setattr(doctor, "_has_gnuradio", lambda: gnuradio)
    assert main(["doctor", "--speed", "-N4", "-K2", *flags.split()]) == 0
    printed = capsys.readouterr().out
    assert re.match(link, printed)
    sustained, advised = map(float, re.findall(r"(\S+) MS/s", printed))
    assert 0 < advised < sustained


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-N4", "--antennas describes a link, so it needs --speed"),
        ("--speed -N4 -K2 --snr-db=-40", "finds no frame"),
        ("--speed --waveform symbols", "not symbols"),
        ("--speed -N0", "antennas"),
        ("--speed --gap=-1", "--gap"),
    ],
)
def test_bad_links_are_refused(capsys, flags, cause):
    assert main(["doctor", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
