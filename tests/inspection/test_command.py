"""`jedadmm inspect` as a user meets it."""

import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from jedadmm import PacketFormat
from jedadmm._cli import main
from jedadmm._signal.channels import complex_normal


@pytest.fixture
def inspect(capsys, caplog):
    """Gives all that the command said, with its lines joined."""

    def run(*arguments, status=0):
        capsys.readouterr()
        assert main(["inspect", *map(str, arguments)]) == status
        out, error = capsys.readouterr()
        assert not status or error.count("\n") == 1
        return " ".join((out + error + caplog.text).split())

    return run


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "jedadmm._sweeps.plots", None)


def test_the_table_and_one_picture(simulated, stored, inspect):
    y, meta = simulated("single-carrier", "--frequency-offset", 0.01)
    y[:, 2] = np.roll(y[:, 2], 40)
    name = stored(y, meta, r"_$\frac{$")
    said = inspect(name)
    assert "Antenna 2, late: 40 samples (40 µs) behind antenna 0." in said
    assert "Hz dB dB 0 24 24 " in said
    assert float(said.partition(" 0 24 24 ")[2].split()[0]) == pytest.approx(10_000, abs=3)
    [path] = Path().glob("*.png")
    assert path.name == r"_$\frac{$-inspected.png"
    with Image.open(path) as image:
        assert image.width == 1400
    path.write_text("mine")
    assert "--overwrite" in inspect(name, status=2)
    assert path.read_text() == "mine"
    assert "picture" not in inspect(name, "--overwrite", "-q", "--samples", 100)
    assert path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_matplotlib")
def test_without_matplotlib_a_format_or_a_rate(simulated, stored, inspect):
    said = inspect(stored(simulated("ofdm")[0]))
    assert "cycles/sample" in said
    assert "Give --users" in said
    assert "Matplotlib is missing" in said
    assert "install" in said
    assert not list(Path().glob("*.png"))


@pytest.mark.usefixtures("no_matplotlib")
def test_it_says_why_no_frame_is_found(simulated, stored, inspect):
    y, meta = simulated("single-carrier")
    y *= np.exp(2j * np.pi * 0.11 * np.arange(len(y)))[:, None]
    assert "No frame found: the carrier offset is +0.1100" in inspect(stored(y, meta))


@pytest.mark.parametrize(
    ("value", "length", "expected"),
    [(0, 3000, "Antennas 0-1, dead"), (np.nan, 3000, "100% of the samples"), (1j, 1, "No frame")],
)
@pytest.mark.filterwarnings("error")
def test_samples_with_nothing_in_them(stored, inspect, value, length, expected):
    name = stored(np.full((length, 2), value))
    assert expected in inspect(name, "-K", 1, "--time-axis", 0, "-o", "new/picture.png")
    assert Path("new/picture.png").exists()


@pytest.mark.usefixtures("no_matplotlib")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [2, 3, 17, 400, 1100])
@pytest.mark.parametrize("scale", [1e-30, 1e14])
def test_any_length_and_scale(stored, inspect, length, scale):
    y = scale * complex_normal(np.random.default_rng(length), (length, 3))
    y[0, 0] = np.inf
    said = inspect(stored(y), "--time-axis", 0, "-K", 2, "--data-len", 8, "--waveform", "symbols")
    assert "Antenna 0, not numbers" in said
    assert "nan" not in said


@pytest.mark.usefixtures("no_matplotlib")
def test_only_the_start_of_a_huge_file_is_read(stored, inspect):
    with open("huge.bin", "wb") as file:
        file.truncate(1 << 36)
    said = inspect("huge.bin", "-N", 1024, "--interleaved")
    assert "8,192 samples of 8,388,608" in said
    assert "Antennas 0-1023, dead" in said
    assert "--samples" in inspect("huge.bin", "--samples", 1 << 32, status=2)


@pytest.mark.parametrize(
    "flags",
    [["--samples", 0], ["--start", 500], ["-K", 0], ["-o", "rec.npy"], ["-N", 3], ["missing.npy"]],
)
def test_bad_input_gets_one_line(stored, inspect, flags):
    assert "error" in inspect(stored(np.ones((500, 2)) * 1j), *flags, status=2)
    assert not list(Path().glob("*.png"))


def test_independent_senders(stored, inspect):
    fmt, rng = PacketFormat(), np.random.default_rng(3)
    y = 0.1 * complex_normal(rng, (30_000, 3))
    for sender, offset, first, count in ((7, 0.03, 500, 5), (200, -0.012, 1400, 4)):
        gains = np.exp(2j * np.pi * rng.random(3))
        for start in first + 5000 * np.arange(count):
            x = fmt.modulate(rng.bytes(100), sender)
            x = x * np.exp(2j * np.pi * offset * np.arange(len(x)))
            y[start : start + len(x)] += x[:, None] * gains
    said = inspect(stored(y), "--waveform", "packets", "--sample-rate", 1e6, "-o", "senders.png")
    assert "packets: 9 seen, 9 delivered, 0 failed" in said
    table, _, findings = said.partition("Least SNR Hz dB dB")[2].partition("Findings")
    rows = np.array(table.split(), float).reshape(2, 5)
    assert rows[:, :2].tolist() == [[7, 5], [200, 4]]
    assert rows[:, 2] == pytest.approx([30_000, -12_000], abs=30)
    assert rows[:, 3] == pytest.approx([20, 20], abs=1.5)
    assert "No faults" in findings
    assert Path("senders.png").exists()


@pytest.mark.usefixtures("no_matplotlib")
@pytest.mark.parametrize(("antennas", "cause"), [(2, "no burst in"), (33, "at most 32")])
def test_it_says_why_no_packet_is_found(stored, inspect, antennas, cause):
    y = complex_normal(np.random.default_rng(0), (3000, antennas))
    assert cause in inspect(stored(y), "--waveform", "packets").partition("No packet found")[2]
