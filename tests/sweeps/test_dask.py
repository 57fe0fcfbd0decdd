"""Sweeps on a real Dask scheduler and workers, each a process on the loopback interface."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack

import pytest
from sweep_helpers import LONG, SMALL, ber, rows, start_ber, stored_batches, wait_for

import jedadmm
from jedadmm._cli import main
from jedadmm._install.remedies import install_command
from jedadmm._training.train import train

pytestmark = pytest.mark.usefixtures("no_plots")
ENDLESS = [*SMALL, "--errors", "1000000000", "--max-frames", "1000000000"]
NO_PACKAGE = "sys.modules['jedadmm'] = None"
OTHER_RELEASE = "sys.modules['jedadmm'] = types.SimpleNamespace(__version__='0.9')"
FAULTS = {NO_PACKAGE: "cannot import gr-jedadmm", OTHER_RELEASE: "has gr-jedadmm 0.9"}


class Cluster:
    def __init__(self, folder, stack, first="pass"):
        self.folder, self.stack = folder, stack
        contact = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", first, "--port=0", f"--scheduler-file={contact}")
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]

    def add_worker(self, first="pass"):
        flags = ["--nthreads=1", "--no-nanny", f"--local-directory={self.folder}"]
        return self.start("worker", first, self.address, *flags)

    def start(self, role, first, *flags):
        """The process runs the statement `first` before anything else."""
        run = f"runpy.run_module('distributed.cli.dask_{role}', run_name='__main__')"
        command = [sys.executable, "-c", f"import runpy, sys, types; {first}; {run}", *flags]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


def test_counts_are_identical_when_a_worker_is_killed_midway(tmp_path, cluster, long_rows):
    import distributed

    workers = [cluster.add_worker() for _ in range(2)]
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
        addresses = client.run(lambda: __import__("os").getpid())
        doomed = next(address for address, pid in addresses.items() if pid == workers[0].pid)
        with start_ber(tmp_path, *LONG, "--scheduler", cluster.address) as process:
            try:
                wait_for(lambda: len(stored_batches(tmp_path)) >= 3 and client.processing()[doomed])
                workers[0].kill()
                at_the_kill = len(stored_batches(tmp_path))
                message = process.communicate(timeout=120)[1].decode()
            finally:
                process.kill()
    assert process.returncode == 0, message
    assert at_the_kill < len(stored_batches(tmp_path))
    assert rows(tmp_path) == long_rows


def test_a_model_file_reaches_the_workers(tmp_path, cluster, monkeypatch, capsys):
    pytest.importorskip("torch")
    cluster.add_worker()
    monkeypatch.chdir(tmp_path)  # the workers run elsewhere, where this name leads nowhere
    link = jedadmm.FrameFormat(4), jedadmm.ChannelModel(4, 4)
    train(*link, "network.pt", snr_db=10, form="shared", layers=2, steps=1)
    bundled = [*SMALL, "--algorithms", "jed-u-admm", "--max-frames", "70"]
    own = [*bundled, "--model", "network.pt"]
    assert ber(tmp_path / "cluster", *own, "--scheduler", cluster.address) == 0
    assert ber(tmp_path / "here", *own) == 0
    assert ber(tmp_path / "bundled", *bundled) == 0
    assert rows(tmp_path / "cluster") == rows(tmp_path / "here") != rows(tmp_path / "bundled")

    assert ber(tmp_path / "wider", *own, "-N", 5) == 2
    assert "trained for 4 antennas" in capsys.readouterr().err
    assert not (tmp_path / "wider").exists()


def test_a_lost_scheduler_ends_the_run_with_the_counts_kept(tmp_path, cluster):
    cluster.add_worker()
    with start_ber(tmp_path, *ENDLESS, "--scheduler", cluster.address) as process:
        try:
            wait_for(lambda: stored_batches(tmp_path))
            cluster.scheduler.kill()
            message = process.communicate(timeout=90)[1].decode()
        finally:
            process.kill()
    assert process.returncode == 2
    assert "lost the Dask scheduler" in message.splitlines()[-1]
    assert stored_batches(tmp_path)


def test_a_scheduler_without_the_package_is_named(tmp_path, capsys):
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        address = Cluster(tmp_path, stack, NO_PACKAGE).address
        assert ber(tmp_path / "out", *SMALL, "--scheduler", address) == 2
    assert f"scheduler at {address} cannot import gr-jedadmm" in capsys.readouterr().err


def test_a_faulty_worker_is_named_early_or_late_and_lives_on(tmp_path, cluster, capsys):
    import distributed

    cluster.add_worker()
    flags = [*ENDLESS, "--scheduler", cluster.address]
    with start_ber(tmp_path, *flags) as process:
        try:
            wait_for(lambda: stored_batches(tmp_path))
            late = cluster.add_worker(NO_PACKAGE)
            message = process.communicate(timeout=90)[1].decode()
        finally:
            process.kill()
    assert process.returncode == 2
    assert re.search(rf"worker at tcp://127\S+ {FAULTS[NO_PACKAGE]}", message.splitlines()[-1])
    assert "Traceback" not in message
    assert late.poll() is None

    late.kill()
    with distributed.Client(cluster.address, set_as_default=False) as client:
        wait_for(lambda: len(client.nthreads()) == 1)
        cluster.add_worker(OTHER_RELEASE)
        client.wait_for_workers(2, timeout=90)
    paper = ["reproduce", "--experiments=4", f"--output={tmp_path / 'paper'}", *flags[-2:]]
    for command in (lambda: ber(tmp_path, *flags), lambda: main(paper)):
        assert command() == 2
        assert FAULTS[OTHER_RELEASE] in capsys.readouterr().err
    assert not (tmp_path / "paper" / "networks").exists()


def test_without_dask_the_remedy_is_given(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ber(tmp_path, *SMALL, "--scheduler", "tcp://127.0.0.1:1") == 2
    assert install_command("distributed") in capsys.readouterr().err
