"""The course of a `solve` on many periods.

Work goes in rounds, measured in effort and not in time, so that only the time limit depends on the machine.
"""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..._model.arrays import FloatArray
from ..._model.day import Day
from ...kernels.model.evaluate import cost_rows, slope_rows
from ...kernels.search.proof import search as period_search
from ..period import Answer, least_scale
from . import hours
from .bounds import Bounds
from .crew import Crew
from .search import Search

_FIRST_EFFORT, _EFFORT, _EFFORT_PER_OUTPUT = 1e6, 4e7, 1e5  # of a chore
_CHORES = 8  # in a round, or one for each thread
_PATIENCE = 12  # rounds without a gain, and as many again as the last gain took; then the bound gets most of the work

# The command sets this to hear of the cost and the bound.
gap_listener: ContextVar[Callable[[Answer], Any] | None] = ContextVar("gap_listener", default=None)


def solve_day(day: Day, gap: float, crew: Crew, starts: Sequence[FloatArray] = ()) -> Answer:
    if isinstance(day.anchor, str):
        raise ValueError(day.anchor)
    crew.load(
        *(kernel(day.fleet.traits) for kernel in (period_search, cost_rows, slope_rows)), day.task("repair").kernel
    )
    power, hourly = hours.hours_alone(day, gap / 2, crew)
    search, bound = Search(day, power, crew), math.fsum(hourly)
    listener = gap_listener.get() or (lambda answer: None)

    def answer() -> Answer:
        return Answer(search.power, search.cost, min(bound, search.cost), least_scale(day.horizon.cost_size))

    def is_done() -> bool:
        listener(answer())
        return answer().gap <= gap or not crew.seconds_left or not day.coupled

    def prove_by_prices() -> float:
        if day.horizon.pieces.amplitude.any():
            return -math.inf
        power, prices = hours.polished(day, search.power, crew)
        search.offer([power])
        return hours.hours_with_priced_ramps(day, prices, gap / 4, crew)

    if not is_done():
        search.offer([power, *(starts or [np.asarray(day.anchor)])])
    if not is_done():
        bound = max(bound, prove_by_prices())
    bounds, effort, count = Bounds(day, search, hourly, crew), _FIRST_EFFORT, max(_CHORES, crew.threads)
    while not is_done():
        if bounds.wants_finer_lattice():
            if not bounds.refine_lattice(gap):
                break
            bound = max(bound, prove_by_prices() if search.rounds else bound)
        else:
            stuck = search.rounds > 2 * search.last_gain + _PATIENCE
            exploring = search.chores(count // 4 if stuck else 3 * count // 4, effort)
            bounding = bounds.chores(count - len(exploring), effort, gap)
            crew.run([*exploring, *bounding])
            search.gather(exploring)
            bounds.gather(bounding)
            if hints := bounds.hints():
                search.offer(hints)
            effort = min(2 * effort, _EFFORT, _FIRST_EFFORT + _EFFORT_PER_OUTPUT * day.size)
        bound = max(bound, bounds.bound)
    return answer()
