"""The entry point that takes the rows of a batch through a task, one after another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import float64, from_dtype, int64, types

from .descent.repair import REPAIRED, UNTOUCHED
from .machine.compiling import Kernel, inlined, opener, reads
from .machine.lanes import lesser
from .machine.packed import Packed
from .machine.spans import flat, part
from .machine.views import READ_ONLY
from .model.progress import Progress, interrupted

REPORT = np.dtype(
    [("cost", "f8"), ("initial_cost", "f8"), ("iterations", "i8"), ("converged", "?"), ("repaired", "?")], align=True
)

# A kernel pauses between rows once it has used this share of its allowance, and drops a row that overruns the whole.
_PAUSE_SHARE = 1 / 64
_LONGEST_RUN = 2e7  # effort, even with no allowance: progress is reported at the pauses

_ARRAYS = (reads(float64, 2), reads(float64, 2), float64[:, ::1], from_dtype(REPORT)[::1], float64[::1])
ARGUMENTS = (reads(float64, 1), float64[::1], *_ARRAYS, types.Tuple((int64, float64, float64, float64)), float64)

Outcome = tuple[int, float, float, bool]  # repair's status, the cost, the cost after repair, and whether it converged


@inlined
def should_pause(run: Progress) -> bool:
    return run.effort > lesser(_PAUSE_SHARE * run.allowance, _LONGEST_RUN)


@dataclass(eq=False)
class Task:
    """What to do with a row: `treat(problem, work, goals, row, out, history)` gives an `Outcome`.

    `goals` are the row's own numbers, such as its demand. `out` is written only if the row was finished.
    """

    name: str
    problem: type[Packed]
    layout: type[Packed]  # of the work, whose member `run` is the progress
    traits: tuple[str, ...]
    treat: Callable[..., Outcome]
    state: Callable[..., Any]  # finds the `State` in the work
    costs: Callable[..., tuple[float, float]]  # of the work's result and start, on any model

    least_rows = 1  # that are worth handing to a thread

    @cached_property
    def open_problem(self) -> Any:
        return opener(self.problem, READ_ONLY, *self.traits)

    @cached_property
    def open_work(self) -> Any:
        return opener(self.layout, *self.traits)

    @cached_property
    def kernel(self) -> Kernel:
        """It returns the first row that it did not finish, and that row's status: UNTOUCHED if it only paused."""
        open_problem, open_work, treat = self.open_problem, self.open_work, self.treat

        def run_rows(
            tables: np.ndarray,
            workspace: np.ndarray,
            rows: np.ndarray,
            goals: np.ndarray,
            out: np.ndarray,
            reports: Any,
            history: np.ndarray,
            options: tuple[int, float, float, float],
            allowance: float,
        ) -> tuple[int, int]:
            problem, work = open_problem(tables), open_work(workspace)
            run, count, size, width = work.run, rows.shape[0], rows.shape[1], goals.shape[1]
            run.max_iterations, run.step, run.shrink, run.tolerance = options
            run.effort, run.allowance = 0.0, allowance
            for row in range(count):
                if should_pause(run):
                    return row, UNTOUCHED
                own_goals = part(flat(goals), row * width if goals.shape[0] > 1 else 0, width)
                source, target = part(flat(rows), row * size, size), part(flat(out), row * size, size)
                status, cost, initial_cost, converged = treat(problem, work, own_goals, source, target, flat(history))
                if status > REPAIRED:
                    return row, UNTOUCHED if interrupted(run) else status
                if reports.size:
                    report = reports[row]
                    report.cost, report.initial_cost, report.iterations = cost, initial_cost, run.iterations
                    report.converged, report.repaired = converged, status == REPAIRED
            return count, UNTOUCHED

        return Kernel(run_rows, ARGUMENTS, name=self.name)
