"""Bounds from solving each period alone: with the ramps dropped, or with a price on each.

Dropping constraints only lowers the least cost. With a price ν on the ramp into each period, the term ν·(step − ramp)
is at most 0 for a feasible schedule, so adding it gives a bound too. It leaves each period a linear term of its own.
"""

import math
from functools import partial

import numpy as np

from ..._model.arrays import FloatArray
from ..._runtime.packing.pieces import take
from ..._runtime.problems import PackedDay, PackedFleet
from ..._runtime.workers import Job, WorkerPool
from ...kernels.model.probe import cost_and_slopes
from ..answer import Answer
from ..period.optimum import solve_period
from .interior import Programme, optimise

_EFFORT = 2e8  # for all periods together, where the ramps matter
# periods in one programme
_CHUNK = 300
_OVERLAP = 50
_STEPS = 8


def _solve_all(
    problems: list[tuple[PackedFleet, float]], gap: float, pool: WorkerPool, to_the_end: bool
) -> list[Answer]:
    answers: dict[tuple[PackedFleet, float], Answer] = {}
    distinct = list(dict.fromkeys(problems))

    def solve_one(problem: tuple[PackedFleet, float], share: float, effort: float) -> None:
        found = solve_period(*problem, gap, share * pool.seconds_left, effort=effort)
        known = answers.get(problem)
        better = min(found, known or found, key=lambda answer: answer.cost)
        answers[problem] = better._replace(lower_bound=max(found.lower_bound, (known or found).lower_bound))

    pool.run([Job(partial(solve_one, each, 1.0, _EFFORT / len(distinct))) for each in distinct], all_of_them=True)
    effort = _EFFORT / len(distinct)
    while (
        to_the_end
        and pool.seconds_left
        and effort < 1e12
        and (left := [each for each in distinct if answers[each].gap > gap])
    ):
        effort *= 4
        pool.run([Job(partial(solve_one, each, 1.0, effort)) for each in left])
    return [answers[each] for each in problems]


def _fleets(day: PackedDay) -> list[PackedFleet]:
    return [day.first] + [day.period] * (len(day.data.demand) - 1)


def without_ramps(day: PackedDay, gap: float, pool: WorkerPool) -> tuple[FloatArray, FloatArray]:
    """Each period's best dispatch, and its bound."""
    answers = _solve_all(
        list(zip(_fleets(day), day.data.demand.tolist(), strict=True)), gap, pool, not day.data.coupled
    )
    return np.array([answer.power for answer in answers]), np.array([answer.lower_bound for answer in answers])


def _newton_step(day: PackedDay, power: FloatArray, periods: slice) -> tuple[FloatArray, FloatArray]:
    """The optimum of the costs' parabolas, on the pieces that `power` is on; and its prices of the ramps."""
    model = day.model
    power = power[periods]
    pieces = vars(model.pieces)
    first = model.units.first_piece
    last = model.units.last_piece
    active = [
        first[unit] + np.searchsorted(pieces["high"][first[unit] : last[unit]], outputs)
        for unit, outputs in enumerate(power.T)
    ]
    curves = take(pieces, np.transpose(active).ravel())
    slope, ahead = (cost_and_slopes(curves, power.ravel() + step, 0.0)[2].reshape(power.shape) for step in (0, 1e-3))
    low = curves["low"].reshape(power.shape)
    high = curves["high"].reshape(power.shape)
    factors = day.data.fleet.delivery_factors(power)
    if periods.start == 0:
        low[0] = np.maximum(low[0], day.data.ramps.low[0])
        high[0] = np.minimum(high[0], day.data.ramps.high[0])
    curvature = np.maximum((ahead - slope) / 1e-3, 0)
    if day.data.fleet.losses:
        curvature += 2 * abs(np.median(slope, axis=1, keepdims=True) * day.data.fleet.losses.matrix.diagonal())
    need = day.data.demand[periods] - day.data.fleet.delivered(power) + (factors * power).sum(axis=1)
    penalty = 100 * abs(slope).max() + 1e-300
    found = optimise(
        Programme(
            low,
            high,
            day.data.ramps.up,
            day.data.ramps.down,
            factors,
            need,
            slope - curvature * power,
            curvature,
            penalty,
        )
    )
    return found.power, found.ramp_price


def polished(day: PackedDay, power: FloatArray, pool: WorkerPool) -> tuple[FloatArray, FloatArray]:
    """For curves without valve points: a schedule nearer to the optimum, and the prices of its ramps."""
    prices = np.zeros_like(power)
    for _ in range(_STEPS):
        stepped = power.copy()
        for start in range(0, len(power), _CHUNK):
            if pool.seconds_left:
                first = max(start - _OVERLAP, 0)
                core = slice(start, start + _CHUNK)
                found = _newton_step(day, power, slice(first, start + _CHUNK + _OVERLAP))
                stepped[core], prices[core] = (each[start - first :][:_CHUNK] for each in found)
        moved = abs(stepped - power).max()
        power = stepped
        if moved < 1e-4:
            break
    return power, prices


def with_priced_ramps(day: PackedDay, prices: FloatArray, gap: float, pool: WorkerPool) -> float:
    """A bound for any prices. On a convex case the optimum's own make it exact."""
    prices = np.where(abs(prices) > 1e-12 * day.model.price_spread, prices, 0.0)
    problems = []
    for fleet, demand, linear in zip(
        _fleets(day), day.data.demand.tolist(), -np.diff(prices, axis=0, append=0), strict=True
    ):
        if not pool.seconds_left:
            return -math.inf
        units = fleet.data.units
        segments = units.segments | {"linear": units.segments["linear"] + linear.repeat(np.diff(units.first_segment))}
        problems.append(
            (PackedFleet(fleet.data.with_units(units._replace(segments=segments))) if linear.any() else fleet, demand)
        )
    allowed = np.maximum(prices * day.data.ramps.up, -prices * day.data.ramps.down).sum()
    return math.fsum(answer.lower_bound for answer in _solve_all(problems, gap, pool, False)) - allowed
