"""Choose the way for a `refine`.

A convex day has one least cost. So `local` and `deep` solve it once, and give that schedule to every row.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._model import arrays, emissions
from .._model.arrays import FloatArray, Given
from .._runtime import evaluation
from .._runtime.problems import PackedDay, Problem
from .._runtime.rows import NO_HISTORY, Plan, Refined, Starts, run_rows
from .._runtime.workers import WorkerPool
from ..kernels.entry.batch import REPORT
from ..kernels.entry.methods import METHODS
from .emissions.capped_refine import refine_under_cap
from .emissions.epsilon_constraint import EpsilonConstraint
from .schedule.descents import finish_descents, plan_stores
from .schedule.optimum import solve_convex_day
from .schedule.programme.steps import is_convex

_GAP = 1e-9
_CLOSE = 1e-7  # a wider gap is left to the kernels
_MOST_KEPT = 8  # optima of one day


def convex_schedule(day: PackedDay, price: float) -> FloatArray | None:
    """The optimum, if the day is convex at this price. With losses and a negative λ, a local minimum."""
    if price not in day.optima:
        priced = day.priced(price)
        found = solve_convex_day(priced, _GAP, WorkerPool(1)) if day.data.coupled and is_convex(priced) else None
        if len(day.optima) >= _MOST_KEPT:
            day.optima.clear()
        optimum = found.power if found is not None and np.ndim(found.marginal_cost) else None
        day.optima[price] = optimum
        return optimum
    return day.optima.get(price)


def _capped_schedules(day: PackedDay, caps: FloatArray, shape: arrays.Shape) -> dict[float, FloatArray | None]:
    ends = EpsilonConstraint(day, _GAP, WorkerPool(1), convex_only=True)
    found: dict[float, FloatArray | None] = {}
    for row, given in enumerate(caps.tolist()):
        if given not in found and ends.least.gap <= _CLOSE:
            method = ends.forked(WorkerPool(1))
            cap = method.working_cap(given, arrays.row_name(row, shape))
            method.solve_convex(cap)
            answer = method.answer(cap)
            found[given] = answer.power if answer.gap <= _CLOSE else None
    return found


def _by_kernels(problem: Problem, plan: Plan, starts: Starts, out: Given, history: FloatArray) -> Refined:
    day = problem if isinstance(problem, PackedDay) and METHODS[plan.method].for_schedules else None
    if day is not None:
        plan_stores(day)
    if starts.caps is not None:
        return refine_under_cap(problem, plan, starts, out, history)
    refined = run_rows(problem, plan, starts, out, history)
    # With a store or a reserve nearly every row would need a programme, which `local` has no time for.
    if day is not None and (plan.method == "deep" or not (day.data.stores or day.data.reserve)):
        stalled = ~refined.reports["converged"] & (refined.reports["iterations"] < plan.options[0])
        finish_descents(day, plan, refined, np.flatnonzero(stalled), prices=starts.prices)
    return refined


def _by_programmes(day: PackedDay, plan: Plan, starts: Starts, out: Given, history: FloatArray) -> Refined:
    if out is not None:
        arrays.output_array(out, starts.power.shape)
    power = run_rows(day, Plan("repair", threads=plan.threads), Starts(*starts[:3])).power
    rows = power.reshape(-1, *day.data.shape)
    reports = np.zeros(len(rows), REPORT)
    reports["repaired"] = (rows != starts.power.reshape(rows.shape)).any(axis=(1, 2))
    reports["initial_cost"] = evaluation.cost(day, rows)
    reports["converged"] = True
    prices = np.broadcast_to(0.0 if starts.prices is None else starts.prices[:, 0], len(rows))
    keys = prices
    is_over = np.zeros(len(rows), bool)
    optima: Callable[[float], FloatArray | None] = partial(convex_schedule, day)
    if starts.caps is not None:
        emitted = evaluation.emission(day, rows)
        is_own = np.isnan(starts.caps[:, 0])
        keys = np.where(is_own, emitted, starts.caps[:, 0])
        is_over = emitted > emissions.tolerated(keys)
        optima = _capped_schedules(day, keys, starts.shape if len(starts.caps) > 1 else ()).get

    def objective(schedules: FloatArray, price: float) -> FloatArray:
        cost = evaluation.cost(day, schedules)
        return emissions.objective(cost, evaluation.emission(day, schedules), price) if price else cost

    history[:1] = objective(rows[:1], prices[0]) if len(history) else 0.0
    left = np.zeros(len(rows), bool)
    for key in np.unique(keys).tolist():
        group = np.flatnonzero(keys == key)
        optimum = optima(key)
        if optimum is None:
            left[group] = True
            continue
        price = prices[group[0]]
        gains = is_over[group] | (objective(optimum, price) < objective(rows[group], price))
        if starts.caps is not None and is_own.all():
            gains &= evaluation.emission(day, optimum) <= key
        if starts.caps is None and day.data.fleet.losses is not None:  # a start that is cheaper lies by another minimum
            left[group] = objective(rows[group], price) < objective(optimum, price) - _CLOSE * abs(
                objective(optimum, price)
            )
        rows[group[gains]] = optimum
        reports["iterations"][group[gains]] = 1
    reports["cost"] = evaluation.cost(day, rows)
    if left.any():
        columns = (None if each is None else np.broadcast_to(each, (len(rows), 1))[left] for each in starts[3:])
        others = Starts(rows[left], (int(left.sum()),), starts.demands, *columns)
        rows[left], again = _by_kernels(day, plan, others, None, history)
        for name in ("cost", "iterations", "converged"):
            reports[name][left] = again[name]
    if out is None:
        return Refined(power, reports)
    out[...] = power
    return Refined(out, reports)


def _is_for_programmes(problem: Problem, plan: Plan, starts: Starts) -> bool:
    if not (
        isinstance(problem, PackedDay) and METHODS[plan.method].for_schedules and plan.options[0] and starts.power.size
    ):
        return False
    if starts.caps is not None:
        return (
            (problem.data.n_periods > 1 or problem.data.coupled)
            and is_convex(problem)
            and is_convex(problem.emission_only)
        )
    is_emission_alone = starts.prices is not None and (starts.prices == math.inf).any()
    return problem.data.coupled and (is_convex(problem) or (is_emission_alone and is_convex(problem.emission_only)))


def refine_rows(
    problem: Problem, plan: Plan, starts: Starts, out: Given = None, history: FloatArray = NO_HISTORY
) -> Refined:
    """As `run_rows`."""
    if isinstance(problem, PackedDay) and _is_for_programmes(problem, plan, starts):
        return _by_programmes(problem, plan, starts, out, history)
    return _by_kernels(problem, plan, starts, out, history)
