import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TESTS = (
    "kernel/test_variants.py",
    "kernel/test_stages.py",
    "coding/test_decoder_variants.py",
    "coding/test_feedback.py::test_the_kernel_agrees_with_its_reference",
    "packets/test_steps.py",
    "varying/test_steps.py",
    "receiver/test_activity.py::test_a_silent_user_earns_no_further_work",
    "receiver/test_interference.py::test_the_kernel_agrees_with_its_reference",
    "receiver/test_interference.py::test_users_that_weak_pilots_lose_are_no_interferers",
    "receiver/test_interference.py::test_correlated_antennas_are_acquitted_without_a_start",
    "receiver/test_interference.py::test_any_interfered_link_gives_finite_results",
)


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
