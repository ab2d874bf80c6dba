"""Bounds from solving each period alone: with the ramps dropped, or with a price on each.

Dropping constraints only lowers the least cost. With a price ν on the ramp into each period, the term ν·(step − ramp)
is at most 0 for a feasible schedule, so adding it gives a bound too. It leaves each period a linear term of its own.
"""

import math
from functools import partial

import numpy as np

from ..._model.arrays import FloatArray
from ..._runtime.problems import PackedDay, PackedFleet
from ..._runtime.progress import ignore, progress_listener
from ..._runtime.workers import Job, WorkerPool
from ...kernels.machine.loading import load
from ...kernels.search.proof import search
from ..answer import Answers
from ..period.demands import first_answers
from ..period.optimum import EFFORT_PER_SECOND, solve_period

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


def with_priced_ramps(day: PackedDay, alone: Answers, prices: FloatArray, gap: float, pool: WorkerPool) -> float:
    """A bound for any prices. Those of the optimum make it exact, if each period is convex about its dispatch."""
    prices = np.where(abs(prices) > 1e-9 * day.model.price_spread, prices, 0.0)
    added = -np.diff(prices, axis=0, append=0)
    bounds = alone.lower_bound.copy()
    for period in np.flatnonzero(added.any(axis=1)):
        if not pool.seconds_left:
            return -math.inf
        fleet = day.data.fleet if period else day.data.first
        units = fleet.units
        linear = units.segments["linear"] + added[period].repeat(np.diff(units.first_segment))
        priced = PackedFleet(fleet.with_units(units._replace(segments=units.segments | {"linear": linear})))
        demand = day.data.demand[[period]]
        bounds[period] = _solve_all(priced, demand, gap, _EFFORT / len(bounds), pool).lower_bound[0]
    allowed = np.maximum(prices * day.data.ramps.up, -prices * day.data.ramps.down).sum()
    return math.fsum(bounds) - allowed
