"""`front`: the least cost for each emission."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._model import arrays, emissions, limits
from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.dynamic import AnyCase, inside
from .._model.fleet import Fleet
from .._model.stored import Record
from ..kernels.search.proof import search
from .day.crew import Crew
from .day.trade import Trade
from .least import attainable, cleanest_dispatch
from .period import CAPPED, Answer, solve_period
from .running import progress_listener
from .solve import read_limits

_RUN = 6  # neighbouring points that one thread solves in turn, each from the one before
_TIE_BREAK = 1e-6  # of the cost: the worth of the whole range of emissions, when choosing among the cheapest
_FILLING_ROUNDS = 12


@dataclass(slots=True, repr=False, eq=False)
class Front(Record):
    """An entry for each point, from the least cost to the least emission."""

    power: FloatArray
    cost: FloatArray
    emission: FloatArray
    lower_bound: FloatArray  # on the cost of whatever emits no more than the point
    gap: FloatArray
    optimal: np.ndarray
    compromise: int  # the index of the best by fuzzy membership
    n_periods: int | None = None  # of a schedule

    def __repr__(self) -> str:
        count = len(self.cost)
        lines = [f"Front of {count:,} point{'s' * (count > 1)}, {np.count_nonzero(self.optimal):,} with proof"]
        lines += [f"  {'':<16}{'cost, $' + '/h' * (not self.n_periods):>16}{'emission':>16}"]
        for name, at in (("least cost", 0), ("best compromise", self.compromise), ("least emission", -1)):
            lines.append(f"  {name:<16}{self.cost[at]:16,.4f}{self.emission[at]:16,.9g}")
        return "\n".join([*lines, f"  {'largest gap':<16}{self.gap.max():16.2g}"])


class _Point(NamedTuple):
    emission: float
    cap: float  # the loosest under which nothing cheaper was found
    answer: Answer


def _undominated(points: list[_Point], gap: float) -> list[_Point]:
    """By rising emission. A saving within the gap is none."""
    kept: list[_Point] = []
    for point in sorted(points, key=lambda point: (point.emission, point.answer.cost)):
        last = kept[-1] if kept else None
        if last is None or point.answer.cost < last.answer.cost - min(gap, 1e-9) * abs(last.answer.cost):
            kept.append(point)
        else:
            kept[-1] = last._replace(cap=max(last.cap, point.cap))
    return kept


class _Period:
    def __init__(self, fleet: Fleet, demand: float, gap: float, crew: Crew) -> None:
        self.fleet, self.demand, self.gap, self.crew = fleet, demand, gap, crew
        crew.load(search(()), search(fleet.cleanest.traits), search(CAPPED))
        self.listener = progress_listener.get() or (lambda rows: None)

    def _point(self, cap: float, answer: Answer) -> _Point:
        return _Point(self.fleet.emission(answer.power), cap, answer)

    def _cheapest(self, least: Answer) -> _Point:
        """Of several that cost the least, the cleanest."""
        fleet, seconds = self.fleet, self.crew.seconds_left / 8
        point = self._point(math.inf, solve_period(fleet, self.demand, self.gap / 2, seconds))
        if point.emission <= least.cost:
            return point
        price = _TIE_BREAK * abs(point.answer.cost) / max(point.emission - least.cost, 1e-3 * abs(least.cost))
        power = solve_period(fleet.priced(price), self.demand, self.gap / 2, seconds).power
        other = self._point(math.inf, point.answer._replace(power=power, cost=fleet.cost(power)))
        is_tie = other.answer.cost <= point.answer.cost + 1e-13 * abs(point.answer.cost)
        return other if is_tie and other.emission < point.emission else point

    def _solve(self, runs: list[tuple[list[float], FloatArray]]) -> list[_Point]:
        """Each run is of rising caps, with a dispatch that is within the first."""
        found: list[list[_Point]] = [[] for _ in runs]
        waiting = sum(len(caps) for caps, _ in runs)

        def solve_run(caps: list[float], start: FloatArray, points: list[_Point]) -> None:
            for cap in caps:
                left = waiting - sum(map(len, found))
                seconds = self.crew.seconds_left * min(2 * self.crew.threads / left, 1)
                answer = solve_period(self.fleet, self.demand, self.gap, seconds, cap=(cap, start), stop=self.crew.stop)
                points.append(self._point(cap, answer))
                start = answer.power
                self.listener(1)

        chores = [(None, partial(solve_run, *run, points)) for run, points in zip(runs, found, strict=True)]
        self.crew.run(chores, all_of_them=True)
        return [point for points in found for point in points]

    def points(self, count: int) -> list[_Point]:
        least = cleanest_dispatch(self.fleet, self.demand, self.crew.seconds_left / 4)
        cheapest, lowest = self._cheapest(least), attainable(least.cost, least)
        caps = np.linspace(lowest, cheapest.emission, count)[: -1 if cheapest.emission > lowest else 0].tolist()
        runs = [(caps[start : start + _RUN], least.power) for start in range(0, len(caps), _RUN)]
        points = _undominated([*self._solve(runs[::-1]), cheapest], self.gap)
        # Where the front has holes, several caps lead to one point. Their places go to the widest unseen stretches.
        for _ in range(_FILLING_ROUNDS if self.crew.seconds_left else 0):
            stretches = sorted(pairwise(points), key=lambda pair: pair[0].cap - pair[1].emission)[: count - len(points)]
            finest = 1e-3 * (cheapest.emission - lowest) / count
            runs = [([(a.cap + b.emission) / 2], a.answer.power) for a, b in stretches if b.emission - a.cap > finest]
            if not runs:
                break
            points = _undominated([*points, *self._solve(runs)], self.gap)
        return points


def _day_points(day: Day, count: int, gap: float, crew: Crew) -> list[_Point]:
    trade = Trade(day, gap, crew)
    lowest = attainable(trade.cleanest.cost, trade.cleanest)
    caps = [*np.linspace(lowest, max(trade.find_cheapest(), lowest), count)[:-1].tolist(), math.inf]
    trade.pursue(caps)
    emitted = {day.emission(trade.answer(cap).power) for cap in caps}
    # Where two caps led to one schedule, another that the search has met takes the place.
    spare = {own for own, _ in trade.undominated()} - emitted
    while spare and len(emitted) < count:
        taken = np.array(list(emitted))
        emitted.add(max(sorted(spare), key=lambda own: abs(taken - own).min()))
        spare -= emitted
    return _undominated([_Point(own, own, trade.answer(own)) for own in emitted], gap)


def _compromise(cost: FloatArray, emission: FloatArray) -> int:
    memberships = [(each.max() - each) / (np.ptp(each) or 1.0) for each in (cost, emission)]
    return int(np.add(*memberships).argmax())


def front(
    case: AnyCase,
    points: int = 50,
    *,
    demand: float | None = None,
    gap: float = 1e-9,
    time_limit: float | None = 60,
    threads: int | None = None,
) -> Front:
    """The cheapest dispatch or schedule under each of `points` evenly spaced caps on the emission, each with its bound.

    No point is dominated, so a front with holes may have fewer points, or uneven ones. They share the `time_limit`.
    """
    count, problem = arrays.positive_integer(points, "points", least=2), inside(case)
    limits.enforce(count, limits.FRONT_POINTS, "the number of points")
    limits.enforce(8 * count * problem.size, limits.DISPATCH_FILE_BYTES, "the front's size in bytes")
    emissions.require_curves(problem.fleet.units)
    gap, seconds, cores = read_limits(gap, time_limit, threads)
    demands, crew = problem.reachable(demand, ()), Crew(cores, seconds)
    if isinstance(problem, Fleet):
        found = _Period(problem, demands.item(), gap, crew).points(count)
    elif problem.shape[0] == 1:
        found = _Period(problem.first, problem.demand.item(), gap, crew).points(count)
    else:
        found = _day_points(problem, count, gap, crew)
    answers: list[Any] = [point.answer for point in found[::-1]]
    power, cost, bound, gaps = (
        np.array([getattr(answer, name) for answer in answers]) for name in ("power", "cost", "lower_bound", "gap")
    )
    emission, periods = np.array([point.emission for point in found[::-1]]), getattr(case, "n_periods", None)
    power, bound = power.reshape(-1, *case.lower.shape), np.minimum(bound, cost)
    return Front(power, cost, emission, bound, np.maximum(gaps, 0), gaps <= gap, _compromise(cost, emission), periods)
