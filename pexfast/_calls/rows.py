"""Take a batch of any shape through a task."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._model import arrays
from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.fleet import Fleet
from ..kernels.batch import REPORT
from ..kernels.descent.repair import NOT_FINITE
from ..kernels.gang import gang_task
from ..kernels.methods import METHODS
from ..kernels.priced import priced
from .running import BRIEF_ALLOWANCE, Job, finish

NO_HISTORY = np.empty(0)
_FEWEST_IN_A_GANG = 4
_NO_REPORTS = np.empty(0, REPORT)


class Plan(NamedTuple):
    method: str  # or "repair"
    options: tuple[int, float, float, float] = (0, 0.0, 0.0, 0.0)
    threads: int | None = 1


def run_rows(
    problem: Fleet | Day,
    plan: Plan,
    power: np.ndarray,
    shape: tuple[int, ...],
    demands: FloatArray,
    out: Any = None,
    history: FloatArray = NO_HISTORY,
    price: FloatArray | None = None,
    cap: FloatArray | None = None,
) -> tuple[FloatArray, np.ndarray]:
    """Returns the new outputs, and a flat array of reports. `shape` is that of the batch.

    The demands, prices and caps are columns with one value, or one for each row.
    """
    (method, options, threads), size, goals = plan, problem.size, demands
    if threads is not None:
        threads = arrays.positive_integer(threads, "threads")
    if out is None:
        out = np.empty(power.shape)
    else:
        in_place = arrays.output_array(out, power.shape) is power
        power = power.copy() if not in_place and np.may_share_memory(out, power) else power
        arrays.require_finite(power.reshape(-1, size), shape, problem.labels)
    rows = targets = out.reshape(-1, size)
    if arrays.kernel_ready(power):
        rows = power.reshape(-1, size)
    else:
        out[...] = power  # converted in the result's own memory
    count = len(rows)
    reports = _NO_REPORTS if method == "repair" else np.empty(count, REPORT)

    if price is None and cap is None:
        task, pool = problem.task(method), problem.workspaces
        if count >= _FEWEST_IN_A_GANG and isinstance(problem, Fleet) and method in METHODS and METHODS[method].in_gangs:
            task = gang_task(method)
    else:
        task = (
            problem.task(method, METHODS[method].cap_traits)
            if price is None
            else priced(problem.task(method, ("growth",)))
        )
        pool, traded = problem.trading, cap if price is None else price
        goals = np.concatenate(np.broadcast_arrays(demands, np.asarray(traded)), axis=1)
    work = pool.borrow(task.layout)
    row, status = task.kernel.run(
        pool.tables, work.buffer, rows, goals, targets, reports, history, options, BRIEF_ALLOWANCE
    )
    pool.give_back(work)
    if row < count and not status:
        row, status = finish(Job(task, pool, rows, goals, targets, reports, history, options), row, threads)
    if status == NOT_FINITE:
        arrays.require_finite(rows, shape, problem.labels, row)
    if status:
        per_row = len(demands) > 1
        problem.refuse(demands[row if per_row else 0, 0], status, arrays.row_name(row, shape if per_row else ()))
    return out, reports


class _Single:
    """A workspace, and the arrays around it for one dispatch."""

    def __init__(self, fleet: Fleet, method: str) -> None:
        task, pool = fleet.task(method), fleet.workspaces
        self.rows, self.reports = np.empty((1, fleet.size)), np.empty(1, REPORT)
        self.row = self.rows[0]
        self.run = partial(task.kernel.run, pool.tables, pool.borrow(task.layout).buffer, self.rows)


def run_one(problem: Fleet | Day, method: str, p: Any, demand: Any, options: Any) -> tuple[Any, ...] | None:
    """The fields of the result for one plain dispatch, as optimisers ask for it again and again. None leaves all
    else, and whatever goes wrong, to `run_rows`."""
    if not (type(p) is np.ndarray and type(problem) is Fleet and p.shape == problem.shape and p.dtype is arrays.FLOAT):
        return None
    goals, idle = problem.own_demand if demand is None else problem.reachable(demand, ()), problem.singles[method]
    try:
        single = idle.pop()
    except IndexError:
        single = _Single(problem, method)
    single.row[:] = p
    done = single.run(goals, single.rows, single.reports, NO_HISTORY, options, BRIEF_ALLOWANCE)[0]
    fields = (single.row.copy(), *single.reports.item())
    idle.append(single)
    if not done:
        return None
    return (*fields, None, None, problem.emission(fields[0])) if problem.emits else fields


def repaired(problem: Fleet | Day, p: Any, demand: Any = None, threads: int | None = 1, out: Any = None) -> FloatArray:
    power, shape = problem.batch(p)
    return run_rows(problem, Plan("repair", threads=threads), power, shape, problem.reachable(demand, shape), out)[0]
