"""`jedadmm.train` and `jedadmm train`."""

import numpy as np
import pytest
import torch

import jedadmm
from jedadmm._cli import main
from jedadmm._models import torchscript
from jedadmm._models.model import load_model
from jedadmm._training import optimise

QUICK = {"layers": 3, "steps": 2, "batch": 2}
FLAGS = ["train", "-N", "6", "-K", "4", "--data-len", "48", "--layers", "3", "--steps", "2"]


@pytest.mark.parametrize(("form", "count"), [("shared", 6 + 4), ("unshared", 4 * 6 + 1)])
def test_the_papers_forms_have_its_parameters(tmp_path, fmt, channel, form, count):
    path = tmp_path / "model.pt"
    jedadmm.train(fmt, channel, path, form=form, layers=6, steps=4, batch=2)
    assert sum(p.numel() for p in torchscript.load(path.read_bytes()).parameters()) == count
    layers = load_model(path, fmt).parameters.layers
    assert (len({layer[1:] for layer in layers}) == 1) == (form == "shared")


@pytest.mark.parametrize("form", ["shared", "adaptive"])
def test_training_lowers_the_error_rate(tmp_path, form):
    fmt, channel = jedadmm.FrameFormat(8, 64), jedadmm.ChannelModel(8, 8)
    sent = jedadmm.simulate_frames(fmt, channel, 14, 400, seed=9)
    errors = []
    for steps in (1, 80):
        path = tmp_path / "model.pt"
        options = {"form": form, "layers": 3, "steps": steps, "batch": 8, "learning_rate": 0.04}
        assert jedadmm.train(fmt, channel, path, snr_db=14, **options).shape == (steps,)
        errors.append(np.sum(jedadmm.Receiver(fmt, model=path).detect(sent.y).bits != sent.bits))
    assert errors[1] < 0.9 * errors[0]


def test_one_seed_gives_one_file(tmp_path, fmt, channel):
    files = []
    for seed in (1, 1, 2):
        jedadmm.train(fmt, channel, tmp_path / "model.pt", seed=seed, **QUICK)
        files.append(load_model(tmp_path / "model.pt", fmt))
    assert files[0].contents == files[1].contents
    assert files[0].parameters != files[2].parameters


def test_an_interruption_leaves_the_old_file(tmp_path, monkeypatch, capsys):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    path = tmp_path / "model.pt"
    path.write_text("old")
    assert main([*FLAGS, "-o", str(path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    monkeypatch.setattr(optimise, "_learn", interrupt)
    assert main([*FLAGS, "-o", str(path), "--overwrite"]) == 130
    assert [found.read_text() for found in tmp_path.iterdir()] == ["old"]


def test_the_command_trains_on_measured_channels(tmp_path, capsys):
    np.save(tmp_path / "room.npy", jedadmm.ChannelModel(10, 7).draw(np.random.default_rng(0), 3))
    path = tmp_path / "model.pt"
    flags = ["--channel", str(tmp_path / "room.npy"), "--modulation", "64qam", "--batch", "2"]
    assert main([*FLAGS, *flags, "--snr-db", "-5", "30", "-o", str(path)]) == 0
    assert "2/2" in capsys.readouterr().err  # the progress bar
    trained_for = load_model(path, jedadmm.FrameFormat(4, modulation="64qam")).trained_for
    assert trained_for["channel"]["model"] == "measured"
    assert trained_for["snr_db"] == [-5, 30]


def test_ofdm_and_a_constellation_of_any_scale(tmp_path, channel):
    points = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) * 5
    fmt = jedadmm.FrameFormat(4, 32, points, subcarriers=3)
    losses = jedadmm.train(fmt, channel, tmp_path / "model.pt", snr_db=30, **QUICK)
    sent = jedadmm.simulate_frames(fmt, channel, 25, 2)
    found = jedadmm.Receiver(fmt, model=tmp_path / "model.pt", backend="torch").detect(sent.y)
    assert losses.max() < 1e-3
    np.testing.assert_array_equal(found.bits, sent.bits)


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("bpsk", 15), ([1, 1j, -1, -1j], 22), ("256qam", 45)]
)
def test_the_file_detects_the_constellation_along_the_axes(tmp_path, channel, modulation, snr_db):
    fmt, path = jedadmm.FrameFormat(4, 48, modulation), tmp_path / "model.pt"
    assert np.isfinite(jedadmm.train(fmt, channel, path, **QUICK)).all()
    sent, scale = jedadmm.simulate_frames(fmt, channel, snr_db, 3), fmt._constellation.scale
    pilots = torch.tensor(fmt.pilots / np.complex64(scale))
    equalized = torchscript.load(path.read_bytes())(torch.tensor(sent.y), pilots)[0].numpy()
    nearest = np.abs(equalized[..., None] * scale - fmt.points).argmin(-1)
    np.testing.assert_array_equal(fmt.points[nearest], sent.symbols)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"form": "deep"}, "form"),
        ({"layers": 0}, "layers"),
        ({"steps": 2.5}, "steps"),
        ({"batch": 10**9}, "batch"),
        ({"snr_db": (20, 10)}, "snr_db"),
        ({"snr_db": "high"}, "snr_db"),
        ({"learning_rate": -1}, "learning_rate"),
        ({"device": "abacus"}, "device must be"),
        ({"device": "cuda:99"}, "not available"),
        ({"channel": jedadmm.ChannelModel(6, 5)}, "5 users"),
        ({"path": "absent/model.pt"}, "cannot write"),
        ({"path": "."}, "folder"),
    ],
)
def test_bad_settings_fail_before_training(tmp_path, monkeypatch, fmt, channel, options, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ValueError, TypeError, OSError), match=cause):
        jedadmm.train(**{"fmt": fmt, "channel": channel, "path": "m.pt", "steps": 10**6, **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
def test_a_file_trained_on_cuda_runs_on_the_cpu(tmp_path, fmt, channel, sent):
    jedadmm.train(fmt, channel, tmp_path / "model.pt", device="cuda", **QUICK)
    found = jedadmm.Receiver(fmt, model=tmp_path / "model.pt", backend="torch").detect(sent.y)
    np.testing.assert_array_equal(found.bits, sent.bits)
