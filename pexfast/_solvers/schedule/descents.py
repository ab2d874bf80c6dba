"""Finish, by programmes, the descents that a kernel could not take to a local minimum."""

import numpy as np

from ..._model.arrays import FloatArray
from ..._runtime import evaluation
from ..._runtime.problems import PackedDay
from ..._runtime.rows import Plan, Refined
from ..._runtime.workers import WorkerPool
from ...kernels.machine.loading import working_time
from .libraries import import_programmes


def finish_descents(
    day: PackedDay,
    plan: Plan,
    refined: Refined,
    rows: np.ndarray,
    prices: FloatArray | None = None,
    caps: FloatArray | None = None,
) -> None:
    """In place, for these rows, which are feasible. `prices` and `caps` have one value, or one for each of all rows."""
    schedules = refined.power.reshape(-1, *day.data.shape)
    pool = WorkerPool(1, plan.deadline - working_time())
    for row in rows.tolist():
        import_programmes()
        from .programme.local import descended

        price = 0.0 if prices is None else prices.item(row % prices.size)
        cap = np.inf if caps is None else caps.item(row % caps.size)
        schedules[row], refined.reports["converged"][row] = descended(day.priced(price), schedules[row], pool, cap)
        refined.reports["cost"][row] = evaluation.cost(day, schedules[row])


def plan_stores(day: PackedDay) -> None:
    """Once: the paths that the stores take from a start which is far from any minimum."""
    if day.data.stores and day.planned is None and day.feasibility.schedule is not None:
        import_programmes()
        from .programme.local import relaxed_optimum

        found = relaxed_optimum(day, WorkerPool(1))
        day.adopt_plan(day.feasible_schedule() if found is None else found.power)
