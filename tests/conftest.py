import os
from pathlib import Path

# Test workers run side by side; a thread pool in each would only fight for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# Hundreds of tests start Python, and each would compile the whole package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture
def small_computer(monkeypatch):
    """The limits that grow with memory are those of 4 GiB."""
    monkeypatch.setattr("jedadmm._memory.usable_bytes", lambda: 1 << 32)


@pytest.fixture
def measured_data():
    """The folder of other people's measurements, which is no part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("JEDADMM_DATA", default))
    if not folder.is_dir():
        pytest.skip("no measured data; set JEDADMM_DATA")
    return folder


@pytest.fixture
def general_loop(monkeypatch):
    """Keeps `auto` from its loop for a few users."""
    monkeypatch.setattr("jedadmm._receiver.plan.takes_few_users", lambda *_: False)
