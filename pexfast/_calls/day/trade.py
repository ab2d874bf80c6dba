"""`solve` on many periods under caps on the total emission.

For any price μ ≥ 0, (a bound on cost + μ·emission) − μ·cap is a bound under the cap, so each priced solve serves every
cap. The caps take turns, with twice the time each turn, at the price whose schedule is expected to emit just that much.
"""

import math

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ...kernels.methods import METHODS
from ..least import HAIR
from ..period import Answer
from ..rows import Plan
from .crew import Crew
from .levies import price_of, refine_at, refine_by_levies
from .solver import gap_listener, solve_day

_END_SHARE = 0.1  # of the time, for each end of the front
_FIRST_SECONDS = 0.5
_MOST_TURNS = 30
_SAMPLES = 15


class Trade:
    def __init__(self, day: Day, gap: float, crew: Crew) -> None:
        self.day, self.gap, self.crew = day, gap, crew
        self.schedules: list[tuple[float, float, FloatArray]] = []  # cost, emission and outputs
        self.cuts: list[tuple[float, float]] = []  # price and bound
        self.samples: list[tuple[float, float]] = []  # blend and emission
        self.seconds = crew.seconds_left
        self.cleanest = self._probe(1.0, HAIR, _END_SHARE * self.seconds, [])

    def _add(self, rows: FloatArray) -> FloatArray:
        rows = rows.reshape(-1, *self.day.shape)
        emission = self.day.emission(rows)
        self.schedules += zip(self.day.cost(rows).tolist(), emission.tolist(), rows, strict=True)
        return emission

    def _probe(self, blend: float, gap: float, seconds: float, starts: list[FloatArray]) -> Answer:
        price, quiet = float(price_of(self.day, blend)), gap_listener.set(None)
        try:
            crew = Crew(self.crew.threads, min(seconds, self.crew.seconds_left))
            answer = solve_day(self.day.priced(price), gap, crew, starts)
        finally:
            gap_listener.reset(quiet)
        self.samples.append((blend, self._add(answer.power).item()))
        self.cuts += [(price, answer.lower_bound)] * (price < math.inf)
        return answer

    def _plan(self, method: str) -> Plan:
        return Plan(
            method, (METHODS[method].options.max_iterations * self.day.shape[0], 0.0, 0.0, 0.0), self.crew.threads
        )

    def find_cheapest(self) -> float:
        """Returns its emission."""
        self.cheapest = self._probe(0.0, self.gap, _END_SHARE * self.seconds, [])
        return self.samples[-1][1]

    def answer(self, cap: float) -> Answer:
        cost, _, power = min((each for each in self.schedules if each[1] <= cap), key=lambda each: each[:2])
        bound = max(value - price * cap if price else value for price, value in self.cuts)
        return Answer(power, cost, min(bound, cost), self.cheapest.least_scale)

    def undominated_emissions(self) -> list[float]:
        emission, cost = np.array(sorted((emission, cost) for cost, emission, _ in self.schedules)).T
        return emission[cost < np.minimum.accumulate(np.append(np.inf, cost[:-1]))].tolist()

    def _refine(self, method: str, starts: list[FloatArray], caps: list[float]) -> None:
        rows = np.reshape(starts, (len(starts), -1))
        self._add(refine_by_levies(self.day, self._plan(method), rows, rows.shape[:1], np.array(caps)[:, None])[0])

    def _blend_for(self, cap: float, turn: int) -> float:
        blends, emissions = np.sort(self.samples, axis=0).T  # the emission falls as the blend rises, but for noise
        return min(float(np.interp(cap, emissions, blends[::-1])), 1 - 0.25 ** min(turn + 2, 12))

    def pursue(self, caps: list[float]) -> None:
        """After `find_cheapest`. The caps must be attainable."""
        listener, blends = gap_listener.get() or (lambda answer: None), np.linspace(0, 1, _SAMPLES + 2)[1:-1]
        starts = np.tile(self.cheapest.power.ravel(), (_SAMPLES, 1))
        self.samples += zip(blends, self._add(refine_at(self.day, self._plan("local"), starts, blends)[0]), strict=True)
        self._refine("local", [self.answer(cap).power for cap in caps], caps)
        seconds = min(self.crew.seconds_left / (8 * len(caps)), _FIRST_SECONDS)
        for turn in range(_MOST_TURNS):
            for cap in sorted(caps, key=lambda cap: -self.answer(cap).gap):
                known = self.answer(cap)
                listener(known)
                if known.gap > self.gap and self.crew.seconds_left:
                    found = self._probe(self._blend_for(cap, turn), self.gap / 8, seconds * 2**turn, [known.power])
                    self._refine("deep" if self.crew.seconds_left else "local", [found.power, known.power], [cap, cap])
