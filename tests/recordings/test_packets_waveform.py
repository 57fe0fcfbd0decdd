"""`simulate` and `decode` with the packets waveform."""

import json
from pathlib import Path

import numpy as np
import pytest
from recorded import metadata, report, samples, save

from jedadmm import PacketFormat

SCENE = ["rec", "--overwrite", "--waveform", "packets", "-N", 4, "--senders", 3, "--packets", 9]


def payloads(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.pdus")}


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--load", 0.7, "--payload-len", 33, "--datatype", "ci8", "--spread-db", 6],
        ["--modulation", "16qam", "--code-rate", "2/3", "--samples-per-symbol", 4, "--snr-db", 28],
        ["--interferers", "15", "10:tone", "--echo-symbols", 1, "--max-offset", 0.01, "-N", 6],
    ],
)
def test_packets_come_back_with_no_flags(cli, flags):
    cli("simulate", *SCENE, *flags)
    assert "9 packets from 3 senders" in cli("decode", "rec", "-o", "out")
    assert payloads("out") == payloads("rec-sent")
    found = {(line["sender"], line["position"]): line for line in report()[1:]}
    for sent in map(json.loads, Path("rec-sent/report.jsonl").read_text().splitlines()[1:]):
        line = found[sent["sender"], sent["position"]]
        assert line["sample"] == pytest.approx(sent["sample"], abs=3)
        assert line["frequency_offset"] == pytest.approx(sent["frequency_offset"], abs=1e-4)
        assert sum(line["time"]) == pytest.approx(line["sample"] / 1e6)


def test_each_burst_draws_one_of_the_payload_lengths(cli):
    cli("simulate", *SCENE, "--packets", 18, "--payload-len", "5-6", 300)
    cli("decode", "rec", "-o", "out")
    assert payloads("out") == payloads("rec-sent")
    assert {line["length"] for line in report()[1:]} == {5, 6, 300}


def test_another_file_needs_only_the_waveform(cli):
    formats = PacketFormat("bpsk", 1 / 3), PacketFormat("64qam", 3 / 4)
    bursts = [fmt.modulate(b"sender %d" % n, 200 + n) for n, fmt in enumerate(formats)]
    np.concatenate(bursts).tofile("air.bin")
    assert "--waveform packets" in cli("decode", "air.bin", status=2)
    cli("decode", "air.bin", "--waveform", "packets", "-o", "out")
    assert payloads("out") == {"sender200.pdus": b"sender 0", "sender201.pdus": b"sender 1"}
    assert [line["modulation"] for line in report()[1:]] == ["bpsk", "64qam"]
    wrong = ["--waveform", "packets", "--samples-per-symbol", 8, "-o", "none"]
    assert "--samples-per-symbol" in cli("decode", "air.bin", *wrong, status=2)
    assert not Path("none").exists()


def test_lost_samples_cost_one_packet_and_are_counted(cli):
    y = np.concatenate([PacketFormat().modulate(bytes([n]) * 100, 1) for n in range(3)])
    np.delete(y, slice(3000, 3500)).tofile("gap.sigmf-data")
    captures = [(0, 0), (3000, 3500)]
    document = {
        "global": {"core:datatype": "cf32_le"},
        "captures": [{"core:sample_start": n, "core:global_index": index} for n, index in captures],
    }
    Path("gap.sigmf-meta").write_text(json.dumps(document))
    cli("decode", "gap", "--waveform", "packets", "-o", "out")
    assert [line["sample"] for line in report()[1:]] == [0, 4400]


def test_what_is_stored_has_a_version_that_readers_of_frames_refuse(cli):
    cli("simulate", *SCENE)
    assert metadata()["global"]["jedadmm:version"] == 2
    for newer in ({"jedadmm__version": 3}, {"jedadmm__burst_version": 2}):
        save("new", samples(), **newer)
        assert "upgrade" in cli("decode", "new", status=2)


def test_overwriting_leaves_no_earlier_sender(cli):
    cli("simulate", *SCENE)
    cli("decode", "rec", "-o", "out")
    cli("simulate", "two.sigmf", *SCENE[1:], "--senders", 2)
    assert "exists" in cli("decode", "two.sigmf", "-o", "out", status=2)
    cli("decode", "two.sigmf", "-o", "out", "--overwrite")
    assert payloads("out") == payloads("two-sent")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--senders", 257], "senders"),
        (["--packets", 0], "--packets"),
        (["--packets", 10**12], "GB"),
        (["--payload-len", 5000], "length"),
        (["--payload-len", "1-999999999"], "length"),
        (["--payload-len", "0-3"], "length"),
        (["--payload-len", "9-3"], "LOW-HIGH"),
        (["--load", 0], "load"),
        (["--data-len", 64], "does not apply"),
        (["--taps", 1, 1], "--echo-symbols"),
        (["--waveform", "single-carrier"], "needs --waveform packets"),
    ],
)
def test_bad_flags_are_named(cli, flags, cause):
    assert cause in cli("simulate", "new", *SCENE[1:], *flags, status=2)
    assert not list(Path().glob("new*"))
