"""Recordings in .npy, .npz and .mat files."""

import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from radio_links import noise
from recorded import FORMAT, assert_decoded, read, report, samples

from jedadmm._recordings import array_layout
from jedadmm._recordings.opening import Options, open_recording


def save_npy(path, y, **_):
    with open(path, "wb") as file:
        np.save(file, y)


def numpy_zip(save):
    def write(path, **arrays):
        with open(path, "wb") as file:
            save(file, **arrays)

    return write


def save_73(path, **arrays):
    """As MATLAB does: after a header of its own, transposed, in compressed chunks."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            if np.iscomplexobj(array):
                part = array.real.dtype
                array = np.ascontiguousarray(array).view([("real", part), ("imag", part)])
            file.create_dataset(name, data=array, compression="gzip")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update({f"run/{name}": array for name, array in arrays.items()})


WRITERS = {
    "npy": save_npy,
    "npz": numpy_zip(np.savez),
    "compressed npz": numpy_zip(np.savez_compressed),
    "v6": lambda path, **arrays: scipy.io.savemat(path, arrays, appendmat=False),
    "v7": lambda path, **arrays: scipy.io.savemat(path, arrays, False, do_compression=True),
    "v7.3": save_73,
    "hdf5": save_hdf5,
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("transposed", [False, True])
def test_each_kind_decodes_whatever_its_name(cli, kind, transposed):
    y = samples().T.copy() if transposed else samples()
    WRITERS[kind]("capture.dat", fs=2e6, y=y, gain=30, t=np.arange(len(samples())))
    agreeing = ["--interleaved", "-N", 4, "--datatype", "fc32"] if transposed else []
    assert "WARNING" not in cli("decode", "capture.dat", *FORMAT, *agreeing, "-o", "out")
    assert_decoded()
    header, first, *_ = report()
    assert header["sample_rate"] == (None if kind == "npy" else 2e6)
    assert first.get("time") == (None if kind == "npy" else [0, pytest.approx(28.15e-6, abs=1e-7)])


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_for_each_antenna(cli, kind):
    for antenna, column in enumerate(samples().T):
        WRITERS[kind](f"a{antenna}", y=column)
    np.testing.assert_array_equal(read(*sorted(Path().glob("a?")), antennas=4), samples())


@pytest.mark.parametrize("kind", WRITERS)
@given(
    axes=st.permutations([0, 1, 2]),
    order=st.sampled_from("CF"),
    part=st.sampled_from(["<f4", ">f4", "<f8", "<i2", ">i2", "i1", "<i4", "<i8"]),
    antennas=st.sampled_from([1, 3, 5]),
    length=st.integers(6, 90),
    as_complex=st.booleans(),
)
def test_any_layout_gives_the_same_samples(
    tmp_path_factory, kind, axes, order, part, antennas, length, as_complex
):
    parts = np.random.default_rng(length).integers(-100, 100, (length, antennas, 2))
    y = parts @ [1, 1j]
    if as_complex and "f" in part:
        stored = y.astype(f"{part[0]}c{2 * int(part[2])}")
        stored = stored.T if axes[0] else stored
    else:
        stored = parts.astype(part).transpose(axes)
    path = tmp_path_factory.getbasetemp() / "layout"
    WRITERS[kind](path, y=np.array(stored, order=order))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(array_layout, "_BLOCK_VALUES", 1)
        patch.setattr(array_layout, "_LEAST_BLOCK", 16)
        found = read(path)
    full_scale = 2 ** (8 * int(part[-1]) - 1) if "i" in part and part != "<i8" else 1
    np.testing.assert_array_equal(found * full_scale, y)


Y = noise((40, 3)).astype(np.complex64)
PARTS = Y.view(np.float32)


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (Y.ravel(), {"interleaved": True, "antennas": 3}, Y),
        (PARTS.ravel(), {"interleaved": True, "antennas": 3}, Y),
        (PARTS, {"interleaved": True, "antennas": 3}, Y),
        (PARTS, {"iq_axis": -1}, Y),
        (Y.T.copy().view(np.float32), {"iq_axis": 1}, Y),
        (Y, {"antennas": 40}, Y.T),
        (Y[:3], {"time_axis": 1}, Y[:3].T),
        (Y[None, :, None], {}, Y),
        (PARTS.view([("i", "f4"), ("q", "f4")]), {}, Y),
        (PARTS.view([("im", "f4"), ("re", "f4")]), {}, 1j * Y.conj()),
    ],
)
def test_flags_and_field_names_settle_a_layout(tmp_path, stored, options, expected):
    np.save(tmp_path / "y.npy", stored)
    np.testing.assert_array_equal(read(tmp_path / "y.npy", **options), expected)


@pytest.mark.parametrize(
    ("stored", "flags", "cause"),
    [
        (Y.real, [], "real-valued"),
        (Y.real, ["--interleaved", "-N", 3], "real-valued"),
        (Y.real, ["--iq-axis", 1], "cannot hold pairs"),
        (Y, ["--time-axis", 2], "--time-axis must be"),
        (Y[:3], [], "--time-axis"),
        (Y.reshape(4, 10, 3), [], "save it as (antennas, time)"),
        (Y, ["-N", 4], "wrong channel count"),
        (Y, ["--datatype", "sc16"], "holds cf32_le"),
        (Y[:0], [], "no array of samples"),
        (np.array([Y, None], object), [], "no array of samples"),
    ],
)
def test_what_cannot_be_told_is_refused(cli, stored, flags, cause):
    np.save("y.npy", stored)
    assert cause in cli("decode", "y.npy", *FORMAT, *flags, status=2)


def test_a_guess_between_two_axes_of_two_is_logged(tmp_path, caplog):
    np.save(tmp_path / "y.npy", PARTS.reshape(40, 3, 2)[:, :2])
    np.testing.assert_array_equal(read(tmp_path / "y.npy"), Y[:, :2])
    assert "--iq-axis" in caplog.text


@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3"])
def test_several_arrays(cli, kind, caplog):
    y = samples()
    WRITERS[kind]("both", rx=y, tx=y[:, :2])
    assert "--variable" in cli("decode", "both", *FORMAT, status=2)
    assert "it has rx (" in cli("decode", "both", *FORMAT, "--variable", "y", status=2)
    np.testing.assert_array_equal(read("both", variables=["tx", "rx"]), y[:, [0, 1, 0, 1, 2, 3]])
    WRITERS[kind]("with H", H=y[:4, :2], rx=y)
    np.testing.assert_array_equal(read("with H"), y)
    assert "not H (4, 2)" in caplog.text
    WRITERS[kind]("each", **{f"ant{n + 8}": y[:, n] for n in (3, 1, 0, 2)})
    np.testing.assert_array_equal(read("each"), y)


def test_matlab_stores_whole_numbers_in_a_narrower_type(tmp_path):
    def element(kind, data):
        return np.array([kind, len(data)], ">u4").tobytes() + data + bytes(-len(data) % 8)

    matrix = element(6, np.array([0x806, 0], ">u4").tobytes())  # complex double
    matrix += element(5, np.array([3, 1], ">i4").tobytes()) + b"\0\1\0\1y\0\0\0"
    matrix += element(2, bytes([1, 2, 200])) + element(3, np.array([-300, 0, 5], ">i2").tobytes())
    (tmp_path / "y").write_bytes(b"MATLAB 5.0".ljust(124) + b"\1\0MI" + element(14, matrix))
    np.testing.assert_array_equal(read(tmp_path / "y")[:, 0], [1 - 300j, 2, 200 + 5j])


@pytest.mark.parametrize("kind", ["npy", "npz", "compressed npz", "v6", "v7"])
def test_a_cut_off_file_gives_its_complete_frames(cli, kind):
    WRITERS[kind]("cut", y=samples().T if "v" in kind else samples())
    data = Path("cut").read_bytes()
    Path("cut").write_bytes(data[: len(data) * 3 // 4])
    assert "cut off" in cli("decode", "cut", *FORMAT, "-o", "out")
    frames = len(report()) - 1
    assert frames in ((3, 4) if "v" in kind else (5, 6))
    assert_decoded(frames=frames)


def test_an_npz_whose_writer_was_killed(tmp_path):
    path = tmp_path / "y.npz"
    with zipfile.ZipFile(path, "w") as archive, archive.open("y.npy", "w") as member:
        np.save(member, Y)
        archive.fp.flush()
        unfinished = path.read_bytes()
    path.write_bytes(unfinished[: -10 * Y[0].nbytes])
    np.testing.assert_array_equal(read(path), Y[:-10])


def test_rows_that_are_cut_off_give_what_every_antenna_has(cli):
    y = samples()
    np.save("cut.npy", y.T.copy())
    data = Path("cut.npy").read_bytes()
    Path("cut.npy").write_bytes(data[:-803])
    np.testing.assert_array_equal(read("cut.npy"), y[:-101])
    Path("cut.npy").write_bytes(data[: len(data) // 2])
    assert "not every antenna" in cli("decode", "cut.npy", *FORMAT, status=2)


def test_the_sample_rate_flag_overrides_the_files(tmp_path):
    for name, rate in ("a", 1e6), ("b", 2e6):
        np.savez(tmp_path / name, y=Y, samp_rate=rate)
    paths = sorted(tmp_path.iterdir())
    with pytest.raises(ValueError, match="1,000,000 Hz, 2,000,000 Hz"):
        open_recording(paths)
    assert open_recording(paths, Options(sample_rate=5e5)).sample_rate == 5e5


def test_without_h5py_the_remedy_is_named(cli, monkeypatch):
    save_73("y.mat", y=Y)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "install" in cli("decode", "y.mat", status=2).partition("needs the h5py package")[2]
