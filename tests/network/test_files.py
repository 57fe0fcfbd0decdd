"""Model files: ours, damaged ones, and a user's own network."""

import json
import os
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import flowgraphs
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import Tensor

import jedadmm
from jedadmm._models import torchscript
from jedadmm._models.model import load_model

VERSION_1 = Path(__file__).with_name("version_1.pt")  # adaptive, 6 × 4 QPSK, three layers


def receiver(fmt, model, **options):
    return jedadmm.Receiver(fmt, "jed-u-admm", model=model, **options)


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    return done.stdout


def edited(source, target, edit):
    """A copy of a model file whose record `edit` has changed."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            contents = old.read(name)
            if name.endswith("jedadmm.json"):
                stored = json.loads(contents)
                edit(stored)
                contents = json.dumps(stored)
            new.writestr(name, contents)
    return target


def test_plain_torch_runs_the_file_without_this_package(tmp_path, trained, fmt, sent):
    np.savez(tmp_path / "in.npz", y=np.concatenate([1e4 * sent.y, 0 * sent.y]), pilots=fmt.pilots)
    code = """
import sys; sys.modules["jedadmm"] = None
import numpy, torch
extra, given = {"jedadmm.json": ""}, numpy.load(sys.argv[2])
network = torch.jit.load(sys.argv[1], _extra_files=extra)
results = network(torch.tensor(given["y"]), torch.tensor(given["pilots"]))
numpy.savez(sys.argv[3], *results)
print(extra["jedadmm.json"].decode())
"""
    stored = json.loads(python(code, trained, tmp_path / "in.npz", tmp_path / "out.npz"))
    assert stored["version"] == 1
    assert len(stored["parameters"]["rho"]) == 5
    wanted = {"antennas": 6, "users": 4, "modulation": "qpsk", "layers": 5, "seed": 0}
    assert wanted.items() <= stored["trained_for"].items()

    equalized, channel, noise_var = results = list(np.load(tmp_path / "out.npz").values())
    assert all(np.isfinite(result).all() for result in results)
    assert np.abs(equalized[:6] - sent.symbols).max() < 0.7
    np.testing.assert_allclose(channel[:6] / 1e4, sent.channel, atol=0.06)
    np.testing.assert_allclose(noise_var[:6] / 1e8, sent.noise_var, rtol=0.3)


def test_files_and_bundled_sets_run_without_torch(trained):
    code = """
import sys; sys.modules["torch"] = None
import jedadmm
fmt, channel = jedadmm.FrameFormat(4, 48), jedadmm.ChannelModel(6, 4)
sent = jedadmm.simulate_frames(fmt, channel, 20, 6, seed=1)
for model in None, sys.argv[1]:
    for backend in "native", "numpy":
        found = jedadmm.Receiver(fmt, "jed-u-admm", model=model, backend=backend).detect(sent.y)
        assert (found.bits == sent.bits).all()
for call in (lambda: jedadmm.Receiver(fmt, "jed-u-admm", backend="torch"),
             lambda: jedadmm.train(fmt, channel, sys.argv[1])):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    assert python(code, trained).count("needs PyTorch") == 2


def test_users_see_no_warnings(tmp_path, fmt, channel, sent):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        jedadmm.train(fmt, channel, tmp_path / "model.pt", layers=2, steps=1, batch=1)
        receiver(fmt, tmp_path / "model.pt", backend="torch").detect(sent.y)
    assert [str(warning.message) for warning in seen] == []


def test_a_version_1_file_still_means_what_its_own_code_does(fmt, sent):
    found, expected = (
        receiver(fmt, VERSION_1, backend=b).detect(sent.y) for b in ("native", "torch")
    )
    np.testing.assert_array_equal(found.bits, sent.bits)
    np.testing.assert_allclose(found.equalized, expected.equalized, atol=2e-3)


def test_the_detector_block_takes_a_file(trained, fmt, sent):
    from gnuradio import gr
    from gnuradio import jedadmm as blocks

    top, detector = gr.top_block(), blocks.detector(fmt, 6, output="bits", model=str(trained))
    sinks = [flowgraphs.sink(np.uint8) for _ in range(4)]
    for n in range(6):
        top.connect(flowgraphs.source(sent.y[:, n].ravel()), (detector, n))
    for k, sink in enumerate(sinks):
        top.connect((detector, k), sink)
    flowgraphs.run(top)
    np.testing.assert_array_equal(
        [s.data() for s in sinks], sent.bits.swapaxes(0, 1).reshape(4, -1)
    )
    with pytest.raises(ValueError, match="6 antennas, not 8"):
        blocks.detector(fmt, 8, model=str(trained))


@pytest.mark.parametrize("backend", ["native", "torch"])
@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        ({"users": 5}, {}, "4 users, not 5"),
        ({"users": 4, "modulation": "16qam"}, {}, "qpsk, not 16qam"),
        ({"users": 4}, {"iterations": 10}, "5 layers, not 10"),
    ],
)
def test_a_mismatch_is_refused(trained, backend, frame, options, cause):
    with pytest.raises(ValueError, match=cause):
        receiver(jedadmm.FrameFormat(**frame), trained, backend=backend, **options)


def test_other_antennas_are_refused_and_other_frame_lengths_are_not(trained, channel):
    fmt = jedadmm.FrameFormat(4, 100, pilot_len=8)
    sent = jedadmm.simulate_frames(fmt, channel, 25, 2)
    np.testing.assert_array_equal(receiver(fmt, trained).detect(sent.y).bits, sent.bits)
    with pytest.raises(ValueError, match="6 antennas, not 5"):
        receiver(fmt, trained).detect(sent.y[:, :5])


def test_what_is_not_a_model_is_named(tmp_path, fmt):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("rho = 1")
    torch.save({"rho": torch.ones(3)}, tmp_path / "weights")
    causes = {"absent": "No such file", ".": "directory", "empty": "is empty"}
    for name, cause in (causes | {"text": "not a TorchScript", "weights": "torch.save"}).items():
        with pytest.raises((ValueError, OSError), match=cause):
            receiver(fmt, tmp_path / name)
    with pytest.raises(TypeError, match="model must be the path"):
        receiver(fmt, 3)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda s: s.update(version=2, parameters="new"), "version 2.*upgrade"),
        (lambda s: s["parameters"].pop("theta"), "'theta' is missing"),
        (lambda s: s["parameters"]["theta"].pop(), "number of layers"),
        (lambda s: s["parameters"].update(first_gamma=float("nan")), "first_gamma must be finite"),
        (lambda s: s["parameters"].update(rho=[-1] * 5), "rho must be between"),
        (lambda s: s.update(trained_for=[]), "damaged"),
        (lambda s: s["parameters"].update(rho=[1] * 1001), "layers must be between 1 and 1000"),
        (lambda s: s["parameters"].update(theta=[1] * 1001), "number of layers"),
        (lambda s: s["parameters"].update(rho=[10**400] * 5), "rho must be finite"),
        (lambda s: s.update(note=json.loads("[" * 200 + "]" * 200)), "nested more than"),
        (lambda s: s.update(note=" " * 5_000_000), "the limit is 4,194,304 bytes"),
    ],
)
def test_a_bad_record_is_refused(tmp_path, trained, fmt, edit, cause):
    with pytest.raises(ValueError, match=cause):
        receiver(fmt, edited(trained, tmp_path / "edited.pt", edit))


def test_a_vast_file_is_refused_unread(tmp_path, fmt):
    path = tmp_path / "vast.pt"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("m/constants.pkl", "")
        archive.filelist[0].file_size = 1 << 40
    with pytest.raises(ValueError, match="unpacked, takes 1,099,511,627,776 bytes"):
        load_model(path, fmt)
    os.truncate(path, 1 << 33)
    with pytest.raises(ValueError, match="takes 8,589,934,592 bytes"):
        load_model(path, fmt)


@given(where=st.floats(0.001, 0.999))
def test_a_cut_or_changed_file_is_never_misread(trained, fmt, where):
    contents, path = bytearray(trained.read_bytes()), trained.with_name("damaged.pt")
    position = int(where * len(contents))
    path.write_bytes(contents[:position])
    with pytest.raises(ValueError, match="truncated"):
        load_model(path, fmt)

    contents[position] ^= 0x55
    path.write_bytes(contents)
    try:
        found = load_model(path, fmt).parameters
    except ValueError:
        return
    assert found == load_model(trained, fmt).parameters  # the byte was one that means nothing


class ZeroForcing(torch.nn.Module):
    def __init__(self, antennas=0, transposed=False):
        super().__init__()
        self.antennas, self.transposed = antennas, transposed

    def forward(self, y: Tensor, pilots: Tensor, noise_var: Tensor | None = None):
        if self.antennas and y.shape[1] != self.antennas:
            raise ValueError("wrong array")
        h = y[..., : pilots.shape[1]] @ torch.linalg.pinv(pilots)
        x = torch.linalg.pinv(h) @ y[..., pilots.shape[1] :]
        return x.mT if self.transposed else x, h, 0.01 * y.abs().square().mean([1, 2])


class OneResult(torch.nn.Module):
    def forward(self, y: Tensor, pilots: Tensor, noise_var: Tensor | None = None):
        return y


def saved(folder, module):
    (folder / "own.pt").write_bytes(torchscript.export(module, {}))
    return folder / "own.pt"


@pytest.mark.parametrize("antennas", [0, 6])
def test_a_users_own_network_runs_on_torch_alone(tmp_path, fmt, sent, antennas):
    path = saved(tmp_path, ZeroForcing(antennas))
    with pytest.raises(ValueError, match="torch"):
        receiver(fmt, path, backend="native")
    own = receiver(fmt, path, backend="torch")
    path.unlink()
    h = sent.y[..., :4] @ np.linalg.inv(fmt.pilots)
    np.testing.assert_allclose(
        own.detect(sent.y).equalized, np.linalg.pinv(h) @ sent.y[..., 4:], atol=1e-4
    )


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        (torch.nn.Linear(2, 2), "must have forward"),
        (OneResult(), "three tensors"),
        (ZeroForcing(transposed=True), "must return equalized as"),
        (ZeroForcing(antennas=-1), "wrong array"),
    ],
)
def test_a_network_of_another_signature_is_refused(tmp_path, fmt, module, cause):
    with pytest.raises(ValueError, match=cause):
        receiver(fmt, saved(tmp_path, module), backend="torch")
