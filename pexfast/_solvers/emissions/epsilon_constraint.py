"""`solve` on many periods under caps on the total emission: the ε-constraint method, by Lagrangian relaxation.

A schedule within the cap has μ·(emission − cap) ≤ 0 for any μ ≥ 0. So

    (a lower bound on cost + μ·emission) − μ·cap

is a bound under the cap, and each priced solve serves every cap. The caps take turns, with twice the time each turn,
at the μ whose schedule is expected to emit just that much.
"""

import math
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from ..._model.arrays import FloatArray
from ..._runtime import evaluation
from ..._runtime.problems import PackedDay
from ..._runtime.progress import gap_listener, ignore
from ..._runtime.rows import Plan
from ..._runtime.workers import WorkerPool
from ...kernels.entry.methods import METHODS
from ..answer import Answer
from ..schedule.optimum import solve_day
from .least import END_GAP
from .multiplier_search import refine_at_weights, refine_by_multipliers

_END_SHARE = 0.1  # of the time, for each end of the front
_FIRST_SECONDS = 0.5  # of a priced solve: short ones find the right μ, and long ones tighten its bound
_MOST_TURNS = 30
_SAMPLES = 15  # of μ, refined at the start to give the front its shape
_NEAR = 1e-7  # of the range of emissions


class _Schedule(NamedTuple):
    cost: float
    emission: float
    power: FloatArray


class FrontPoint(NamedTuple):
    emission: float
    cost: float


def _saving(cleaner: FrontPoint, cheaper: FrontPoint) -> float:
    """In cost, for each unit of emission."""
    return (cleaner.cost - cheaper.cost) / (cheaper.emission - cleaner.emission)


class EpsilonConstraint:
    """It starts with the two ends of the front: `least`, whose cost is the least emission, and `cheapest`."""

    def __init__(self, day: PackedDay, gap: float, pool: WorkerPool) -> None:
        self.day = day
        self.gap = gap
        self.pool = pool
        self.schedules: list[_Schedule] = []
        self.bounds: list[tuple[float, float]] = []  # μ, and the bound on cost + μ·emission
        seconds = _END_SHARE * pool.seconds_left
        self.least = self._solve_at(math.inf, END_GAP, seconds, [])
        self.cheapest = self._solve_at(0.0, gap, seconds, [])

    def _add(self, rows: FloatArray) -> None:
        rows = rows.reshape(-1, *self.day.data.shape)
        costs = evaluation.cost(self.day, rows).tolist()
        self.schedules += map(_Schedule, costs, evaluation.emission(self.day, rows).tolist(), rows)

    def _solve_at(self, price: float, gap: float, seconds: float, starts: list[FloatArray]) -> Answer:
        quiet = gap_listener.set(ignore)
        try:
            answer = solve_day(self.day.priced(price), gap, self.pool.within(seconds), starts)
        finally:
            gap_listener.reset(quiet)
        self._add(answer.power)
        if price < math.inf:
            self.bounds.append((price, answer.lower_bound))
        return answer

    def _plan(self, method: str) -> Plan:
        max_iterations = METHODS[method].options.max_iterations * self.day.data.n_periods
        return Plan(method, (max_iterations, 0.0, 0.0, 0.0), self.pool.threads)

    def answer(self, cap: float) -> Answer:
        within = (each for each in self.schedules if each.emission <= cap)
        best = min(within, key=lambda each: (each.cost, each.emission))
        bound = max(value - price * cap if price else value for price, value in self.bounds)
        return Answer(best.power, best.cost, min(bound, best.cost), self.cheapest.least_scale)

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

    def close_gaps(self, caps: list[float]) -> None:
        """The caps must be attainable."""
        listener = gap_listener.get()
        weights = np.linspace(0, 1, _SAMPLES + 2)[1:-1]
        starts = np.tile(self.cheapest.power.ravel(), (_SAMPLES, 1))
        method = "deep" if self.pool.seconds_left else "local"
        self._add(refine_at_weights(self.day, self._plan(method), starts, weights).power)
        self._refine("local", [self.answer(cap).power for cap in caps], caps)
        seconds = min(self.pool.seconds_left / (8 * len(caps)), _FIRST_SECONDS)
        for turn in range(_MOST_TURNS):
            for cap in sorted(caps, key=lambda cap: -self.answer(cap).gap):
                known = self.answer(cap)
                listener(known.cost, known.lower_bound, known.gap)
                if known.gap > self.gap and self.pool.seconds_left:
                    found = self._solve_at(self._price_for(cap), self.gap / 8, seconds * 2**turn, [known.power])
                    self._refine("deep" if self.pool.seconds_left else "local", [found.power, known.power], [cap, cap])
