"""Where batches run: in this process or on local cores; `cluster` adds Dask."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from jedadmm import _checks
from jedadmm._install.remedies import install_command
from jedadmm._sweeps.counts import Counts
from jedadmm._sweeps.sweep import Batch, Sweep

RESUME = "the counts so far are kept, and the same command resumes (without --overwrite)"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_worker_sweeps: list[Sweep] = []


@dataclass(frozen=True)
class Pool:
    """`submit(i, batch)` counts a batch of sweep i; `capacity()` tasks keep the pool busy."""

    submit: Callable[[int, Batch], "Future[dict[str, Counts]]"]
    capacity: Callable[[], int]


def check_pool(workers: int | None, scheduler: str | None) -> None:
    """Refuse arguments that no pool can use."""
    if workers is not None:
        _checks.integer("workers", workers, 1, 1024)
        if scheduler is not None:
            raise ValueError("workers counts local processes, so it does not go with scheduler")
    if scheduler is not None:
        if not scheduler.strip():
            raise ValueError("scheduler must be an address such as tcp://HOST:8786")
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise ImportError(f"--scheduler needs Dask: {install_command('distributed')}") from None


def local_pool(sweeps: Sequence[Sweep], workers: int | None) -> AbstractContextManager[Pool]:
    """`workers` processes, by default one for each core; a single one is this process."""
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        workers = len(affinity(0)) if affinity else os.cpu_count() or 1
    if workers > 1:
        return _processes(sweeps, workers)

    def submit(index: int, batch: Batch) -> "Future[dict[str, Counts]]":
        future: Future[dict[str, Counts]] = Future()
        future.set_result(sweeps[index].count(batch))
        return future

    return nullcontext(Pool(submit, lambda: 1))


@contextmanager
def _processes(sweeps: Sequence[Sweep], workers: int) -> Iterator[Pool]:
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    # Workers inherit these. A BLAS thread pool in each would only fight for the cores.
    unset = [name for name in _THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    executor = ProcessPoolExecutor(workers, context, _start_worker, (sweeps, lifeline))

    def submit(index: int, batch: Batch) -> "Future[dict[str, Counts]]":
        # A worker that this starts inherits the mask, so Ctrl-C cannot break into its imports.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return executor.submit(_count_here, index, batch)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield Pool(submit, lambda: workers + 1)
    except BrokenExecutor:
        raise ChildProcessError(f"a worker process was killed; {RESUME}") from None
    finally:
        held.close()
        executor.shutdown()
        lifeline.close()
        for name in unset:
            del os.environ[name]


def _start_worker(sweeps: Sequence[Sweep], lifeline: Connection) -> None:
    """Keep the sweeps, and exit as soon as the parent lets go of the lifeline or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _worker_sweeps.extend(sweeps)
    threading.Thread(target=watch, daemon=True).start()


def _count_here(index: int, batch: Batch) -> dict[str, Counts]:
    return _worker_sweeps[index].count(batch)
