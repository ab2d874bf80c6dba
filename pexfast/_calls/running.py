"""Run a batch kernel: on the calling thread when the work is small, else in chunks on worker threads.

Threads live for one call, so there is no pool for a fork to break. The calling thread never stays long in compiled
code, so Ctrl-C gets through.
"""

import math
import os
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .._model.arrays import FloatArray
from .._model.workspaces import Workspaces
from ..kernels.batch import Task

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
    """A task, and the arguments of its kernel."""

    task: Task
    workspaces: Workspaces
    rows: FloatArray
    goals: FloatArray
    out: FloatArray
    reports: np.ndarray
    history: FloatArray
    options: tuple[int, float, float, float]

    def borrow(self) -> Any:
        return self.workspaces.borrow(self.task.layout)

    def run(self, work: Any, start: int, stop: int, allowance: float) -> tuple[int, int]:
        rows = slice(start, stop)
        goals = self.goals[rows] if len(self.goals) > 1 else self.goals
        arrays = (self.rows[rows], goals, self.out[rows], self.reports[rows], self.history)
        done, status = self.task.kernel.run(self.workspaces.tables, work.buffer, *arrays, self.options, allowance)
        return start + done, status


def _chunks(start: int, stop: int, threads: int, row_size: int, least: int) -> list[tuple[int, int]]:
    chunks, smallest = (
        [],
        max(math.ceil((stop - start) / (64 * threads)), min(least, math.ceil((stop - start) / threads))),
    )
    while start < stop:
        size = max(smallest, (stop - start) // (_CHUNKS_PER_THREAD * threads))
        end = min(stop, start + min(size, math.ceil(_LARGEST_CHUNK / row_size)))
        chunks.append((start, end))
        start = end
    return chunks


def on_threads(call: Callable[[Any], Any], works: Sequence[Any], cancel: Callable[[], Any] | None = None) -> list[Any]:
    """Call `call` with each workspace on a thread of its own. Ctrl-C cancels the kernels, and spoils the workspaces."""
    from concurrent.futures import ThreadPoolExecutor, wait

    with ThreadPoolExecutor(len(works), "pexfast") as pool:
        try:
            futures = [pool.submit(call, work) for work in works]
            while wait(futures, timeout=0.2).not_done:  # an endless wait cannot be interrupted on Windows
                pass
            return [future.result() for future in futures]
        except BaseException:
            for work in () if cancel else works:
                work.run.cancelled = True
            if cancel:
                cancel()
            raise


def call_interruptibly(work: Any, kernel: Callable[..., Any], *arguments: Any) -> Any:
    return on_threads(lambda _: kernel(*arguments), [work])[0]


def _on_workers(job: Job, start: int, stop: int, threads: int) -> tuple[int, int]:
    chunks = _chunks(start, stop, threads, job.rows.shape[1], job.task.least_rows)[::-1]
    works = [job.borrow() for _ in range(min(threads, len(chunks)))]
    failures: list[tuple[int, int]] = []
    listener = progress_listener.get()

    def take_chunks(work: Any) -> None:
        while not failures and not work.run.cancelled:
            try:
                first, end = chunks.pop()
            except IndexError:
                return
            while first < end and not work.run.cancelled:
                row, status = job.run(work, first, end, math.inf)
                if status:
                    failures.append((row, status))
                    return
                if listener:
                    listener(row - first)
                first = row

    on_threads(take_chunks, works)
    for work in works:
        job.workspaces.give_back(work)
    return min(failures, default=(stop, 0))


def finish(job: Job, row: int, threads: int | None) -> tuple[int, int]:
    """Run the rows from `row` on. Returns the first row that failed and its status, or a status of 0."""
    count, status = len(job.rows), 0
    threads = threads or usable_cores()
    listener = progress_listener.get() or (lambda rows: None)
    listener(row)
    if threads > 1 and count - row > max(row, 1):
        return _on_workers(job, row, count, threads)
    while row < count and not status:
        work = job.borrow()
        reached, status = job.run(work, row, count, ALLOWANCE)
        job.workspaces.give_back(work)
        listener(reached - row)
        if reached == row and not status:  # rows too long for the calling thread
            return _on_workers(job, row, count, 1)
        row = reached
    return row, status
