import shutil

import pytest
from recorded import FORMAT

from jedadmm._cli import main


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    rough = ["--frequency-offset", 0.005, "--delay", 40.3, "--clock-error-ppm", 20]
    arguments = ["simulate", folder / "rec", *FORMAT, "-N", 4, "--frames", 8, "--snr-db", 25]
    assert main(list(map(str, arguments + rough))) == 0
    return folder


@pytest.fixture
def cli(original, tmp_path, monkeypatch, capsys, caplog):
    """Runs a command in a folder that holds the recording "rec"; gives all that it said."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        caplog.clear()
        found = main(list(map(str, arguments)))
        said = "".join(capsys.readouterr()) + caplog.text
        assert found == status, said
        return said

    return run
