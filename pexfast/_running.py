"""Run a batch kernel: on the calling thread when the work is small, else in chunks on worker threads.

Threads live for one call, so there is no pool for a fork to break. The calling thread never stays long in compiled
code, so Ctrl-C gets through.
"""

import math
import os
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from ._arrays import FloatArray
from ._case import Case
from .kernels.layout import Fleet

# In the kernels' measure of effort. They pause between rows after a 64th of it.
BRIEF_ALLOWANCE = 3e7
ALLOWANCE = 1e8

_CHUNKS_PER_THREAD = 4  # of what is left, so that chunks shrink towards the end
_LARGEST_CHUNK = 1 << 19  # elements

# The command sets this to hear of finished rows.
progress_listener: ContextVar[Callable[[int], Any] | None] = ContextVar("progress_listener", default=None)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Job(NamedTuple):
    """A batch kernel and its arguments."""

    kernel: Callable[..., tuple[int, int]]
    rows: FloatArray
    demands: FloatArray
    out: FloatArray
    reports: np.ndarray
    history: FloatArray
    options: tuple[int, float, float, float]

    def run(self, fleet: Fleet, start: int, stop: int, allowance: float) -> tuple[int, int]:
        rows = slice(start, stop)
        demands = self.demands[rows] if len(self.demands) > 1 else self.demands
        arrays = (self.rows[rows], demands, self.out[rows], self.reports[rows], self.history)
        done, status = self.kernel(fleet.buffer, *arrays, self.options, allowance)
        return start + done, status


def _chunks(start: int, stop: int, threads: int, n_units: int) -> list[tuple[int, int]]:
    chunks, smallest = [], math.ceil((stop - start) / (64 * threads))
    while start < stop:
        size = max(smallest, (stop - start) // (_CHUNKS_PER_THREAD * threads))
        end = min(stop, start + min(size, math.ceil(_LARGEST_CHUNK / n_units)))
        chunks.append((start, end))
        start = end
    return chunks


def _on_threads(work: Callable[[Fleet], Any], fleets: list[Fleet]) -> list[Any]:
    """Call `work` with each workspace on a thread of its own. Ctrl-C cancels the kernels, and spoils the workspaces."""
    from concurrent.futures import ThreadPoolExecutor, wait

    with ThreadPoolExecutor(len(fleets), "pexfast") as pool:
        try:
            futures = [pool.submit(work, fleet) for fleet in fleets]
            while wait(futures, timeout=0.2).not_done:  # an endless wait cannot be interrupted on Windows
                pass
            return [future.result() for future in futures]
        except BaseException:
            for fleet in fleets:
                fleet.cancelled = True
            raise


def call_interruptibly(fleet: Fleet, kernel: Callable[..., Any], *arguments: Any) -> Any:
    return _on_threads(lambda _: kernel(*arguments), [fleet])[0]


def _on_workers(case: Case, job: Job, start: int, stop: int, threads: int) -> tuple[int, int]:
    chunks = _chunks(start, stop, threads, case.n_units)[::-1]
    fleets = [case._workspace() for _ in range(min(threads, len(chunks)))]
    failures: list[tuple[int, int]] = []
    listener = progress_listener.get()

    def work(fleet: Fleet) -> None:
        while not failures and not fleet.cancelled:
            try:
                first, end = chunks.pop()
            except IndexError:
                return
            while first < end and not fleet.cancelled:
                row, status = job.run(fleet, first, end, math.inf)
                if status:
                    failures.append((row, status))
                    return
                if listener:
                    listener(row - first)
                first = row

    _on_threads(work, fleets)
    case._idle.extend(fleets)
    return min(failures, default=(stop, 0))


def finish(case: Case, job: Job, row: int, threads: int | None) -> tuple[int, int]:
    """Run the rows from `row` on. Returns the first row that failed and its status, or a status of 0."""
    count, status = len(job.rows), 0
    threads = threads or usable_cores()
    listener = progress_listener.get() or (lambda rows: None)
    listener(row)
    if threads > 1 and count - row > max(row, 1):
        return _on_workers(case, job, row, count, threads)
    while row < count and not status:
        fleet = case._workspace()
        reached, status = job.run(fleet, row, count, ALLOWANCE)
        case._idle.append(fleet)
        listener(reached - row)
        if reached == row and not status:  # one row too long for the calling thread
            reached, status = _on_workers(case, job, row, row + 1, 1)
        row = reached
    return row, status
