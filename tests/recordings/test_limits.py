"""The work that reading takes, and files that are cut off, vast or deeply nested."""

import gzip
import io
import json
import lzma
import os
import resource
import struct
import sys
import tarfile
import tracemalloc
import zipfile
import zlib
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given, settings
from hypothesis import strategies as st
from radio_links import noise
from recorded import FORMAT, metadata, read

from jedadmm import _memory
from jedadmm._cli import decode
from jedadmm._files import load_array
from jedadmm._recordings import containers
from jedadmm._recordings.opening import open_recording

META = {"global": {"core:datatype": "cf32_le"}}
ZIP_METHODS = {"stored": 0, "deflate": 8, "bzip2": 12, "lzma": 14}
ARCHIVES = ["tar", "gz", "xz", "bz2", *ZIP_METHODS]


def pack(path, kind, y):
    """An archive with a recording for each antenna."""
    files = {}
    for n, column in enumerate(y.T):
        files[f"a{n:03}/a{n:03}.sigmf-data"] = column.tobytes()
        files[f"a{n:03}/a{n:03}.sigmf-meta"] = json.dumps(META).encode()
    if kind in ZIP_METHODS:
        with zipfile.ZipFile(path, "w", ZIP_METHODS[kind]) as archive:
            for name, data in files.items():
                archive.writestr(name, data)
        return path
    with tarfile.open(path, "w" if kind == "tar" else f"w:{kind}") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return path


def calls_during(action):
    """The name of each function that `action` calls."""
    names = []

    def note(frame, event, argument):
        if event in ("call", "c_call"):
            names.append(argument.__name__ if event == "c_call" else frame.f_code.co_name)

    sys.setprofile(note)
    try:
        action()
    finally:
        sys.setprofile(None)
    return names


@pytest.mark.parametrize("kind", ARCHIVES)
def test_an_archive_is_read_a_few_times_however_many_antennas(tmp_path, monkeypatch, kind):
    y, counts, readinto = noise((1500, 24)).astype(np.complex64), [], containers._Window.readinto

    def counted(window, buffer):
        count = readinto(window, buffer)
        counts.append(count * (isinstance(window._opener, partial)))
        return count

    path = pack(tmp_path / "array", kind, y)
    monkeypatch.setattr(containers._Window, "readinto", counted)
    np.testing.assert_array_equal(read(path), y)
    buffers = 24 * 6 * io.DEFAULT_BUFFER_SIZE  # to look at a zip member's header fills one
    assert y.nbytes / 2 < sum(counts) < 4 * path.stat().st_size + buffers * (kind in ZIP_METHODS)


@pytest.mark.parametrize("kind", ["raw", "gz", "deflate"])
def test_many_antennas_need_few_open_files(tmp_path, kind):
    y = noise((20, 200)).astype(np.complex64)
    paths = [tmp_path / str(n) for n in range(200)] if kind == "raw" else []
    for path, column in zip(paths, y.T, strict=False):
        column.tofile(path)
    paths = paths or [pack(tmp_path / "array", kind, y)]
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 20, limits[1]))
    try:
        found = read(*paths)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    np.testing.assert_array_equal(found, y)


def test_work_is_linear_in_captures(tmp_path):
    def work(count):
        captures = [
            {"core:sample_start": n, "core:header_bytes": 4, "core:global_index": 2 * n}
            for n in range(count)
        ]
        path = tmp_path / "packets.sigmf-meta"
        path.write_text(json.dumps({**META, "captures": captures}))
        packets = np.arange(3 * count, dtype=np.float32).reshape(count, 3)
        packets.tofile(tmp_path / "packets.sigmf-data")
        np.testing.assert_array_equal(read(path).view(np.float32), packets[:, 1:])
        return calls_during(lambda: read(path))

    few, many = work(100), work(1000)
    assert len(many) < 11 * len(few)
    assert many.count("pop") + many.count("insert") < 100  # which move a whole list


@pytest.mark.parametrize("kind", ["gz", "npy", "mat"])
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("jedadmm._recordings.recording._PIECE_VALUES", 1 << 14)
    y, path = np.ones((1 << 19, 4), np.complex64), tmp_path / f"y.{kind}"
    if kind == "gz":
        pack(path, kind, y)
    else:
        np.save(path, y.T.copy()) if kind == "npy" else scipy.io.savemat(path, {"y": y})
    tracemalloc.start()
    length = sum(map(len, open_recording([path]).pieces()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length == len(y)
    assert peak < y.nbytes / 2


def npy(shape, values=512, header=None):
    text = header or repr({"descr": "<c8", "fortran_order": False, "shape": shape})
    return b"\x93NUMPY\x02\x00" + struct.pack("<I", len(text)) + text.encode() + bytes(8 * values)


def tar_header(name, size, kind=tarfile.REGTYPE):
    entry = tarfile.TarInfo(name)
    entry.size, entry.type = size, kind
    return entry.tobuf(tarfile.GNU_FORMAT)


@cache
def zeros(compress):
    """Both gzip and xz may be joined end to end."""
    return compress(bytes(1 << 22)) * 10


def claiming_zip(name, size):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, npy((size // 32, 4)))
        archive.filelist[0].file_size = size
    return buffer.getvalue()


def claiming_mat(size):
    packed = zlib.compress(struct.pack("<II", 14, size) + bytes(4096))
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed


def empty_hdf5():
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.create_dataset("y", (10**12, 4), np.complex64, chunks=(1024, 4))
    return buffer.getvalue()


def with_field(key, text):
    document = metadata(core__dataset="rec.sigmf-data", **{key: "@"})
    return json.dumps(document).replace('"@"', text).encode()


BAD_FILES = {
    "cut.npy": (lambda: npy((10**12, 4), 40), "cut off"),
    "wide.npy": (lambda: npy((10**6, 10**6 + 1)), "1,000,000 antennas"),
    "negative.npy": (lambda: npy((-1, 4)), "impossible shape"),
    "deep.npy": (lambda: npy((), header="(" * 4000 + ")" * 4000), "header is damaged"),
    "header.npy": (lambda: b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "4,294,967,295 bytes"),
    "bomb.npz": (lambda: claiming_zip("y.npy", 1 << 40), "would unpack to"),
    "bomb.mat": (lambda: claiming_mat(0xF0000000), "would unpack to"),
    "empty.h5": (empty_hdf5, "would unpack to"),
    "cut.h5": (lambda: empty_hdf5()[:900], "cut off"),
    "octave.mat": (lambda: b"# Created by Octave 8\n", "-v7"),
    "raw.gz": (lambda: gzip.compress(bytes(9000)), "unpack it first"),
    "bomb.sigmf.gz": (
        lambda: gzip.compress(tar_header("a.sigmf-data", 1 << 40)) + zeros(gzip.compress),
        "would unpack to",
    ),
    "bomb.sigmf.xz": (
        lambda: lzma.compress(tar_header("a.sigmf-data", 1 << 40)) + zeros(lzma.compress),
        "would unpack to",
    ),
    "meta.sigmf.gz": (lambda: gzip.compress(tar_header("a.sigmf-meta", 1 << 33)), "of metadata"),
    "meta.sigmf.zip": (lambda: claiming_zip("a.sigmf-meta", 1 << 29), "268,435,456 bytes"),
    "name.sigmf": (lambda: tar_header("a", 1 << 33, tarfile.GNUTYPE_LONGNAME), "header claims"),
    "deep.sigmf": (lambda: tar_header("a", 0, tarfile.XHDTYPE) * 2000, "not a readable"),
    "many.sigmf": (lambda: tar_header("a", 0) * 17_000, "16,384 files"),
    "deep.sigmf-meta": (lambda: with_field("core__x", "[" * 200 + "]" * 200), "levels deep"),
    "deeper.sigmf-meta": (lambda: b"[" * 10**5, "levels deep"),
    "wide.sigmf-meta": (lambda: b"[" + b"[]," * 5_000_000, "8,388,608 values"),
    "rate.sigmf-meta": (lambda: with_field("core__sample_rate", "9" * 5000), "must be finite"),
    "hertz.sigmf-meta": (lambda: with_field("core__sample_rate", "-1"), " Hz"),
    "channels.sigmf-meta": (lambda: with_field("core__num_channels", "1e15"), "and 1024"),
    "long.sigmf-meta": (lambda: with_field("core__num_channels", f'"{"x" * 10**5}"'), "integer"),
    "many.sigmf-collection": (
        lambda: json.dumps({"collection": {"core:streams": [["rec", ""]] * 2000}}).encode(),
        "number of core:streams",
    ),
}


@pytest.mark.parametrize("name", BAD_FILES)
@pytest.mark.usefixtures("small_computer")
def test_a_bad_file_gets_one_line(cli, name):
    make, cause = BAD_FILES[name]
    Path(name).write_bytes(make())
    (line,) = cli("decode", name, *FORMAT, status=2).splitlines()
    assert cause in line
    assert len(line) < 1100


@cache
def small_files(folder):
    y = noise((30, 3)).astype(np.complex64)
    np.save(folder / "y.npy", y.T.copy())
    np.savez(folder / "y.npz", y=y, fs=1e6)
    np.savez_compressed(folder / "z.npz", y=y.T.copy(), fs=1e6)
    scipy.io.savemat(folder / "y.mat", {"y": y, "fs": 1e6})
    scipy.io.savemat(folder / "z.mat", {"y": y, "fs": 1e6}, do_compression=True)
    scipy.io.wavfile.write(folder / "y.wav", 8000, y.view(np.float32))
    for kind in ARCHIVES[1:]:
        pack(folder / f"y.{kind}", kind, y)
    return [path.read_bytes() for path in sorted(folder.glob("[yz].*"))]


@settings(max_examples=200)
@given(data=st.data())
def test_damage_is_never_worse_than_an_error(tmp_path_factory, data):
    folder = tmp_path_factory.getbasetemp()
    files = small_files(folder)
    contents = bytearray(files[data.draw(st.integers(0, len(files) - 1))])
    place = st.integers(0, len(contents) - 1)
    for position in data.draw(st.lists(place, max_size=3)):
        contents[position] ^= data.draw(st.sampled_from([1, 0x10, 0x80, 0xFF]))
    (folder / "damaged").write_bytes(contents[: data.draw(st.none() | place)])
    with suppress(ValueError, OSError):
        assert read(folder / "damaged").size <= max(len(contents), 90)


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (npy((10**6, 64, 64)), "cut off, with 4,096 of 32,768,000,000 bytes"),
        (npy((2, 2))[:20], "cut off in its header"),
        (npy((), header="{'descr': '<U9', 'fortran_order': False, 'shape': ()}"), "not numbers"),
        (npy((), header="-" * 9000 + "1"), "header is damaged"),
        (b"", "empty"),
    ],
    ids=["cut", "header", "text", "deep", "empty"],
)
def test_an_array_for_a_flag_is_checked_before_it_is_read(tmp_path, contents, cause):
    (tmp_path / "h.npy").write_bytes(contents)
    with pytest.raises(ValueError, match=cause):
        load_array("channel", tmp_path / "h.npy")


@pytest.mark.usefixtures("small_computer")
def test_an_array_for_a_flag_has_a_limit(tmp_path):
    path, h = tmp_path / "h.npy", np.asfortranarray(noise((3, 4, 5)).astype(">c16"))
    np.save(path, h)
    np.testing.assert_array_equal(load_array("channel", path), h)
    path.write_bytes(npy((1 << 27,)))
    os.truncate(path, 1 << 31)
    with pytest.raises(ValueError, match="134,217,728 values"):
        load_array("channel", path)


def test_limits_grow_with_memory(tmp_path, monkeypatch):
    np.save(tmp_path / "h.npy", np.ones(30))
    monkeypatch.setattr("jedadmm._files.MAX_ARRAY_VALUES", 10)
    monkeypatch.setattr(_memory, "usable_bytes", lambda: 12 << 30)
    assert load_array("channel", tmp_path / "h.npy").size == 30
    monkeypatch.setattr(_memory, "usable_bytes", lambda: 11 << 30)
    with pytest.raises(ValueError, match="limits them to 20"):
        load_array("channel", tmp_path / "h.npy")


def test_a_cap_on_the_process_counts_as_its_memory(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (12345, -1))
    assert (_memory.usable_bytes(), _memory.scaled(7)) == (12345, 7)


@pytest.mark.parametrize("kind", [MemoryError, RecursionError, OverflowError])
def test_the_last_resort_is_one_line(cli, monkeypatch, kind):
    def fail(arguments):
        raise kind("first\nsecond")

    monkeypatch.setattr(decode, "run", fail)
    assert cli("decode", "rec", status=2).endswith("(first second)\n")
