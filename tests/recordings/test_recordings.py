"""`jedadmm simulate` and `jedadmm decode`."""

import json
import subprocess
import sys
import tarfile
import tracemalloc
import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from radio_links import noise
from recorded import (
    FORMAT,
    FRAME_BITS,
    assert_decoded,
    metadata,
    report,
    samples,
    save,
    save_collection,
    save_raw,
)

from jedadmm._recordings import recording


@pytest.mark.parametrize(
    "options",
    [
        ["--samples-per-symbol", 3, "--rolloff", 0.5, "--modulation", "16qam", "--gap", 333],
        ["--subcarriers", 20, "--fft-len", 32, "--cp-len", 8, "--taps", 1, 0.5, "--delay", 0, 3],
        ["--waveform", "symbols", "--pilots", "diagonal", "--pilot-len", 4],
        ["--waveform", "symbols", "--subcarriers", 3],
        ["--pilots", "pilots.npy", "--datatype", "ci16_be"],
        ["--datatype", "cu8"],
    ],
)
@pytest.mark.parametrize("name", ["é 1.5 x", "é 1.5 x.sigmf"])
def test_a_simulation_validates_and_decodes_with_no_flags(cli, options, name):
    np.save("pilots.npy", [[1, 1j, 1], [1, -1j, -1]])
    cli("simulate", name, *FORMAT, "-N", 6, "--frames", 3, "--snr-db", 30, *options)
    path = name if name.endswith(".sigmf") else f"{name}.sigmf-meta"
    sigmf.fromfile(path).validate()
    said = cli("decode", path)
    assert "100%" in said
    assert "WARNING" not in said
    assert_decoded("é 1.5 x-decoded", "é 1.5 x-sent")


def test_version_1_of_the_metadata_and_of_the_report(cli):
    Path("rec.sigmf-meta").write_text("""{"global": {
        "core:datatype": "cf32_le", "core:num_channels": 4, "core:version": "1.2.6",
        "core:extensions": [{"name": "jedadmm", "version": "1.0.0", "optional": true}],
        "core:sample_rate": 1e6, "jedadmm:version": 1, "jedadmm:antennas": 4,
        "jedadmm:format": {"users": 2, "data_len": 100, "modulation": "qpsk", "pilots": "dft",
                           "pilot_len": 2, "subcarriers": null},
        "jedadmm:waveform": {"name": "single-carrier", "samples_per_symbol": 2, "rolloff": 0.35}
    }, "captures": [], "annotations": []}""")
    cli("decode", "rec", "-o", "out", "--llr")
    assert_decoded()
    llr = np.fromfile("out/user1.llr", np.float32)
    np.testing.assert_array_equal(llr > 0, np.fromfile("out/user1.bits", np.uint8))
    header, first, *others = report()
    assert set(header) >= {"format", "waveform", "antennas", "sample_rate", "algorithm"}
    assert (header["jedadmm_report"], len(others)) == (1, 7)
    assert first == {
        "frame": 0,
        "lost": False,
        "valid": True,
        "reliable": [True, True],
        "active": [True, True],
        "user_snr_db": pytest.approx([28, 28], abs=4),  # 25 dB, shared by 2, on 4 antennas
        "inr_db": -30,
        "sample": pytest.approx(56.3, abs=0.1),
        "time": [0, pytest.approx(56.3e-6, abs=1e-7)],
        "carrier_offset": pytest.approx(0.005, abs=2e-5),
        "clock_error_ppm": pytest.approx(20, abs=60),
        "snr_db": pytest.approx(25, abs=4),
        "noise_var": pytest.approx(10**-2.5, rel=0.3),
        "expected_ber": pytest.approx(0, abs=1e-4),
        "frequency_offset": pytest.approx([0, 0], abs=2e-4),
    }


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale", "zero"),
    [
        ("cf32_be", ">f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci16_le", "<i2", 3000, 0),
        ("ci16_be", ">i2", 3000, 0),
        ("ci8", "i1", 30, 0),
        ("cu8", "u1", 30, 128),
    ],
)
def test_each_data_type_as_sigmf_and_raw(cli, datatype, dtype, scale, zero):
    parts = samples().view(np.float32) * scale + zero
    save("typed", (np.rint(parts) if scale > 1 else parts).astype(dtype), core__datatype=datatype)
    ours = recording.Datatype(datatype, "").decode(Path("typed.sigmf-data").read_bytes(), 4)
    np.testing.assert_allclose(ours, sigmf.fromfile("typed").read_samples(), rtol=1e-6)
    cli("decode", "typed.sigmf-data", "-o", "out")
    assert_decoded()
    Path("typed.sigmf-data").rename("raw")
    cli("decode", "raw", "--interleaved", "-N", 4, "--datatype", datatype, *FORMAT)
    assert_decoded("raw-decoded")


def test_raw_files_one_for_each_antenna(cli):
    cli("decode", *save_raw(), *FORMAT, "-o", "out")
    assert_decoded()


def test_a_collection_and_its_recordings_by_name(cli):
    save_collection()
    cli("decode", "all.sigmf-collection")
    assert_decoded("all-decoded")
    cli("decode", *sorted(Path().glob("ch*")), "-o", "out")
    assert_decoded()


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package(cli, suffix):
    sigmf.fromfile("rec").tofile(f"packed{suffix}")
    assert "WARNING" not in cli("decode", f"packed{suffix}")
    assert_decoded("packed-decoded")


def test_a_collection_in_an_archive(cli):
    save_collection()
    with zipfile.ZipFile("both.sigmf.zip", "w") as archive:
        archive.write("all.sigmf-collection")
        for file in Path().glob("ch*"):
            archive.write(file, f"{file.stem}/{file.name}")
    cli("decode", "both.sigmf.zip", "-o", "out")
    assert_decoded()


def test_a_dataset_with_headers_and_a_trailer(cli):
    document, y = metadata(core__dataset="odd.dat", core__trailing_bytes=5), samples()
    document["captures"] = [
        {"core:sample_start": 0, "core:header_bytes": 13},
        {"core:sample_start": 700, "core:header_bytes": 3},
    ]
    Path("odd.sigmf-meta").write_text(json.dumps(document))
    Path("odd.dat").write_bytes(
        b"h" * 13 + y[:700].tobytes() + b"mid" + y[700:].tobytes() + b"t" * 5
    )
    assert "WARNING" not in cli("decode", "odd", "-o", "out")
    assert_decoded()


def test_what_does_not_stand_in_the_way_of_the_samples(cli):
    extensions = [{"name": "jedadmm", "optional": False}, {"name": "other", "optional": True}]
    document = metadata(
        core__dataset="rec.sigmf-data", core__metadata_only=True, core__extensions=extensions
    )
    Path("other.sigmf-meta").write_text(json.dumps(document))
    assert "WARNING" not in cli("decode", "other", "-o", "out")
    assert_decoded()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_as_windows_saves_it(cli, encoding):
    save_collection()
    for file in [*Path().glob("ch*-meta"), Path("all.sigmf-collection")]:
        text = json.dumps(json.loads(file.read_text()), indent=2).replace("Simulated", "Simulé")
        text = text.replace('"users": 2', '"users": 2.0').replace('"qpsk"', '"QPSK "')
        file.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert "WARNING" not in cli("decode", "all", "-o", "out")
    assert_decoded()


@pytest.mark.parametrize(("name", "encoding"), [("été", "cp1252"), ("表", "cp932")])
def test_a_name_in_a_legacy_code_page_gets_its_cause(cli, name, encoding):
    save(name, samples())
    text = json.dumps({"collection": {"core:streams": [{"name": name}]}}, ensure_ascii=False)
    Path("c.sigmf-collection").write_bytes(text.encode(encoding))
    assert "save it as UTF-8" in cli("decode", "c", status=2)


def test_accents_that_another_system_respelled(cli):
    save(unicodedata.normalize("NFD", "été"), samples())
    collection = {"collection": {"core:streams": [["été", "hash"]]}}
    Path("c.sigmf-collection").write_text(json.dumps(collection))
    cli("decode", "c", "-o", "out")
    assert_decoded()


@pytest.mark.parametrize("size", [64_000, 64_005])
def test_a_cut_off_recording_gives_its_complete_frames(cli, size):
    Path("rec.sigmf-data").write_bytes(samples().tobytes()[:size])
    assert "is cut off: it has 2,000 of" in cli("decode", "rec", "-o", "out")
    assert_decoded(frames=3)


def test_one_short_raw_file(cli):
    files = save_raw()
    files[2].write_bytes(files[2].read_bytes()[:16_003])
    assert "antenna 2.bin is cut off" in cli("decode", *files, *FORMAT, "-o", "out")
    assert_decoded(frames=3)


@pytest.mark.parametrize(("mode", "suffix"), [("w", ".sigmf"), ("w:gz", ".sigmf.gz")])
def test_a_cut_off_archive(cli, mode, suffix):
    with tarfile.open(f"cut{suffix}", mode) as archive:
        archive.add("rec.sigmf-meta")
        archive.add("rec.sigmf-data")
    path = Path(f"cut{suffix}")
    path.write_bytes(path.read_bytes()[:70_000])
    assert "cut off" in cli("decode", path, "-o", "out")
    assert_decoded(frames=len(report()) - 1)
    assert len(report()) - 1 in (3, 4)


def test_changed_samples_are_noticed_and_lost_frames_marked(cli):
    y = samples()
    y[1200:2000] = 0
    y.tofile("rec.sigmf-data")
    said = cli("decode", "rec", "-o", "out")
    assert "checksum" in said
    assert "2 lost" in said
    users = {"reliable": [False, False], "active": [False, False], "user_snr_db": [None, None]}
    assert report()[3:5] == [{"frame": n, "lost": True, "valid": False, **users} for n in (2, 3)]
    assert Path("out/user0.bits").stat().st_size == 8 * FRAME_BITS


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"core__num_channels": 2}, "wrong channel count: the recording has 2"),
        ({"core__num_channels": 2, "jedadmm__antennas": None}, "when read as 4"),
        ({"core__num_channels": None, "jedadmm__antennas": None}, "when read as 4"),
        ({"core__num_channels": "4"}, "core:num_channels must be an integer"),
        ({"core__num_channels": 0}, "core:num_channels must be"),
        ({"core__datatype": "rf32_le"}, "real-valued"),
        ({"core__datatype": "cf32_be"}, "check the data type"),
        ({"core__datatype": None}, "core:datatype must be"),
        ({"core__metadata_only": True}, "no samples"),
        ({"core__metadata_only": True, "core__dataset": "gone.dat"}, "no samples"),
        ({"core__extensions": [{"name": "other", "optional": False}]}, "extension 'other'"),
        ({"core__dataset": "gone.dat"}, "gone.dat does not exist"),
        ({"jedadmm__version": 2}, "upgrade"),
        ({"jedadmm__format": None}, "give --users"),
        ({"jedadmm__format": {"users": "2"}}, "users must be an integer"),
        ({"jedadmm__format": {"users": 2, "data_len": 200}}, "check --data-len"),
        ({"jedadmm__format": 7}, "jedadmm fields are wrong"),
        ({"jedadmm__waveform": {"name": "fm"}}, "waveform must be one of"),
        ({"jedadmm__waveform": {"samples_per_symbol": 4}}, "no single-carrier preamble"),
    ],
)
def test_wrong_metadata_gets_its_cause_and_leaves_nothing(cli, changes, cause):
    save("bad", samples(), **changes)
    assert cause in cli("decode", "bad", "-o", "new/out", status=2)
    assert not Path("new").exists()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda y: noise(y.shape), "no frame found: no single-carrier preamble"),
        (lambda y: 0 * y, "all zero"),
        (lambda y: y.real.astype(np.complex64), "real-valued"),
        (lambda y: y[:300], "a frame takes"),
        (lambda y: y[:0], "has no samples"),
    ],
)
def test_no_frame_gets_its_cause(cli, make, cause):
    save("bad", make(samples()))
    assert cause in cli("decode", "bad", status=2)


def test_noise_taken_for_symbols_gets_a_warning(cli):
    save("bad", noise((5000, 4)))
    assert "doubtful" in cli("decode", "bad", "--waveform", "symbols")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["decode", "missing"], "missing does not exist"),
        (["decode", "rec-sent"], "is a folder"),
        (["decode", "rec", "-N", 8], "wrong channel count"),
        (["decode", "antenna 0.bin", "antenna 1.bin", "-N", 4, *FORMAT], "wrong channel count"),
        (["decode", "antenna 0.bin", "antenna 0.bin"], "given twice"),
        (["decode", "antenna 0.bin", "rec"], "not SigMF"),
        (["decode", "antenna 0.bin", "--datatype", "ri16_le"], "real-valued"),
        (["decode", "antenna 0.bin", "--interleaved"], "--antennas"),
        (["decode", "rec", "--datatype", "ci8"], "for raw files"),
        (["decode", "rec", "--fft-len", 64], "fft_len does not apply"),
        (["decode", "rec", "-o", "antenna 0.bin"], "is a file"),
        (["decode", "junk.sigmf-meta"], "not valid JSON"),
        (["decode", "junk.sigmf"], "not a readable SigMF archive"),
        (["simulate", "x", "--frames", 0], "--frames"),
        (["simulate", "x", "--datatype", "rf32_le"], "real-valued"),
        (["simulate", "x", "--waveform", "ofdm"], "subcarriers"),
        (["simulate", "x", "--waveform", "symbols", "--gap", 5], "need a waveform"),
        (["simulate", "x.sigmf.zip"], "must be NAME"),
    ],
)
def test_wrong_arguments_get_their_cause(cli, arguments, cause):
    save_raw()
    for junk in "junk.sigmf-meta", "junk.sigmf":
        Path(junk).write_text("{junk")
    before = set(Path().rglob("*"))
    assert cause in cli(*arguments, status=2)
    assert set(Path().rglob("*")) == before


def test_nothing_is_overwritten_unasked_or_by_a_failure(cli):
    before = Path("rec.sigmf-data").read_bytes()
    assert "--overwrite" in cli("simulate", "rec", status=2)
    assert Path("rec.sigmf-data").read_bytes() == before
    cli("decode", "rec", "-o", "out", "--llr")
    Path("out/user0.bits").write_text("mine")
    assert "--overwrite" in cli("decode", "rec", "-o", "out", status=2)
    cli("decode", "rec", "-o", "out", "--overwrite", "--data-len", 300, status=2)
    assert Path("out/user0.bits").read_text() == "mine"
    cli("decode", "rec", "-o", "out", "--overwrite")
    assert_decoded()
    assert not list(Path("out").glob("*.llr"))


def test_decoding_holds_only_a_piece_of_the_recording(cli, monkeypatch):
    monkeypatch.setattr(recording, "_PIECE_VALUES", 1 << 14)
    rough = "--frequency-offset", 0.005, "--delay", 40.3, "--clock-error-ppm", 20
    cli("simulate", "long", *FORMAT, "-N", 4, "--frames", 8 * 80, "--snr-db", 25, *rough)
    tracemalloc.start()
    cli("decode", "long", "--algorithm", "lmmse")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(report("long-decoded")) == 1 + 8 * 80
    assert peak < Path("long.sigmf-data").stat().st_size / 2


def test_neither_command_imports_gnu_radio(tmp_path):
    script = """if True:
        import sys
        sys.modules["gnuradio"] = sys.modules["pmt"] = None
        from jedadmm._cli import main
        sys.exit(main(["simulate", "r", "--frames", "1"]) or main(["decode", "r"]))"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=60)
    assert_decoded(tmp_path / "r-decoded", tmp_path / "r-sent")
