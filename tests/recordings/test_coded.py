"""Coded recordings, further constellations, and torch."""

from pathlib import Path

import numpy as np
import pytest
from pdu_links import coded_format, random_pdus, transmit
from recorded import assert_decoded, metadata, report, samples, save

CODED = ["rec", "--overwrite", "-K", 2, "-N", 4, "--frames", 6, "--snr-db", 15]


@pytest.mark.parametrize(
    "flags",
    [
        ["--code-rate", "1/2"],
        ["--code-rate", 0.75, "--subcarriers", 48, "--data-len", 8, "--snr-db", 20],
        ["--code-rate", "1/3", "--waveform", "symbols", "--data-len", 100, "--datatype", "ci16_le"],
    ],
)
def test_payloads_and_pdus_come_back_with_no_flags(cli, flags):
    cli("simulate", *CODED, *flags)
    assert "12 packets passed and 0 failed" in cli("decode", "rec", "-o", "out")
    for name in ("user0.payload", "user1.payload", "user0.pdus", "user1.pdus"):
        assert Path("out", name).read_bytes() == Path("rec-sent", name).read_bytes()
    assert Path("out/user1.payload").stat().st_size >= 6 * 4
    assert [frame["crc_ok"] for frame in report()[1:]] == [[True, True]] * 6


def test_a_lost_frame_leaves_zeros_in_the_payload_and_a_count(cli):
    cli("simulate", *CODED, "--code-rate", "1/2", "--waveform", "symbols")
    y = samples()
    y[514:1028] = 0
    save("hit", y)
    assert "10 PDUs arrived and 2 were lost" in cli("decode", "hit", "-o", "out")
    for kind, length in (("payload", 60), ("pdus", 44)):
        sent = Path(f"rec-sent/user0.{kind}").read_bytes()
        hole = bytes(length * (kind == "payload"))
        assert Path(f"out/user0.{kind}").read_bytes() == sent[:length] + hole + sent[2 * length :]


def test_the_pdus_of_a_transmitter_block_are_rejoined(cli):
    sent = random_pdus(1, 150, 3)
    transmit("single-carrier", coded_format("single-carrier", 1), sent)[0].tofile("air.bin")
    cli("decode", "air.bin", "-K", 1, "--code-rate", "1/2", "-o", "out")
    assert Path("out/user0.pdus").read_bytes() == b"".join(sent)
    assert report()[4]["pdus"] == [{"user": 0, "sequence": 1, "length": 150, "first_frame": 1}]


def test_the_wrong_rate_and_a_newer_packet_are_named(cli):
    cli("simulate", *CODED, "--code-rate", "1/2")
    assert metadata()["global"]["jedadmm:packet_version"] == 1
    assert "no packet passed" in cli("decode", "rec", "--code-rate", "2/3")
    save("new", samples(), jedadmm__packet_version=2)
    assert "upgrade" in cli("decode", "new", status=2)


@pytest.mark.parametrize("rate", ["half", "1/0", "1/4", "nan", "1/2/3"])
def test_a_bad_rate_is_refused(cli, rate):
    said = cli("simulate", "new", "--code-rate", rate, status=2)
    assert "code_rate" in said.replace("-", "_")


@pytest.mark.parametrize("modulation", ["bpsk", "256qam"])
def test_the_smallest_and_largest_constellations(cli, modulation):
    cli("simulate", *CODED, "--modulation", modulation, "--snr-db", 45, "--data-len", 100)
    cli("decode", "rec", "-o", "out")
    assert_decoded()
    assert np.fromfile("out/user0.bits", np.uint8).any()


def test_torch_needs_no_further_flags(cli):
    cli("decode", "rec", "-o", "out", "--algorithm", "jed-u-admm", "--backend", "torch")
    assert_decoded()
