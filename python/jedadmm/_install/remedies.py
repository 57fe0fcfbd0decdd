"""Shell commands that add what is missing, for error messages and for `jedadmm doctor`."""

import importlib.util
import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np

# What to ask pip for, where that is not the module's name.
_REQUIREMENTS = {
    "dask": "dask[distributed]",
    "distributed": "dask[distributed]",
    "torch": "torch==2.13.0",
}
# Debian and Ubuntu have no sigmf, and their torch is too old.
_DEBIAN_PACKAGES = {
    "dask": "python3-distributed",
    "distributed": "python3-distributed",
    "h5py": "python3-h5py",
    "matplotlib": "python3-matplotlib",
    "scipy": "python3-scipy",
    "tqdm": "python3-tqdm",
}


def install_command(package: str) -> str:
    """The command that gives this interpreter the module `package`, and leaves NumPy as it is."""
    if package in _DEBIAN_PACKAGES and _is_debian_python():
        return apt_command(_DEBIAN_PACKAGES[package])
    return pip_command(package)


def pip_command(package: str, *options: str) -> str:
    """The same, always from PyPI. It first installs pip, if there is none."""
    # Naming NumPy's version makes pip choose releases that accept it.
    wanted = [*options, _REQUIREMENTS.get(package, package), f"numpy=={np.__version__}"]
    if not _is_virtual() and is_managed(sysconfig.get_path("stdlib")):
        # The only way into such an interpreter. It writes under ~/.local alone.
        wanted = ["--user", "--break-system-packages", *wanted]
    command = shlex.join([sys.executable, "-m", "pip", "install", *wanted])
    if importlib.util.find_spec("pip") is not None:
        return command
    if _is_debian_python():
        return f"{apt_command('python3-pip')} && {command}"
    if _is_virtual() and shutil.which("uv"):  # whose environments have no pip
        return shlex.join(["uv", "pip", "install", "--python", sys.executable, *wanted])
    return f"{shlex.join([sys.executable, '-m', 'ensurepip'])} && {command}"


def apt_command(*packages: str) -> str:
    """The command that installs system packages on Debian and Ubuntu."""
    return as_root(f"apt install {' '.join(packages)}")


def as_root(command: str) -> str:
    """`command`, with sudo unless we are root: a container often has none."""
    return command if os.name == "nt" or os.geteuid() == 0 else f"sudo {command}"


def is_managed(stdlib: str) -> bool:
    """Whether pip must be forced to change the interpreter with this standard library (PEP 668)."""
    return Path(stdlib, "EXTERNALLY-MANAGED").exists()


def _is_virtual() -> bool:
    return sys.prefix != sys.base_prefix


def _is_debian_python() -> bool:
    """Whether apt installs for this interpreter."""
    return not _is_virtual() and "deb_system" in sysconfig.get_scheme_names()
