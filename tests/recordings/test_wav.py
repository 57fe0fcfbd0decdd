"""Recordings in WAV files, and the names of sample types."""

import struct
import wave
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
from recorded import FORMAT, assert_decoded, read, report, samples, save

from jedadmm._recordings.datatypes import Datatype

PARTS = np.random.default_rng(0).integers(-128, 128, (50, 6)) / 128
Y = PARTS.view(complex)


def encoded(parts, kind, order="<"):
    if kind in ("f4", "f8"):
        return parts.astype(order + kind).tobytes()
    if kind == "u1":
        return (parts * 128 + 128).astype("u1").tobytes()
    wide = (parts * 2**31).astype(f"{order}i4").reshape(-1, 1).view("u1")
    size = int(kind[1])
    return (wide[:, :size] if order == ">" else wide[:, 4 - size :]).tobytes()


def wav(parts, kind, form="RIFF", extensible=False, claimed=None, after=b""):
    order = ">" if form == "RIFX" else "<"

    def chunk(name, data, size=None):
        size = len(data) if size is None else size
        return name + struct.pack(f"{order}I", size) + data + bytes(len(data) % 2)

    data, size, tag = encoded(parts, kind, order), int(kind[1]), 3 if kind[0] == "f" else 1
    row = size * parts.shape[1]
    fields = 0xFFFE if extensible else tag, parts.shape[1], 250_000, 250_000 * row, row, 8 * size
    description = struct.pack(f"{order}HHIIHH", *fields)
    if extensible:
        description += struct.pack(f"{order}HHIIHH", 22, 8 * size, 0, tag, 0, 16)
        description += bytes.fromhex("800000aa00389b71")
    body = b"WAVE"
    if form == "RF64":
        body += chunk(b"ds64", struct.pack("<QQQI", 0, len(data), len(parts), 0))
        claimed = 0xFFFFFFFF
    body += chunk(b"auxi", b"odd") + chunk(b"fmt ", description) + chunk(b"data", data, claimed)
    return chunk(form.encode(), body + (chunk(b"LIST", after) if after else b""))


@pytest.mark.parametrize("kind", ["u1", "i2", "i3", "i4", "f4", "f8"])
@pytest.mark.parametrize("form", ["RIFF", "RIFX", "RF64"])
@pytest.mark.parametrize("extensible", [False, True])
def test_every_form_gives_the_same_samples(tmp_path, caplog, kind, form, extensible):
    (tmp_path / "y").write_bytes(wav(PARTS, kind, form, extensible, after=b"INFO" * 20))
    np.testing.assert_array_equal(read(tmp_path / "y"), Y)
    assert not caplog.text


def test_files_of_other_writers_decode(cli):
    parts = samples().view(np.float32) / 4
    scipy.io.wavfile.write("all.wav", 48_000, parts)
    assert "WARNING" not in cli("decode", "all.wav", *FORMAT, "--interleaved", "-N", 4, "-o", "out")
    assert_decoded()
    assert report()[0]["sample_rate"] == 48_000
    for antenna in range(4):
        with wave.open(f"a{antenna}.wav", "wb") as file:
            file.setparams((2, 3, 96_000, 0, "NONE", ""))
            file.writeframes(encoded(parts[:, 2 * antenna : 2 * antenna + 2], "i3"))
    cli("decode", *sorted(Path().glob("a?.wav")), *FORMAT, "-o", "each")
    assert_decoded("each")


@pytest.mark.parametrize("claimed", [0, 120, 0xFFFFFFFF])
def test_a_file_that_was_not_closed_is_read_to_its_end(tmp_path, claimed):
    (tmp_path / "y").write_bytes(wav(PARTS, "i2", claimed=claimed))
    np.testing.assert_array_equal(read(tmp_path / "y"), Y)


def test_a_cut_off_file(tmp_path, caplog):
    (tmp_path / "y").write_bytes(wav(PARTS, "i3")[:-20])
    np.testing.assert_array_equal(read(tmp_path / "y"), Y[:-2])
    assert "cut off: it has 48 of 50 samples" in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (wav(PARTS[:, :1], "i2"), "real-valued"),
        (wav(PARTS, "u1").replace(b"\x01\x00\x06\x00", b"\x07\x00\x06\x00", 1), "WAV format 7"),
        (wav(PARTS, "i2")[:40], "cut off"),
        (b"RIF", "does not begin as .wav does"),
    ],
    ids=["mono", "mu-law", "header", "magic"],
)
def test_what_is_no_iq_is_refused(cli, data, cause):
    Path("y.wav").write_bytes(data)
    assert cause in cli("decode", "y.wav", *FORMAT, status=2)


@pytest.mark.parametrize(
    ("name", "in_sigmf"),
    [
        ("sc16", "ci16_le"),
        ("SC8", "ci8"),
        ("fc32", "cf32_le"),
        ("fc64", "cf64_le"),
        ("cs16", "ci16_le"),
        ("sc16_be", "ci16_be"),
        ("complex64", "cf32_le"),
    ],
)
def test_other_names_of_types(name, in_sigmf):
    assert Datatype(name, "").name == in_sigmf


def test_other_names_serve_wherever_a_type_is_named(cli):
    save("named", (samples().view(np.float32) * 3000).astype("<i2"), core__datatype="sc16")
    cli("decode", "named", "--datatype", "sc16", "--interleaved", "-N", 4, "-o", "out")
    assert_decoded()
    cli("simulate", "small", *FORMAT, "-N", 4, "--frames", 1, "--datatype", "sc8")
    assert '"ci8"' in Path("small.sigmf-meta").read_text()
