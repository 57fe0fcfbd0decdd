"""Users that drift apart are decoded; those that cannot be are flagged and named."""

import json
import subprocess
import sys

import numpy as np
import pytest
from flowgraphs import Chain
from radio_links import propagate, random_bits, transmit, waveform

from gnuradio import jedadmm
from jedadmm._radio.link import to_streams

PPM = 0.00245  # in cycles a sample, at 2.45 GHz and 1 MS/s


def marks(chain):
    return [value for _, value in chain.tags("frame_start")]


@pytest.mark.parametrize(
    ("users", "modulation", "data_len"),
    [(2, "qpsk", 512), (4, "16qam", 512), (2, "64qam", 3000), (8, "qpsk", 512), (6, "16qam", 512)],
)
def test_single_carrier_users_two_ppm_apart(users, modulation, data_len):
    wave = waveform("single-carrier", users, data_len, modulation)
    bits = random_bits(wave.fmt, 6)
    offsets = 0.01 + PPM * np.linspace(-1, 1, users)
    y = propagate(wave, transmit(wave, bits), 2 * users, 30, start=200, frequency_offset=offsets)
    block = jedadmm.single_carrier_receiver(wave.fmt, 2 * users, "bits")
    chain = Chain(np.ascontiguousarray(y.T), block, dtype=np.uint8).run()
    sent = to_streams(wave.fmt, bits, wave.fmt.bits_per_symbol).reshape(users, -1)
    np.testing.assert_array_equal(chain.output, sent)
    for mark in marks(chain):
        assert mark["reliable"] == [True] * users
        found = mark["carrier_offset"] + mark["frequency_offset"] / 2
        np.testing.assert_allclose(found, offsets, atol=1e-5)


def test_a_user_beyond_the_prefix_is_flagged_and_named(capfd):
    wave = waveform("ofdm", 2, 32)
    bits = random_bits(wave.fmt, 5)
    y = propagate(
        wave, transmit(wave, bits), 8, 25, start=200, delay=[0, 40], user_power_db=[0, -6]
    )
    block = jedadmm.ofdm_receiver(wave.fmt, 8, "bits")
    found = marks(Chain(np.ascontiguousarray(y.T), block, dtype=np.uint8).run())
    assert [mark["reliable"] for mark in found] == [[True, False]] * 5
    assert all(mark["user_snr_db"][0] > 20 > 8 > mark["user_snr_db"][1] for mark in found)
    said = "".join(capfd.readouterr())
    assert said.count("is unreliable") == 1
    assert "user 1 is unreliable in frame 0: it arrives early or late" in said


def test_decode_reports_each_user_and_the_interference(tmp_path):
    def command(line):
        arguments = [sys.executable, "-m", "jedadmm", *line.split(), "-q"]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)

    command("simulate a -K 2 -N 8 --frames 4 --snr-db 20 --user-power-db 0 -35 --interferers 10")
    done = command("decode a")
    with (tmp_path / "a-decoded" / "report.jsonl").open() as report:
        _, *frames = map(json.loads, report)
    assert [frame["reliable"] for frame in frames] == [[True, False]] * 4
    assert all(20 < frame["inr_db"] < 33 for frame in frames)
    assert all(frame["user_snr_db"][0] > 18 > 5 > frame["user_snr_db"][1] for frame in frames)
    assert "user 1 is unreliable in frame 0: it is silent or very weak" in done.stderr
    assert "4 with an unreliable user" in done.stdout
