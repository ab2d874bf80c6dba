"""Help the kernels' descents on a day by programmes: with a plan for the stores, and with the last steps."""

import math

import numpy as np

from ..._model.arrays import FloatArray
from ..._runtime import evaluation
from ..._runtime.meter import meter
from ..._runtime.problems import PackedDay
from ..._runtime.rows import Plan, Refined
from ..._runtime.workers import WorkerPool
from ...kernels.machine.loading import working_time
from .memory import memory_of
from .programme.local import descended, relaxed_optimum


def finish_descents(
    day: PackedDay,
    plan: Plan,
    refined: Refined,
    rows: np.ndarray,
    prices: FloatArray | None = None,
    caps: FloatArray | None = None,
) -> None:
    """Take these feasible rows to a local minimum, in place. `prices` and `caps` have one value, or one a row."""
    schedules = refined.power.reshape(-1, *day.data.shape)
    pool = WorkerPool(1, plan.deadline - working_time())
    for row in rows.tolist():
        price = 0.0 if prices is None else prices.item(row % prices.size)
        cap = math.inf if caps is None else caps.item(row % caps.size)
        before = meter.points
        schedules[row], refined.reports["converged"][row] = descended(day.priced(price), schedules[row], pool, cap)
        refined.reports["cost"][row] = evaluation.cost(day, schedules[row])
        refined.reports["evaluations"][row] += (meter.points - before) / day.data.size


def with_planned_stores(day: PackedDay) -> PackedDay:
    """Return the day with the paths that its stores take from a start which is far from any minimum."""
    if not day.data.stores or day.planned is not None or day.feasibility.schedule is None:
        return day
    memory = memory_of(day)
    if memory.with_plan is None:
        before = meter.points
        found = relaxed_optimum(day, WorkerPool(1))
        memory.plan_evaluations = (meter.points - before) / day.data.size
        memory.with_plan = day.with_plan(day.feasible_schedule() if found is None else found.power)
    return memory.with_plan
