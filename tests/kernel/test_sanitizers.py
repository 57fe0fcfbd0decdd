import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=170, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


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
    tests = [Path(__file__).with_name(name) for name in ("test_variants.py", "test_stages.py")]
    pytest = sys.executable, "-m", "pytest", "-s", "-p", "no:cacheprovider", *tests
    assert " passed" in run(*pytest, env=environment, cwd=ROOT)
