import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TESTS = Path(__file__).with_name("parity_tests.txt").read_text().split()


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=800, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.mark.install
@pytest.mark.timeout(1800)
def test_the_parity_tests_pass_under_the_sanitizers(tmp_path):
    run("cmake", "-S", ROOT / "lib", "-B", tmp_path, "-DJEDADMM_SANITIZE=ON")
    run("cmake", "--build", tmp_path)
    runtimes = [run("c++", f"-print-file-name={name}.so") for name in ("libasan", "libstdc++")]
    environment = {
        **os.environ,
        "JEDADMM_KERNEL": str(tmp_path / "libjedadmm_kernel.so"),
        "LD_PRELOAD": " ".join(path.strip() for path in runtimes),
        "ASAN_OPTIONS": "detect_leaks=0",  # the interpreter keeps memory until it exits
    }
    command = sys.executable, "-m", "pytest", "-s", "-p", "no:cacheprovider", *TESTS
    assert " passed" in run(*command, env=environment, cwd=ROOT / "tests")
