"""Entry points that repair, and then refine, the rows of a batch one after another."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from numba import float64, from_dtype, int64
from numba.core.types import Tuple

from .balance import copy, copy_in, copy_out, delivered
from .layout import BALANCE_TOLERANCE, Fleet, open_fleet
from .machine.compiling import Kernel, inlined, reads
from .machine.lanes import lesser
from .machine.spans import Floats, flat, part
from .progress import current_cost, interrupted
from .repair import REPAIRED, UNTOUCHED, repair

REPORT = np.dtype(
    [("cost", "f8"), ("initial_cost", "f8"), ("iterations", "i8"), ("converged", "?"), ("repaired", "?")], align=True
)

# A kernel pauses between rows once it has used this share of its allowance, and drops a row that overruns the whole.
_PAUSE_SHARE = 1 / 64
_LONGEST_RUN = 2e7  # effort, even with no allowance: progress is reported at the pauses
_ROW_EFFORT = 6.0  # in iterations


@cache
def row_refiner(method: str) -> Callable[[Fleet, float, Floats], tuple[float, float, bool]]:
    """The function that refines a feasible `now.power` with the `descend` of the module named `method`."""
    descend = import_module(f"{__package__}.{method}").descend

    def refine_row(fleet: Fleet, demand: float, history: Floats) -> tuple[float, float, bool]:
        now = fleet.now
        copy(now.power, now.start)
        initial_cost = current_cost(fleet)
        if history.size:
            history[0] = initial_cost
        fleet.iterations = 0
        converged = descend(fleet, demand, history)
        cost = current_cost(fleet)
        # Rounding may leave a start that could not be improved a hair dearer, or a hair out of balance.
        if not (cost <= initial_cost and abs(delivered(fleet, now.power) - demand) <= BALANCE_TOLERANCE):
            copy(now.start, now.power)
            cost = initial_cost
        return cost, initial_cost, converged

    refine_row.__qualname__ = f"refine_row_{method}"
    return inlined(refine_row)


@inlined
def _leave_row(fleet: Fleet, demand: float, history: Floats) -> tuple[float, float, bool]:
    return 0.0, 0.0, True


@cache
def batch_kernel(method: str) -> Kernel:
    """The entry point for a method, or for "repair" alone, which writes no reports.

    It returns the first row that it did not finish, and that row's status: UNTOUCHED if it only paused.
    """
    refines = method != "repair"
    refine_row = row_refiner(method) if refines else _leave_row

    def run_rows(
        workspace: np.ndarray,
        rows: np.ndarray,
        demands: np.ndarray,
        out: np.ndarray,
        reports: Any,
        history: np.ndarray,
        options: tuple[int, float, float, float],
        allowance: float,
    ) -> tuple[int, int]:
        fleet = open_fleet(workspace)
        fleet.max_iterations, fleet.step, fleet.shrink, fleet.tolerance = options
        fleet.effort, fleet.allowance = 0.0, allowance
        size, count = fleet.n_units, rows.shape[0]
        for row in range(count):
            if fleet.effort > lesser(_PAUSE_SHARE * allowance, _LONGEST_RUN):
                return row, UNTOUCHED
            fleet.effort += _ROW_EFFORT * fleet.iteration_effort
            demand = flat(demands)[row if demands.size > 1 else 0]
            copy_in(part(flat(rows), row * size, size), fleet.now.power)
            status = repair(fleet, demand, BALANCE_TOLERANCE)
            if status > REPAIRED:
                return row, UNTOUCHED if interrupted(fleet) else status
            cost, initial_cost, converged = refine_row(fleet, demand, flat(history))
            if interrupted(fleet):
                return row, UNTOUCHED
            copy_out(fleet.now.power, part(flat(out), row * size, size))
            if refines:
                report = reports[row]
                report.cost, report.initial_cost, report.iterations = cost, initial_cost, fleet.iterations
                report.converged, report.repaired = converged, status == REPAIRED
        return count, UNTOUCHED

    options = Tuple((int64, float64, float64, float64))
    arrays = (reads(float64, 2), reads(float64, 1), float64[:, ::1], from_dtype(REPORT)[::1], float64[::1])
    return Kernel(run_rows, (float64[::1], *arrays, options, float64), name=method)
