"""Each way to install, from outside the checkout: `./run test -m install`."""

import tarfile
import zipfile

import pytest
from new_user import NewUser, files_in

import jedadmm

pytestmark = [pytest.mark.install, pytest.mark.timeout(1800)]

BER = ["ber", "-N4", "-K2", "--data-len=64", "--snr-db", "4", "8", "--max-frames=50", "-o", "ber"]
TRAIN = ["train", "-N4", "-K2", "--data-len=32", "--layers=2", "--steps=3", "-o", "network.pt"]


@pytest.mark.parametrize("version", ["3.25", "4"])
def test_cmake(user, version):
    tools = user.venv("tools", f"cmake=={version}.*")
    cmake, source = tools / "cmake", user.clone()
    assert f"version {version}." in user.run(cmake, "--version")
    assert "Warning" not in user.run(cmake, "-S", source, "-B", "build")
    user.run(cmake, "--build", "build", "--parallel", "2")
    report = user.run(tools / "ctest", "--test-dir", "build", "--output-on-failure")
    assert report.count(" Passed ") == 2

    # The default prefix, moved under DESTDIR along with the folders that Python and GRC search.
    stage = user.folder / "stage"
    user.run(cmake, "--install", "build", DESTDIR=stage)
    packages, blocks = (":".join(f"{stage}{p}" for p in ps) for ps in user.searched_folders())
    assert not list(stage.rglob("gnuradio/__init__.py"))
    user.check_loopback(stage, PYTHONPATH=packages, GRC_BLOCKS_PATH=blocks)
    [command] = stage.rglob("bin/jedadmm")
    assert "No faults" in user.run(command, "doctor", PYTHONPATH=packages, GRC_BLOCKS_PATH=blocks)
    user.run(cmake, "--build", "build", "--target", "uninstall", DESTDIR=stage)
    assert files_in(stage) == []

    prefix = user.folder / "préfixe 1"
    assert "install-grc" in user.run(cmake, "build", f"-DCMAKE_INSTALL_PREFIX={prefix}")
    user.run(cmake, "--build", "build", "--target", "install")
    user.run(prefix / "bin" / "jedadmm", "install-grc")
    user.check_loopback(prefix)
    user.run(cmake, "--build", "build", "--target", "uninstall")
    assert files_in(prefix) == []
    assert user.run("git", "-C", source, "status", "--short", "--ignored") == ""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, where there is no GNU Radio."""
    builder = NewUser(tmp_path_factory.mktemp("wheel"))
    python = builder.venv("tools", "build") / "python"
    builder.fetch(python, "-m", "build", "--outdir", "dist", builder.clone())
    [sdist], [built] = (builder.folder.glob(f"dist/*.{kind}") for kind in ("tar.gz", "whl"))
    with tarfile.open(sdist) as archive:
        assert not [name for name in archive.getnames() if name.endswith(".so")]
    with zipfile.ZipFile(built) as archive:
        names = archive.namelist()
    assert "gnuradio/jedadmm/__init__.py" in names
    assert "gnuradio/__init__.py" not in names
    assert f"-{jedadmm.__version__}-py3-none-" in built.name
    return built


def check_beside_gnuradio(user, requirement):
    before = user.numpy()
    tools = user.venv("env", requirement, gnuradio=True)
    assert user.numpy(tools / "python") == user.numpy() == before
    assert "install-grc" in user.run(tools / "jedadmm", "doctor", status=1)
    user.run(tools / "jedadmm", "install-grc")
    assert "No faults" in user.run(tools / "jedadmm", "doctor")
    user.check_loopback(tools.parent)
    return tools


def test_git(user):
    check_beside_gnuradio(user, f"git+{user.clone().as_uri()}")


def test_without_a_compiler_pip_installs_the_numpy_backend(user):
    tools = user.venv("env", "numpy")
    user.environment["CXX"] = str(user.folder / "no-compiler")
    assert "kernel is left out" in user.fetch(tools / "pip", "install", "-v", user.clone())
    user.run(tools / "jedadmm", "simulate", "-N4", "-K2", "--frames=3", "--snr-db=30", "capture")
    printed = user.run(tools / "jedadmm", "decode", "capture", "-o", "decoded")
    assert printed.count("times as long") == 1
    sent, found = (user.folder / name / "user1.bits" for name in ("capture-sent", "decoded"))
    assert found.read_bytes() == sent.read_bytes()
    assert "install GCC or Clang" in user.run(tools / "jedadmm", "doctor", status=1)


def test_wheel_without_torch(user, wheel):
    tools = check_beside_gnuradio(user, wheel)
    command = tools / "jedadmm"
    assert "No module named 'torch'" in user.run(tools / "python", "-c", "import torch", status=1)
    table = user.run(command, *BER)
    assert all(f"| {algorithm} " in table for algorithm in jedadmm.ALGORITHMS)
    assert (user.folder / "ber" / "ber.png").read_bytes().startswith(b"\x89PNG")
    user.run(command, "simulate", "-N4", "-K2", "--frames=3", "capture")
    user.run(command, "decode", "capture.sigmf-meta", "-o", "decoded")
    assert any(path.stat().st_size for path in user.folder.glob("decoded/*"))
    user.run(command, "reproduce", "--quick", "--experiments", "2", "-o", "paper")
    for needs_torch in (TRAIN, ["reproduce", "--quick", "--experiments", "4", "-o", "paper"]):
        refusal = user.run(command, *needs_torch, status=2)
        assert "torch" in refusal
        assert "Traceback" not in refusal

    # The mistake that the dependencies avoid is one that the doctor names.
    user.fetch(tools / "python", "-m", "pip", "install", "numpy>=2")
    if user.numpy().startswith("1."):
        assert "pip uninstall numpy" in user.run(command, "doctor", status=1)


def test_numpy_2_without_gnuradio(user, wheel):
    tools = user.venv("env", f"{wheel}[torch]", "numpy>=2")
    python, command = tools / "python", tools / "jedadmm"
    user.run(python, "-c", "from gnuradio import gr", status=1)
    assert user.numpy(python).startswith("2.")
    code = (
        "import doctest, jedadmm; print(doctest.testmod(jedadmm).failed, "
        "jedadmm.Receiver(jedadmm.FrameFormat()).backend)"
    )
    assert user.run(python, "-W", "error", "-c", code) == "0 native\n"
    user.run(command, *TRAIN)
    assert "| jed-u-admm " in user.run(command, *BER, "--model", "network.pt")
    assert (user.folder / "ber" / "ber.png").exists()

    assert user.run(command, "reproduce", "--quick", "-o", "paper").count("## Experiment") == 9
    assert len(list(user.folder.glob("paper/experiment-?.png"))) == 9

    # Such an environment can still serve GRC, which keeps its own NumPy.
    user.run(command, "install-grc")
    user.check_loopback(tools.parent)
    assert "but not in this interpreter" in user.run(command, "doctor")
