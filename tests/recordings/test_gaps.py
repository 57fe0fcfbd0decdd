"""Lost samples and times of arrival, as SigMF's captures give them."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recorded import FORMAT, FRAME_BITS, assert_decoded, metadata, report, samples

from jedadmm._recordings.sigmf_reader import sigmf_recording

SYMBOLS = ["--waveform", "symbols"]
SYMBOLS_LEN = 102


def save_kept(name, y, kept, origin=0, **changes):
    """Save y[kept], with a capture wherever samples were left out."""
    starts = np.flatnonzero(np.diff(kept, prepend=-2) > 1).tolist()
    captures = [
        {"core:sample_start": n, "core:global_index": origin + int(kept[n])} for n in starts
    ]
    return save_captures(name, y[kept], captures, **changes)


def save_captures(name, y, captures, plain=False, **changes):
    fields = {"core:datatype": "cf32_le"} if plain else metadata(**changes)["global"]
    path = Path(f"{name}.sigmf-meta")
    path.write_text(json.dumps({"global": fields, "captures": captures}))
    y.tofile(f"{name}.sigmf-data")
    return path


def assert_in_step(lost):
    """The frames are those of "rec", and in their places; but for `lost`, which are zeros."""
    frames = report()[1:]
    assert [frame["frame"] for frame in frames if frame["lost"]] == lost
    assert [frame["frame"] for frame in frames] == list(range(len(frames)))
    for file in Path("rec-sent").iterdir():
        expected = np.fromfile(file, np.uint8).reshape(len(frames), -1)
        expected[lost] = 0
        assert Path("out", file.name).read_bytes() == expected.tobytes()


def simulate(cli, frames, *flags):
    options = "-N", 4, "--frames", frames, "--snr-db", 30, "--overwrite"
    cli("simulate", "rec", *FORMAT, *options, *flags)


@pytest.mark.parametrize("flags", [[], ["--gap", 300], ["--subcarriers", 20], SYMBOLS])
@pytest.mark.parametrize(
    ("start", "end", "lost"), [(2.5, 2.51, [2]), (2.4, 5.4, [2, 3, 4, 5]), (1.3, 2.6, [1, 2])]
)
def test_frames_keep_their_numbers_samples_and_times(cli, flags, start, end, lost):
    simulate(cli, 8, *flags)
    cli("decode", "rec", "-o", "whole")
    whole, y = report("whole")[1:], samples()
    period = whole[1]["sample"] - whole[0]["sample"]
    kept = np.delete(np.arange(len(y)), slice(round(start * period), round(end * period)))
    save_kept("gap", y, kept, origin=10**12 + 7)
    assert "samples were lost at sample" in cli("decode", "gap", "-o", "out")
    assert_in_step(lost)
    for frame in report()[1:]:
        if not frame["lost"]:
            assert frame["sample"] == pytest.approx(whole[frame["frame"]]["sample"], abs=0.1)
            assert frame["time"] == [0, pytest.approx(frame["sample"] / 1e6, abs=1e-12)]


def test_a_gap_in_which_the_number_on_the_air_wraps(cli):
    simulate(cli, 2100, "--data-len", 8)
    y = samples()
    period = len(y) // 2100
    save_kept("gap", y, np.r_[: 3 * period + 100, 2096 * period + 100 : len(y)])
    cli("decode", "gap", "-o", "out")
    assert_in_step(list(range(3, 2097)))


@pytest.mark.parametrize("flags", [[], SYMBOLS])
def test_a_vast_gap_is_counted_and_not_written(cli, flags):
    simulate(cli, 8, *flags)
    y = samples()
    period = SYMBOLS_LEN if flags else len(y) // 8
    middle, jump = 4 * period + 50, SYMBOLS_LEN * 10**13
    captures = [{"core:sample_start": middle, "core:global_index": middle + jump}]
    save_captures("gap", y, [{"core:sample_start": 0}, *captures])
    said = cli("decode", "gap", "-o", "out")
    frames = report()[1:]
    assert sum(frame["valid"] for frame in frames) == 7
    assert len(frames) <= 8
    assert frames[-1]["time"][0] == jump // 10**6
    if flags:
        assert "too many to write" in said
        assert frames[-1]["frame"] == 10**13 + 7
    last = Path("out/user0.bits").read_bytes()[-3 * FRAME_BITS :]
    assert Path("rec-sent/user0.bits").read_bytes().endswith(last)


@given(seed=st.integers(0, 1000), antennas=st.integers(1, 3))
def test_each_antenna_may_lose_its_own_samples(tmp_path_factory, seed, antennas):
    rng, paths, common = np.random.default_rng(seed), [], np.arange(200)
    kepts = [np.flatnonzero(np.repeat(rng.random(40) < 0.8, 5)) for _ in range(antennas)]
    for n, kept in enumerate(kepts):
        name = tmp_path_factory.getbasetemp() / f"own{n}"
        paths.append(save_kept(name, np.arange(200, dtype=np.complex64), kept, 500, plain=True))
        common = np.intersect1d(common, kept)
    recording = sigmf_recording(paths)
    found = np.concatenate(list(recording.pieces()))
    np.testing.assert_array_equal(found, np.tile(common[:, None], antennas))
    indices = np.concatenate([np.arange(part.start, part.end) for part in recording.stretches])
    np.testing.assert_array_equal(indices + min(kept[0] for kept in kepts), common)


def test_counters_that_have_nothing_in_common_are_not_obeyed(cli):
    one = {"core__num_channels": 1}
    for n, column in enumerate(samples().T):
        save_kept(f"ch{n}", column, np.arange(len(column)), origin=n * 10**9, **one)
    assert "never overlap" in cli("decode", *Path().glob("ch*-meta"), "-o", "out")
    assert_decoded()


def test_an_index_that_goes_back_is_named(cli):
    captures = [{"core:sample_start": n, "core:global_index": 0} for n in (0, 2000)]
    save_captures("back", samples(), captures)
    assert "goes back by 2,000 samples" in cli("decode", "back", "-o", "out")
    assert_decoded()


@pytest.mark.parametrize(
    "text",
    [
        "2024-02-29T23:59:59.999000123Z",
        "2024-03-01 01:29:59,999000123+01:30",
        "2024-02-29t23:59:59.999000123",
    ],
)
def test_time_follows_the_latest_datetime(cli, text):
    captures = [
        {"core:sample_start": 500, "core:datetime": text},
        {"core:sample_start": 3000, "core:datetime": "2024-03-01T00:01:00Z"},
    ]
    save_captures("timed", samples(), captures, core__offset=500)
    assert "WARNING" not in cli("decode", "timed", "-o", "out")
    midnight = 1_709_251_200
    for frame in report()[1:]:
        since = frame["sample"] / 1e6
        whole, fraction = divmod(since - 0.000999877 if since < 0.0025 else 60 + since - 0.0025, 1)
        assert frame["time"] == [midnight + whole, pytest.approx(fraction, abs=1e-12)]


def test_an_unreadable_datetime_is_named_and_no_rate_means_no_time(cli):
    captures = [{"core:sample_start": 0, "core:datetime": "01/02/2024"}]
    save_captures("timed", samples(), captures, core__sample_rate=None)
    assert "not ISO 8601" in cli("decode", "timed", "-o", "out")
    assert not any("time" in frame for frame in report())
