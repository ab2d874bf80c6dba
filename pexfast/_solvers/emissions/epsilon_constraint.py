"""`solve` on many periods under caps on the total emission: the ε-constraint method, by Lagrangian relaxation.

A schedule within the cap has μ·(emission − cap) ≤ 0 for any μ ≥ 0. So

    (a lower bound on cost + μ·emission) − μ·cap

is a bound under the cap, and each priced solve serves every cap. The caps take turns, with twice the time each turn,
at the μ whose schedule is expected to emit just that much. On a convex day, the cap is first tried as a constraint of
the programme, which gives its schedule and its μ at once.
"""

import math
from copy import copy
from functools import partial
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from ..._model.arrays import FloatArray, PerRow
from ..._model.emissions import tolerated
from ..._runtime import evaluation
from ..._runtime.problems import PackedDay
from ..._runtime.progress import gap_listener, ignore
from ..._runtime.rows import Plan
from ..._runtime.workers import WorkerPool
from ...kernels.entry.methods import METHODS
from ..answer import Answer
from ..schedule.libraries import import_programmes
from ..schedule.marginal import marginal_costs
from ..schedule.optimum import solve_convex_day, solve_day
from ..schedule.programme.steps import is_convex
from .least import END_GAP, attainable
from .multiplier_search import refine_at_weights, refine_by_multipliers

_END_SHARE = 0.1  # of the time, for each end of the front
_CONVEX_END_SHARE = 0.5  # a programme needs its time all at once
_FIRST_SECONDS = 0.5  # of a priced solve: short ones find the right μ, and long ones tighten its bound
_MOST_TURNS = 30  # without a time limit
_SAMPLES = 15  # of μ, refined at the start to give the front its shape
_JUMP = 1e-8  # of the cost
_END_PRICES = (1e3, 2e4, 4e5)  # times the front's mean slope
_NEAR = 1e-7  # of the range of emissions


class _Schedule(NamedTuple):
    cost: float
    emission: float
    power: FloatArray
    marginal_cost: PerRow = math.nan  # if it is a proved optimum


class FrontPoint(NamedTuple):
    emission: float
    cost: float


def _saving(cleaner: FrontPoint, cheaper: FrontPoint) -> float:
    """In cost, for each unit of emission."""
    return (cleaner.cost - cheaper.cost) / (cheaper.emission - cleaner.emission)


class EpsilonConstraint:
    """It starts with the two ends of the front: `least`, whose cost is the least emission, and `cheapest`."""

    def __init__(self, day: PackedDay, gap: float, pool: WorkerPool, convex_only: bool = False) -> None:
        """If `convex_only`, the ends get no more than the programme proves."""
        self.solve = solve_convex_day if convex_only else partial(solve_day, priced=False)
        self.day = day
        self.gap = gap
        self.pool = pool
        self.schedules: list[_Schedule] = []
        self.bounds: list[tuple[float, float]] = []  # μ, and the bound on cost + μ·emission
        self.is_convex = is_convex(day) and is_convex(day.emission_only)
        share = _CONVEX_END_SHARE if self.is_convex else _END_SHARE
        self.least = self._solve_at(math.inf, END_GAP, share * pool.seconds_left, [])
        self.cheapest = self._solve_at(0.0, gap, share * pool.seconds_left, [])

    def forked(self, pool: WorkerPool) -> "EpsilonConstraint":
        """One that knows as much, and learns apart from this one."""
        other = copy(self)
        other.pool = pool
        other.schedules = self.schedules.copy()
        other.bounds = self.bounds.copy()
        return other

    def _add(self, rows: FloatArray) -> None:
        rows = rows.reshape(-1, *self.day.data.shape)
        costs = evaluation.cost(self.day, rows).tolist()
        self.schedules += map(_Schedule, costs, evaluation.emission(self.day, rows).tolist(), rows)

    def _solve_at(self, price: float, gap: float, seconds: float, starts: list[FloatArray]) -> Answer:
        quiet = gap_listener.set(ignore)
        try:
            answer = self.solve(self.day.priced(price), gap, self.pool.within(seconds), starts)
        finally:
            gap_listener.reset(quiet)
        self._add(answer.power)
        if price < math.inf:
            self.bounds.append((price, answer.lower_bound))
        if price == 0 and answer.gap <= gap:
            self.schedules[-1] = self.schedules[-1]._replace(marginal_cost=answer.marginal_cost)
        return answer

    def _plan(self, method: str) -> Plan:
        max_iterations = METHODS[method].options.max_iterations * self.day.data.n_periods
        return Plan(method, (max_iterations, 0.0, 0.0, 0.0), self.pool.threads, self.pool.deadline)

    def _bound(self, cap: float) -> float:
        return max(value - price * cap if price else value for price, value in self.bounds)

    def answer(self, cap: float) -> Answer:
        within = (each for each in self.schedules if each.emission <= cap)
        best = min(within, key=lambda each: (each.cost, each.emission))
        return Answer(
            best.power, best.cost, min(self._bound(cap), best.cost), self.cheapest.least_scale, best.marginal_cost
        )

    def final_answer(self, cap: float, given: float) -> Answer:
        """With its marginal costs. It uses the `given` cap's tolerance only where that saves more than rounding."""
        answer = self.answer(cap)
        loose = self.answer(tolerated(given))
        if loose.cost < answer.cost - _JUMP * abs(answer.cost):
            answer = loose
        answer = answer._replace(lower_bound=min(self._bound(given), answer.cost))
        if np.ndim(answer.marginal_cost):
            return answer
        import_programmes()
        emission = max(cap, evaluation.emission(self.day, answer.power))
        found = marginal_costs(self.day, answer.power, self.pool, emission, self._price_for(cap))
        return answer._replace(marginal_cost=found)

    def undominated(self) -> list[FrontPoint]:
        """By rising emission."""
        kept: list[FrontPoint] = []
        for point in sorted(FrontPoint(each.emission, each.cost) for each in self.schedules):
            if not kept or point.cost < kept[-1].cost:
                kept.append(point)
        return kept

    def _refine(self, method: str, starts: list[FloatArray], caps: list[float]) -> None:
        rows = np.reshape(starts, (len(starts), -1))
        self._add(refine_by_multipliers(self.day, self._plan(method), rows, np.array(caps)).power)

    def _price_for(self, cap: float) -> float:
        """The slope of the known schedules' convex hull at the cap: there they leave most room for the bound."""
        if cap == math.inf:
            return 0.0
        hull: list[FrontPoint] = []
        for point in self.undominated():
            while len(hull) > 1 and _saving(hull[-2], hull[-1]) <= _saving(hull[-1], point):
                hull.pop()
            hull.append(point)
        emissions = np.array([point.emission for point in hull])
        prices = [*starmap(_saving, pairwise(hull)), 0.0]
        near = _NEAR * (emissions[-1] - emissions[0])
        sides = [int(np.searchsorted(emissions, cap + shift)) - 1 for shift in (-near, near)]
        return sum(prices[side] if side >= 0 else 3 * prices[0] for side in sides) / 2

    def _convex_end(self) -> float:
        """Find the cheapest schedule that emits least, by ever higher prices: as a cap it would leave no interior.

        Returns its emission.
        """
        lowest = attainable(self.least.cost, self.least)
        cleanest, cheapest = self.schedules[:2]
        if cheapest.emission <= lowest:
            return cheapest.emission
        slope = max(cleanest.cost - cheapest.cost, 1e-6 * abs(cheapest.cost)) / (cheapest.emission - cleanest.emission)
        for factor in _END_PRICES:
            price = factor * slope
            size = max(abs(cleanest.cost), self.cheapest.least_scale)
            gap = self.gap / 2 * size / (size + price * abs(cleanest.emission))
            found = solve_convex_day(self.day.priced(price), gap, self.pool)
            self._add(found.power)
            self.bounds.append((price, found.lower_bound))
            self.schedules[-1] = self.schedules[-1]._replace(marginal_cost=found.marginal_cost)
            if self.schedules[-1].emission <= tolerated(self.least.cost):
                return self.schedules[-1].emission
        return lowest

    def solve_convex(self, cap: float) -> None:
        """From the two nearest known schedules, on either side of the cap."""
        if self.answer(cap).gap <= self.gap or cap >= max(each.emission for each in self.schedules):
            return
        import_programmes()
        from ..schedule.programme.convex import capped_optimum

        cleaner = max((each for each in self.schedules if each.emission <= cap), key=lambda each: each.emission)
        cheaper = min((each for each in self.schedules if each.emission > cap), key=lambda each: each.emission)
        share = (cap - cleaner.emission) / (cheaper.emission - cleaner.emission)
        price = max(cleaner.cost - cheaper.cost, 0.0) / (cheaper.emission - cleaner.emission)
        if cleaner.emission <= self.least.cost:  # at that end, the cost falls as the root of the emission allowed
            share = math.sqrt(max(share, 1e-14))
            price /= 2 * share
        start = cleaner.power + share * (cheaper.power - cleaner.power)
        found, price = capped_optimum(self.day, cap, start, price, self.gap / 2, self.pool)
        if found.lower_bound > -math.inf:
            self.bounds.append((price, found.lower_bound + price * cap))
        if found.cost < math.inf:
            self._add(found.power)
            if found.gap <= self.gap:
                self.schedules[-1] = self.schedules[-1]._replace(marginal_cost=found.marginal_cost)

    def _open_caps(self, caps: list[float]) -> list[float]:
        """The widest gap first."""
        gaps = {cap: self.answer(cap).gap for cap in caps}
        return sorted((cap for cap in caps if gaps[cap] > self.gap), key=lambda cap: -gaps[cap])

    def _take_turn(self, cap: float, seconds: float, factor: float) -> None:
        known = self.answer(cap)
        gap_listener.get()(known.cost, known.lower_bound, known.gap)
        if known.gap > self.gap and self.pool.seconds_left:
            found = self._solve_at(factor * self._price_for(cap), self.gap / 8, seconds, [known.power])
            self._refine("deep", [found.power, known.power], [cap, cap])

    def working_cap(self, cap: float, where: str = "") -> float:
        """Raises if it cannot be met. At the end of a convex front it is the emission of the schedule there."""
        working = attainable(cap, self.least, where)
        if self.is_convex and cap <= tolerated(self.least.cost):
            end = self._convex_end()
            if end <= tolerated(cap):
                return end
        return working

    def close_gaps(self, caps: list[float], seconds_kept: float = 0.0) -> None:
        """The caps must be attainable."""
        for cap in sorted(caps, reverse=True) if self.is_convex else ():
            if self.pool.seconds_left:
                self.solve_convex(cap)
        if not self._open_caps(caps):
            return
        whole = self.pool
        self.pool = whole.within(max(whole.seconds_left - seconds_kept, 0.85 * whole.seconds_left))
        weights = np.linspace(0, 1, _SAMPLES + 2)[1:-1]
        starts = np.tile(self.cheapest.power.ravel(), (_SAMPLES, 1))
        sampling = self._plan("deep")._replace(deadline=self.pool.within(self.pool.seconds_left / 4).deadline)
        self._add(refine_at_weights(self.day, sampling, starts, weights).power)
        self._refine("local", [self.answer(cap).power for cap in caps], caps)
        seconds = min(self.pool.seconds_left / (8 * len(caps)), _FIRST_SECONDS)
        turn = 0
        while (
            self.pool.seconds_left and (turn < _MOST_TURNS or self.pool.deadline < math.inf) and self._open_caps(caps)
        ):
            # Once μ has settled, other values still lead to other schedules.
            factor = 1.0 if turn < _MOST_TURNS // 2 else 2 ** math.sin(turn)
            for cap in self._open_caps(caps):
                self._take_turn(cap, seconds * 2 ** min(turn, _MOST_TURNS), factor)
            self._forget_dominated()
            turn += 1
        self.pool = whole

    def _forget_dominated(self) -> None:
        kept = set(self.undominated())
        self.schedules = list(
            {point: each for each in self.schedules if (point := FrontPoint(each.emission, each.cost)) in kept}.values()
        )
