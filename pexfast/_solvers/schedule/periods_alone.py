"""Bounds from solving each period alone: with the ramps dropped, or with a price on each.

Dropping constraints only lowers the least cost. With a price ν on the ramp into each period, the term ν·(step − ramp)
is at most 0 for a feasible schedule, so adding it gives a bound too. It leaves each period a linear term of its own.
"""

import math
from functools import partial

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.fleet import LEAST_DEMAND, Fleet
from ..._model.segments import owners, plus, split_at_knees
from ..._model.units import with_limits
from ..._runtime import evaluation
from ..._runtime.problems import PackedDay, PackedFleet
from ..._runtime.progress import ignore, progress_listener
from ..._runtime.workers import Job, WorkerPool
from ...kernels.machine.loading import load
from ...kernels.search.proof import CAPPED, search
from ..answer import Answers
from ..period.demands import first_answers
from ..period.optimum import EFFORT_PER_SECOND, solve_period
from ..period.reserve import ROUNDING, solve_with_reserve
from .added_costs import AddedCosts, added_costs, crude_bounds

_EFFORT = 2e8  # for all periods together, where the ramps matter


def _solve_all(fleet: PackedFleet, demands: FloatArray, gap: float, effort: float, pool: WorkerPool) -> Answers:
    distinct, place = np.unique(demands, return_inverse=True)
    quiet = progress_listener.set(ignore)
    try:
        answers = first_answers(fleet, distinct, gap, effort, pool.threads, lambda _: "")[0]
    finally:
        progress_listener.reset(quiet)
    return Answers(*(column[place] for column in answers))


def _search_on(day: PackedDay, answers: Answers, gap: float, pool: WorkerPool) -> None:
    """With ever more effort for each period that is not proved."""

    def solve_one(period: int, effort: float) -> None:
        fleet = day.period if period else day.first
        found = solve_period(fleet, day.data.demand[period], gap, pool.seconds_left, effort=effort, stop=pool.stop)
        if found.gap < answers.gap[period]:
            answers.put(period, found)

    effort = _EFFORT / day.data.n_periods
    while pool.seconds_left and effort < 1e12 and (answers.gap > gap).any():
        load([search(day.traits)])
        effort *= 4
        pool.run([Job(partial(solve_one, period, effort)) for period in np.flatnonzero(answers.gap > gap).tolist()])


def without_ramps(day: PackedDay, gap: float, pool: WorkerPool) -> Answers:
    demand = day.data.demand
    effort = min(_EFFORT, 0.25 * EFFORT_PER_SECOND * pool.seconds_left) / len(demand)
    if day.first is day.period:
        answers = _solve_all(day.period, demand, gap, effort, pool)
    else:
        first = _solve_all(day.first, demand[:1], gap, effort, pool)
        later = _solve_all(day.period, demand[1:], gap, effort, pool)
        answers = Answers(*map(np.concatenate, zip(first, later, strict=True)))
    if not day.data.coupled:
        _search_on(day, answers, gap, pool)
    return answers


def _fleet_in(day: PackedDay, period: int, added: AddedCosts) -> PackedFleet:
    """With that period's limits and added costs, but for the constant."""
    fleet = day.data.fleet
    units = with_limits(fleet.units, day.data.ramps.low[period], day.data.ramps.high[period])
    above = added.above[period]
    units, is_above = split_at_knees(units, np.where(above == 0, np.inf, added.knee))
    owner = owners(units)
    slope = above[owner] * is_above
    units = plus(units, linear=added.linear[period, owner] + slope, constant=-slope * added.knee[owner])
    return PackedFleet(Fleet(units, fleet.losses, LEAST_DEMAND))


def with_own_limits(day: PackedDay, gap: float, pool: WorkerPool) -> Answers:
    """As `without_ramps`, for an extended day. With stores, or out of time, a period has only a crude bound."""
    data = day.data
    feasible = day.feasible_schedule()
    unknown = np.full(data.n_periods, np.inf)
    answers = Answers(
        feasible.copy(), evaluation.period_costs(day, feasible), crude_bounds(day), unknown, np.nan * unknown
    )
    if data.stores:
        return answers
    added = added_costs(data, {})
    load([search(day.traits), *([search(CAPPED)] if data.reserve else [])])
    pool = pool.within(pool.seconds_left / 4) if data.has_ramps else pool

    def solve_one(period: int, effort: float) -> None:
        fleet = _fleet_in(day, period, added)
        demand = data.demand[period]
        found = solve_period(fleet, demand, gap, pool.seconds_left, effort=effort, stop=pool.stop)
        reserve = data.reserve and data.reserve._replace(room=data.reserve.room[period])
        if reserve and reserve.lacking(found.power) > ROUNDING:
            found = solve_with_reserve(
                fleet, reserve, demand, feasible[period], gap, pool.seconds_left, effort, pool.stop
            )
        constant = added.constant[period]
        answers.put(period, found._replace(cost=found.cost + constant, lower_bound=found.lower_bound + constant))

    effort = _EFFORT / data.n_periods
    while pool.seconds_left and effort < 1e12 and (answers.gap > gap).any():
        pool.run([Job(partial(solve_one, period, effort)) for period in np.flatnonzero(answers.gap > gap).tolist()])
        effort *= math.inf if data.has_ramps else 4
    return answers


def with_priced_ramps(
    day: PackedDay, alone: Answers, multipliers: dict[str, FloatArray], gap: float, pool: WorkerPool
) -> float:
    """A bound for any prices. Those of the optimum make it exact, if each period is convex about its dispatch."""
    prices = np.where(abs(multipliers["ramp"]) > 1e-9 * day.model.price_spread, multipliers["ramp"], 0.0)
    added = added_costs(day.data, multipliers)
    added.linear[:] -= np.diff(prices, axis=0, append=0)
    bounds = alone.lower_bound.copy()
    for period in np.flatnonzero(added.linear.any(axis=1) | (day.data.extension is not None)).tolist():
        if not pool.seconds_left:
            return -math.inf
        fleet = _fleet_in(day, period, added)
        found = _solve_all(fleet, day.data.demand[[period]], gap, _EFFORT / len(bounds), pool)
        bounds[period] = found.lower_bound[0] + added.constant[period]
    allowed = np.maximum(prices * day.data.ramps.up, -prices * day.data.ramps.down).sum()
    return math.fsum(bounds) - allowed
