"""Bounds from solving each period alone: with the ramps dropped, or with a price on each."""

import math
from functools import partial

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ..._model.fleet import Fleet
from ..._model.interior import Programme, optimise
from ..._model.pieces import take
from ...kernels.model.probe import cost_and_slopes
from ..period import Answer, solve_period
from .crew import Crew

_EFFORT = 2e8  # for all periods together, where the ramps matter
_CHUNK, _OVERLAP = 300, 50  # periods in one programme
_STEPS = 8


def _solve_all(problems: list[tuple[Fleet, float]], gap: float, crew: Crew, to_the_end: bool) -> list[Answer]:
    answers: dict[tuple[Fleet, float], Answer] = {}
    distinct = list(dict.fromkeys(problems))

    def solve_one(problem: tuple[Fleet, float], share: float, effort: float) -> None:
        found, known = solve_period(*problem, gap, share * crew.seconds_left, effort=effort), answers.get(problem)
        better = min(found, known or found, key=lambda answer: answer.cost)
        answers[problem] = better._replace(lower_bound=max(found.lower_bound, (known or found).lower_bound))

    crew.run([(None, partial(solve_one, each, 1.0, _EFFORT / len(distinct))) for each in distinct], all_of_them=True)
    effort = _EFFORT / len(distinct)
    while (
        to_the_end
        and crew.seconds_left
        and effort < 1e12
        and (left := [each for each in distinct if answers[each].gap > gap])
    ):
        effort *= 4
        crew.run([(None, partial(solve_one, each, 1.0, effort)) for each in left])
    return [answers[each] for each in problems]


def _fleets(day: Day) -> list[Fleet]:
    return [day.first] + [day.fleet] * (len(day.demand) - 1)


def hours_alone(day: Day, gap: float, crew: Crew) -> tuple[FloatArray, FloatArray]:
    """Each period's best dispatch, and its bound."""
    answers = _solve_all(list(zip(_fleets(day), day.demand.tolist(), strict=True)), gap, crew, not day.coupled)
    return np.array([answer.power for answer in answers]), np.array([answer.lower_bound for answer in answers])


def _newton_step(day: Day, power: FloatArray, periods: slice) -> tuple[FloatArray, FloatArray]:
    """The optimum of the costs' parabolas, on the pieces that `power` is on; and its prices of the ramps."""
    model, power = day.horizon, power[periods]
    pieces, first, last = vars(model.pieces), model.units.first_piece, model.units.last_piece
    held = [
        first[unit] + np.searchsorted(pieces["high"][first[unit] : last[unit]], own) for unit, own in enumerate(power.T)
    ]
    curves = take(pieces, np.transpose(held).ravel())
    slope, ahead = (cost_and_slopes(curves, power.ravel() + step, 0.0)[2].reshape(power.shape) for step in (0, 1e-3))
    low, high, weight = (
        curves["low"].reshape(power.shape),
        curves["high"].reshape(power.shape),
        day.fleet.weights(power),
    )
    if periods.start == 0:
        low[0], high[0] = np.maximum(low[0], day.ramps.low[0]), np.minimum(high[0], day.ramps.high[0])
    bend = np.maximum((ahead - slope) / 1e-3, 0)
    if day.fleet.losses:
        bend += 2 * abs(np.median(slope, axis=1, keepdims=True) * day.fleet.losses.matrix.diagonal())
    need = day.demand[periods] - day.fleet.delivered(power) + (weight * power).sum(axis=1)
    penalty = 100 * abs(slope).max() + 1e-300
    found = optimise(
        Programme(low, high, day.ramps.up, day.ramps.down, weight, need, slope - bend * power, bend, penalty)
    )
    return found.power, found.ramp_price


def polished(day: Day, power: FloatArray, crew: Crew) -> tuple[FloatArray, FloatArray]:
    """For curves without valve points: a schedule nearer to the optimum, and the prices of its ramps."""
    prices = np.zeros_like(power)
    for _ in range(_STEPS):
        stepped = power.copy()
        for start in range(0, len(power), _CHUNK):
            if crew.seconds_left:
                first, core = max(start - _OVERLAP, 0), slice(start, start + _CHUNK)
                found = _newton_step(day, power, slice(first, start + _CHUNK + _OVERLAP))
                stepped[core], prices[core] = (each[start - first :][:_CHUNK] for each in found)
        power, moved = stepped, abs(stepped - power).max()
        if moved < 1e-4:
            break
    return power, prices


def hours_with_priced_ramps(day: Day, prices: FloatArray, gap: float, crew: Crew) -> float:
    """A bound for any prices. On a convex case the optimum's own make it exact."""
    prices = np.where(abs(prices) > 1e-12 * day.horizon.price_spread, prices, 0.0)
    problems = []
    for fleet, demand, tilt in zip(_fleets(day), day.demand.tolist(), -np.diff(prices, axis=0, append=0), strict=True):
        if not crew.seconds_left:
            return -math.inf
        units = fleet.units
        segments = units.segments | {"linear": units.segments["linear"] + tilt.repeat(np.diff(units.first_segment))}
        problems.append((fleet.with_segments(segments) if tilt.any() else fleet, demand))
    allowed = np.maximum(prices * day.ramps.up, -prices * day.ramps.down).sum()
    return math.fsum(answer.lower_bound for answer in _solve_all(problems, gap, crew, False)) - allowed
