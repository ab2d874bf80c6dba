"""`solve` on many periods under caps on the total emission.

For any price μ ≥ 0, (a bound on cost + μ·emission) − μ·cap is a bound under the cap, so each priced solve serves every
cap. The caps take turns, with twice the time each turn, at the price whose schedule is expected to emit just that much.
"""

import math
from itertools import pairwise, starmap

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ...kernels.methods import METHODS
from ..least import HAIR
from ..period import Answer
from ..rows import Plan
from .crew import Crew
from .levies import refine_at, refine_by_levies
from .solver import gap_listener, solve_day

_END_SHARE = 0.1  # of the time, for each end of the front
_FIRST_SECONDS = 0.5
_MOST_TURNS = 30
_SAMPLES = 15
_NEAR = 1e-7  # of the range of emissions


def _saving(cleaner: tuple[float, float], cheaper: tuple[float, float]) -> float:
    """In cost, for each unit of emission."""
    return (cleaner[1] - cheaper[1]) / (cheaper[0] - cleaner[0])


class Trade:
    def __init__(self, day: Day, gap: float, crew: Crew) -> None:
        self.day, self.gap, self.crew = day, gap, crew
        self.schedules: list[tuple[float, float, FloatArray]] = []  # cost, emission and outputs
        self.cuts: list[tuple[float, float]] = []  # price and bound
        self.seconds = crew.seconds_left
        self.cleanest = self._probe(math.inf, HAIR, _END_SHARE * self.seconds, [])

    def _add(self, rows: FloatArray) -> None:
        rows = rows.reshape(-1, *self.day.shape)
        emission = self.day.emission(rows)
        self.schedules += zip(self.day.cost(rows).tolist(), emission.tolist(), rows, strict=True)

    def _probe(self, price: float, gap: float, seconds: float, starts: list[FloatArray]) -> Answer:
        quiet = gap_listener.set(None)
        try:
            crew = Crew(self.crew.threads, min(seconds, self.crew.seconds_left))
            answer = solve_day(self.day.priced(price), gap, crew, starts)
        finally:
            gap_listener.reset(quiet)
        self._add(answer.power)
        self.cuts += [(price, answer.lower_bound)] * (price < math.inf)
        return answer

    def _plan(self, method: str) -> Plan:
        return Plan(
            method, (METHODS[method].options.max_iterations * self.day.shape[0], 0.0, 0.0, 0.0), self.crew.threads
        )

    def find_cheapest(self) -> float:
        """Returns its emission."""
        self.cheapest = self._probe(0.0, self.gap, _END_SHARE * self.seconds, [])
        return self.schedules[-1][1]

    def answer(self, cap: float) -> Answer:
        cost, _, power = min((each for each in self.schedules if each[1] <= cap), key=lambda each: each[:2])
        bound = max(value - price * cap if price else value for price, value in self.cuts)
        return Answer(power, cost, min(bound, cost), self.cheapest.least_scale)

    def undominated(self) -> list[list[float]]:
        """The emission and cost of those schedules, by rising emission."""
        points = np.array(sorted((emission, cost) for cost, emission, _ in self.schedules))
        return points[points[:, 1] < np.minimum.accumulate(np.append(np.inf, points[:-1, 1]))].tolist()

    def _refine(self, method: str, starts: list[FloatArray], caps: list[float]) -> None:
        rows = np.reshape(starts, (len(starts), -1))
        self._add(refine_by_levies(self.day, self._plan(method), rows, rows.shape[:1], np.array(caps)[:, None])[0])

    def _price_for(self, cap: float) -> float:
        """The middle of the prices at which the schedules known so far leave most room for the bound."""
        hull: list[tuple[float, float]] = []
        for emission, cost in self.undominated():
            while len(hull) > 1 and _saving(*hull[-2:]) <= _saving(hull[-1], (emission, cost)):
                hull.pop()
            hull.append((emission, cost))
        emissions, prices = np.array([each[0] for each in hull]), [*starmap(_saving, pairwise(hull)), 0.0]
        near = _NEAR * (emissions[-1] - emissions[0])
        sides = [int(np.searchsorted(emissions, cap + shift)) - 1 for shift in (-near, near)]
        return sum(prices[side] if side >= 0 else 3 * prices[0] for side in sides) / 2 if cap < math.inf else 0.0

    def pursue(self, caps: list[float]) -> None:
        """After `find_cheapest`. The caps must be attainable."""
        listener, blends = gap_listener.get() or (lambda answer: None), np.linspace(0, 1, _SAMPLES + 2)[1:-1]
        starts = np.tile(self.cheapest.power.ravel(), (_SAMPLES, 1))
        self._add(refine_at(self.day, self._plan("deep" if self.crew.seconds_left else "local"), starts, blends)[0])
        self._refine("local", [self.answer(cap).power for cap in caps], caps)
        seconds = min(self.crew.seconds_left / (8 * len(caps)), _FIRST_SECONDS)
        for turn in range(_MOST_TURNS):
            for cap in sorted(caps, key=lambda cap: -self.answer(cap).gap):
                known = self.answer(cap)
                listener(known)
                if known.gap > self.gap and self.crew.seconds_left:
                    found = self._probe(self._price_for(cap), self.gap / 8, seconds * 2**turn, [known.power])
                    self._refine("deep" if self.crew.seconds_left else "local", [found.power, known.power], [cap, cap])
