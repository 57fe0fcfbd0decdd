"""Runs sweeps to their stopping points."""

import sys
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from tqdm import tqdm

from jedadmm._sweeps.cluster import cluster_pool
from jedadmm._sweeps.counts import Counts
from jedadmm._sweeps.journal import Journal
from jedadmm._sweeps.pools import Pool, local_pool
from jedadmm._sweeps.sweep import Batch

Curves = dict[str, dict[float, Counts]]  # by label, then by SNR


class _Point:
    """One SNR of one sweep.

    Batches finish in any order but are added up in theirs, and those past the stopping point are
    left out. That makes the counts independent of the workers and of interruptions.
    """

    def __init__(self, index: int, journal: Journal, snr_db: float) -> None:
        self.index, self.journal, self.snr_db = index, journal, snr_db
        self.totals = dict.fromkeys(journal.sweep.receivers, Counts())
        self.progress = 0.0
        self.running = 0
        self._finished = {b: c for b, c in journal.stored.items() if b.snr_db == snr_db}
        self._added = self._issued = 0
        self._add_up()

    def next_batch(self) -> Batch | None:
        """The first batch that is neither finished nor handed out, if one may be needed."""
        sweep = self.journal.sweep
        self._issued = max(self._issued, self._added)
        while self.progress < 1 and self._issued < sweep.stop.max_frames:
            batch = sweep.batch(self.snr_db, self._issued)
            self._issued += batch.frames
            if batch not in self._finished:
                self.running += 1
                return batch
        return None

    def finish(self, batch: Batch, counts: dict[str, Counts]) -> None:
        """Take the result of a batch that was handed out."""
        self.journal.add(batch, counts)
        self.running -= 1
        self._finished[batch] = counts
        self._add_up()

    def _add_up(self) -> None:
        sweep = self.journal.sweep
        while self.progress < 1:
            batch = sweep.batch(self.snr_db, self._added)
            if batch not in self._finished:
                return
            for label, counts in self._finished.pop(batch).items():
                self.totals[label] += counts
            self._added += batch.frames
            self.progress = sweep.stop.progress(self.totals.values())


def run_sweeps(
    journals: Sequence[Journal],
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> list[Curves]:
    """Finish each journal's sweep, and return its curves. Progress goes to standard error."""
    points = [_Point(i, j, snr_db) for i, j in enumerate(journals) for snr_db in j.sweep.snr_db]
    if any(point.progress < 1 for point in points):
        sweeps = [journal.sweep for journal in journals]
        opening = cluster_pool(sweeps, scheduler) if scheduler else local_pool(sweeps, workers)
        with opening as pool, _bar(points, quiet) as bar:
            _drive(points, pool, bar)
    results: list[Curves] = [{label: {} for label in j.sweep.receivers} for j in journals]
    for point in points:
        for label, counts in point.totals.items():
            results[point.index][label][point.snr_db] = counts
    return results


def _progress(points: list[_Point]) -> float:
    return sum(point.progress for point in points)


def _bar(points: list[_Point], quiet: bool) -> tqdm:
    return tqdm(
        total=len(points),
        initial=_progress(points),
        bar_format="{percentage:3.0f}%|{bar}| [{elapsed}<{remaining}{postfix}]",
        mininterval=0.2 if sys.stderr.isatty() else 10,
        miniters=0,
        disable=quiet,
    )


def _drive(points: list[_Point], pool: Pool, bar: tqdm) -> None:
    running: dict[Future[dict[str, Counts]], tuple[_Point, Batch]] = {}
    capacity, asked = pool.capacity(), time.monotonic()
    while unfinished := [point for point in points if point.progress < 1]:
        if time.monotonic() > asked + 2:  # a cluster's workers come and go
            capacity, asked = pool.capacity(), time.monotonic()
        candidates = list(unfinished)
        while candidates and len(running) < capacity:
            # A second batch of one point may turn out not to be needed, so spread them.
            point = min(candidates, key=lambda point: point.running)
            if batch := point.next_batch():
                running[pool.submit(point.index, batch)] = point, batch
            else:
                candidates.remove(point)
        done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
        for future in sorted(
            done, key=lambda future: future.cancelled() or bool(future.exception())
        ):
            point, batch = running.pop(future)  # failures come last, after what can be kept
            point.finish(batch, future.result())
        finished = sum(point.progress >= 1 for point in points)
        bar.set_postfix_str(f"{finished}/{len(points)} points", refresh=False)
        bar.update(min(_progress(points), len(points)) - bar.n)
