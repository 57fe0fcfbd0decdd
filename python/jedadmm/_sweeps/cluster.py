"""Running batches on a Dask cluster, whose processes must all have this release.

A Dask worker that cannot unpickle a task exits, and the task then waits for ever. So whatever is
sent holds only bytes and functions pickled by value, and imports this package once it is running.
"""

import logging
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

import jedadmm
from jedadmm._sweeps.counts import Counts
from jedadmm._sweeps.pools import RESUME, Pool
from jedadmm._sweeps.sweep import Batch, Sweep

_TIMEOUT_SECONDS = 10

logger = logging.getLogger(__name__)


def check_cluster(address: str) -> None:
    """Fail unless the scheduler answers, and it and its present workers have this release."""
    with cluster_pool([], address) as pool:
        pool.capacity()


@contextmanager
def cluster_pool(sweeps: Sequence[Sweep], address: str) -> Iterator[Pool]:
    """The workers of the scheduler at `address`. Asking for its capacity checks each new one."""
    import distributed

    try:
        client = distributed.Client(address, timeout=_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        cluster = _Cluster(client, address, sweeps)
        yield Pool(cluster.submit, cluster.capacity)
    except distributed.KilledWorker:
        raise ChildProcessError(f"one batch killed several Dask workers; {RESUME}") from None
    except Exception as error:
        lost = CancelledError | ConnectionError | distributed.comm.CommClosedError
        if client.status == "running" and not isinstance(error, lost):
            raise
        raise ConnectionError(f"lost the Dask scheduler at {address}; {RESUME}") from None
    finally:
        _close_quietly(client)


def _close_quietly(client: Any) -> None:
    """Dask logs a traceback for each result that was on its way when the client closed."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        client.close()
    finally:
        logging.disable(level)


def count_batch(sweep: bytes, batch: tuple[float, int, int]) -> dict[str, Counts]:
    """A worker's task, once its release is known to be ours."""
    unpacked: Sweep = pickle.loads(sweep)
    return unpacked.count(Batch(*batch))


class _Cluster:
    def __init__(self, client: Any, address: str, sweeps: Sequence[Sweep]) -> None:
        self._client, self._address = client, address
        self._find_fault, self._count = _portable_functions(jedadmm.__version__)
        self._checked: set[str] = set()
        self._waiting = False
        if fault := client.run_on_scheduler(self._find_fault, "scheduler", address):
            raise ImportError(fault)
        # Tasks and not scattered data, so that the cluster can make them again if a worker dies.
        self._sweeps = [client.submit(bytes, pickle.dumps(sweep), pure=False) for sweep in sweeps]
        self._executor = client.get_executor(pure=False)

    def submit(self, index: int, batch: Batch) -> "Future[dict[str, Counts]]":
        return self._executor.submit(self._count, self._sweeps[index], *batch)

    def capacity(self) -> int:
        if self._client.status != "running":
            raise ConnectionError
        threads = self._client.nthreads()
        if new := sorted(threads.keys() - self._checked):
            self._check_workers(new)
        if not threads and not self._waiting and self._sweeps:
            logger.warning("%s has no workers; waiting for one", self._address)
        self._waiting = not threads
        return 2 * max(1, sum(threads.values()))

    def _check_workers(self, workers: list[str]) -> None:
        """One that does not answer is let be: each batch checks its worker too."""
        self._checked.update(workers)
        options = {"workers": workers, "on_error": "ignore", "callback_timeout": _TIMEOUT_SECONDS}
        with suppress(TimeoutError):
            answers = self._client.run(self._find_fault, "worker", **options)
            if faults := [fault for fault in answers.values() if fault]:
                others = f" ({len(faults)} workers need it)" if len(faults) > 1 else ""
                raise ImportError(faults[0] + others)


def _portable_functions(release: str) -> tuple[Callable[..., str], Callable[..., object]]:
    """Functions for any process of a cluster. They are local, so they are pickled by value.

    They must use no name of this module, which would be imported as they are unpickled.
    """

    def find_fault(role: str, address: str = "", dask_worker: Any = None) -> str:
        """What is wrong with this process's gr-jedadmm, if anything. Dask gives `dask_worker`."""
        from importlib import import_module

        try:
            found = import_module("jedadmm").__version__
            if found == release:
                import_module("jedadmm._sweeps.cluster")
                return ""
            fault = f"has gr-jedadmm {found}"
        except Exception as error:
            fault = f"cannot import gr-jedadmm ({error})"
        where = f"the Dask {role} at {address or dask_worker.address}"
        return f"{where} {fault}; install release {release} there and restart it"

    def count(sweep: bytes, snr_db: float, start: int, frames: int) -> object:
        from distributed import get_worker

        if fault := find_fault("worker", get_worker().address):
            raise ImportError(fault)
        from jedadmm._sweeps.cluster import count_batch

        return count_batch(sweep, (snr_db, start, frames))

    return find_fault, count
