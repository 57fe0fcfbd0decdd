"""The checks behind `jedadmm doctor`."""

import importlib.util
import os
import platform
import shlex
import sys
from collections.abc import Iterator

import numpy as np

import jedadmm
from jedadmm._install import companion, remedies, windows
from jedadmm._install.finding import Finding
from jedadmm._install.interpreters import (
    Interpreter,
    companion_interpreter,
    inspect,
    last_error,
    run_script,
)

_INSTALL_GRC = "run `jedadmm install-grc`, then restart GRC"
# What needs each optional module.
_EXTRAS = {
    "torch": "training and TorchScript files",
    "tqdm": "the commands that show progress",
    "matplotlib": "plots",
    "sigmf": "writing SigMF recordings",
    "h5py": "recordings in HDF5, as MAT-files of version 7.3 are",
    "distributed": "sweeps on a cluster",
}


def diagnose(python: str | None = None) -> Iterator[Finding]:
    """Examine this installation, and GRC on the interpreter `python` or on its own."""
    yield Finding("gr-jedadmm", f"{jedadmm.__version__} in {companion.PACKAGE}")
    yield Finding("Interpreter", f"Python {platform.python_version()}, {sys.executable}")
    root = companion.checkout()
    if root and str(root / "grc") in os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep):
        python = python or sys.executable  # as ./run starts GRC
    grc = companion_interpreter(python)
    try:
        own = grc if grc and grc.executable == sys.executable else inspect(sys.executable)
    except ChildProcessError:
        own = None
    yield _gnuradio(own, grc)
    yield (numpy := _numpy(own, grc))
    if numpy.remedy:
        return  # the rest would fail for this reason, and their remedies would keep that NumPy
    yield _kernel()
    for module in _EXTRAS:
        yield _extra(module)
    if grc is None:
        yield Finding("GRC blocks", "no GRC", f"install GNU Radio; {_INSTALL_GRC}", optional=True)
    elif grc.companion is None:
        remedy = "install GNU Radio with its gnuradio-companion component"
        yield Finding("GRC blocks", f"no GRC ({grc.errors['companion']})", remedy)
    else:
        yield _definitions(grc)
        yield _flowgraphs(grc)
        yield from windows.diagnose(grc.executable)


def _gnuradio(own: Interpreter | None, grc: Interpreter | None) -> Finding:
    if own and own.gnuradio:
        return Finding("GNU Radio", own.gnuradio)
    error = own.errors["gnuradio"] if own else "importing it crashes"
    if grc is None:
        remedy = (
            "for the blocks, install GNU Radio 3.10 (Debian, Ubuntu: `apt install gnuradio`), or "
            "name its interpreter with --python; the library and the commands work without it"
        )
        return Finding("GNU Radio", f"not found ({error})", remedy)
    if not grc.gnuradio:
        state = f"{grc.executable} fails to import it ({grc.errors['gnuradio']})"
        return Finding("GNU Radio", state, "mend NumPy if it is at fault, or reinstall GNU Radio")
    remedy = (
        f"run flowgraphs with {grc.executable}, or install into an environment made by "
        f"`{grc.executable} -m venv --system-site-packages`"
    )
    state = f"{grc.gnuradio} in {grc.executable}, but not in this interpreter ({error})"
    return Finding("GNU Radio", state, remedy, optional=True)


def _numpy(own: Interpreter | None, grc: Interpreter | None) -> Finding:
    """GNU Radio's bindings work with the major version of NumPy that they were built against."""
    for found in filter(None, (own, grc)):
        used, needed = found.numpy, found.gnuradio_numpy
        if used and needed and used.split(".")[0] != needed.split(".")[0]:
            state = f"{used} in {found.executable} hides GNU Radio's {needed}"
            return Finding("NumPy", state, f"run `{_uninstall_numpy(found)}`, then check again")
    return Finding("NumPy", np.__version__)


def _uninstall_numpy(python: Interpreter) -> str:
    command = f"{shlex.quote(python.executable)} -m pip uninstall numpy"
    if python.stdlib and remedies.is_managed(python.stdlib):
        command += " --break-system-packages"
    return command if os.access(python.numpy_folder or "", os.W_OK) else remedies.as_root(command)


def _kernel() -> Finding:
    from jedadmm import _kernel

    try:
        chosen = _kernel.chosen_instruction_set()
    except ImportError as error:
        remedy = (
            "install GCC or Clang, and then this package again (with pip, add --force-reinstall "
            f"--no-deps --no-cache-dir); until then, {_kernel.COST_WITHOUT}"
        )
        if os.environ.get("JEDADMM_KERNEL"):
            remedy = "unset JEDADMM_KERNEL"
        return Finding("Kernel", str(error), remedy)
    except ValueError as error:
        return Finding("Kernel", str(error), "unset JEDADMM_INSTRUCTION_SET")
    usable = ", ".join(_kernel.instruction_sets())
    return Finding("Kernel", f"native, {chosen} (this processor runs {usable})")


def _extra(module: str) -> Finding:
    purpose = _EXTRAS[module]
    if importlib.util.find_spec(module) is None:
        remedy = f"for {purpose}, run `{remedies.install_command(module)}`"
        return Finding(module, "not installed", remedy, optional=True)
    done = run_script(sys.executable, f"import {module}; print({module}.__version__)")
    if done.returncode:
        remedy = f"for {purpose}, run `{remedies.pip_command(module, '--upgrade')}`"
        return Finding(module, f"fails to import ({last_error(done)})", remedy)
    return Finding(module, done.stdout.strip().rpartition("\n")[2])


def _definitions(grc: Interpreter) -> Finding:
    wanted, copies = companion.definitions(), companion.visible_definitions(grc)
    used = {name: paths[-1] for name, paths in copies.items() if paths}
    for name, path in used.items():
        if path.read_bytes() != wanted[name]:
            ours = path.parent == companion.user_folder(grc)
            remedy = _INSTALL_GRC if ours else f"uninstall that version, and {_INSTALL_GRC}"
            return Finding("GRC blocks", f"{path} is from another version", remedy)
    if len(used) < len(wanted):
        return Finding("GRC blocks", f"GRC finds {len(used)} of {len(wanted)}", _INSTALL_GRC)
    folders = ", ".join(sorted({str(path.parent) for path in used.values()}))
    return Finding("GRC blocks", f"GRC finds all {len(used)}, in {folders}")


def _flowgraphs(grc: Interpreter) -> Finding:
    if grc.package is None:
        state = f"{grc.executable} cannot import gnuradio.jedadmm ({grc.errors['package']})"
        return Finding("GRC's Python", state, _INSTALL_GRC)
    if grc.package != str(companion.PACKAGE):
        remedy = f"{_INSTALL_GRC}; if this stays, uninstall that copy"
        return Finding("GRC's Python", f"{grc.executable} imports {grc.package}", remedy)
    return Finding("GRC's Python", f"{grc.executable} imports this installation")
