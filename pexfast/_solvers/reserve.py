"""The verbs on one period with a reserve. Kernels take it as a day of one period, whose demand each row may shift."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._model import arrays
from .._model.arrays import FloatArray, Given
from .._model.day import NO_DEMANDS, Day
from .._model.errors import InfeasibleError
from .._model.reserve import Reserve
from .._model.series import Series
from .._runtime.problems import Feasibility, PackedDay, ReservedFleet
from .._runtime.rows import NO_HISTORY, NO_REPORTS, Plan, Refined, Starts, run_rows
from .._runtime.workers import WorkerPool
from ..kernels.entry.batch import REPORT
from ..kernels.machine.loading import load
from ..kernels.search.proof import CAPPED, search
from .answer import Answers
from .emissions.front import Point, day_points, period_points
from .period.reserve import ROUNDING, solve_with_reserve, with_reserve_as_emission
from .refining import refine_rows
from .schedule.feasibility import feasibility_of
from .targets import Targets, solve_days, solve_periods


def _reserve(fleet: ReservedFleet) -> Reserve:
    assert fleet.data.reserve is not None
    return fleet.data.reserve


def as_day(fleet: ReservedFleet, demand: float, where: str = "") -> PackedDay:
    if demand == fleet.data.demand and fleet.day is not None:
        return fleet.day
    try:
        day = PackedDay(Day(fleet.data, np.array([demand]), Series()), fleet, Feasibility())
        day.settle(feasibility_of(day))
    except InfeasibleError as error:
        cause = str(error).partition(": ")[2]
        raise InfeasibleError(f"{where}a demand of {demand:.12g} MW cannot be met with the reserve: {cause}") from None
    if demand == fleet.data.demand:
        fleet.day = day
    return day


def _by_demand(fleet: ReservedFleet, starts: Starts) -> Iterator[tuple[PackedDay, np.ndarray]]:
    demands = np.broadcast_to(starts.demands[:, 0], math.prod(starts.shape))
    for demand in dict.fromkeys(demands.tolist()):
        rows = np.flatnonzero(demands == demand)
        yield as_day(fleet, demand, arrays.row_name(rows[0], starts.shape if len(starts.demands) > 1 else ())), rows


def _day_by_day(fleet: ReservedFleet, plan: Plan, starts: Starts, history: FloatArray) -> Refined:
    power = starts.power.astype(float).reshape(-1, 1, fleet.data.size)
    reports = NO_REPORTS if plan.method == "repair" else np.empty(len(power), REPORT)
    for day, rows in _by_demand(fleet, starts):
        columns = (None if each is None else np.broadcast_to(each, (len(power), 1))[rows] for each in starts[3:])
        own = Starts(power[rows], rows.shape, NO_DEMANDS, *columns)
        found = (run_rows if plan.method == "repair" else refine_rows)(day, plan, own, None, history)
        power[rows] = found.power
        if len(reports):
            reports[rows] = found.reports
    return Refined(power.reshape(starts.power.shape), reports)


def _deeper(fleet: ReservedFleet, plan: Plan, starts: Starts, refined: Refined) -> None:
    """In place, by `deep` under a cap."""
    reserve = _reserve(fleet)
    rows = refined.power.reshape(-1, fleet.data.size)
    capped = Starts(rows, starts.shape, starts.demands, caps=reserve.room[:, None])
    found = run_rows(with_reserve_as_emission(fleet, reserve), plan, capped)
    is_better = (found.reports["cost"] < refined.reports["cost"]) & (reserve.lacking(found.power) <= 100 * ROUNDING)
    rows[is_better] = found.power[is_better]
    refined.reports["cost"][is_better] = found.reports["cost"][is_better]
    refined.reports["converged"] |= found.reports["converged"]


def rows_with_reserve(
    fleet: ReservedFleet, plan: Plan, starts: Starts, out: Given = None, history: FloatArray = NO_HISTORY
) -> Refined:
    """As `run_rows`."""
    arrays.require_finite(starts.power.reshape(-1, fleet.data.size), starts.shape, fleet.data.labels)
    if out is not None:
        arrays.output_array(out, starts.power.shape)
    refined = None
    if starts.caps is None:
        base = fleet.data.demand
        day = as_day(fleet, base)
        with suppress(ValueError):  # a row that needs a day of its own
            refined = run_rows(day, plan, starts._replace(demands=starts.demands - base), None, history)
    refined = refined or _day_by_day(fleet, plan, starts, history)
    if plan.method == "deep" and starts.caps is None and starts.prices is None and plan.options[0]:
        _deeper(fleet, plan, starts, refined)
    if out is None:
        return refined
    out[...] = refined.power
    return Refined(out, refined.reports)


def solve_periods_with_reserve(
    fleet: ReservedFleet, targets: Targets, gap: float, seconds: float, threads: int
) -> Answers:
    """First without it: an optimum that keeps the reserve anyway is the answer."""
    reserve = _reserve(fleet)
    answers = solve_periods(fleet, targets, gap, seconds / 2, threads)
    load([search(CAPPED)])
    for row in np.flatnonzero(reserve.lacking(answers.power) > ROUNDING).tolist():
        demand = targets.demands.item(row)
        day = as_day(fleet, demand, arrays.row_name(row, targets.shape))
        if targets.caps[row] == math.inf:
            priced = fleet.priced(targets.prices.item(row))
            answers.put(row, solve_with_reserve(priced, reserve, demand, day.feasible_schedule()[0], gap, seconds / 2))
        else:
            own = Targets(targets.demands[[row]], targets.prices[[row]], targets.caps[[row]], ())
            found = solve_days(day, own, gap, WorkerPool(threads, seconds / 2))
            bound = np.clip(answers.lower_bound[row], found.lower_bound, found.cost)
            gaps = np.minimum(found.gap, (found.cost - bound) / np.maximum(abs(found.cost), 1e-300))
            answers.put(np.array([row]), Answers(found.power[0], found.cost, bound, gaps, found.marginal_cost[0]))
    return answers


def points_with_reserve(fleet: ReservedFleet, demand: float, count: int, gap: float, pool: WorkerPool) -> list[Point]:
    points = period_points(fleet, demand, count, gap, pool.within(pool.seconds_left / 2))
    if all(_reserve(fleet).lacking(point.answer.power) <= ROUNDING for point in points):
        return points
    return day_points(as_day(fleet, demand), count, gap, pool)
