"""The course of a `solve` on many periods.

1. Each period is solved alone (periods_alone.py). Dropping the ramps gives a first bound, and repair a first schedule.
2. Without valve points, prices on the ramps make that bound exact, or nearly so.
3. The search for schedules (search.py) and the lower bound (bound/) then work side by side, until they meet.

Work goes in rounds, measured in effort and not in time, so that only the time limit depends on the machine.
"""

import math
from collections.abc import Sequence

from ..._model.arrays import FloatArray
from ..._runtime.problems import PackedDay
from ..._runtime.progress import gap_listener
from ..._runtime.workers import WorkerPool
from ...kernels.machine.loading import load
from ...kernels.model.evaluate import cost_rows, slope_rows
from ...kernels.schedule.bound.branching import bound_subhorizon
from ...kernels.schedule.explore import explorer
from ...kernels.search.proof import search as period_search
from ..answer import Answer, least_scale
from . import periods_alone
from .bound.horizon import HorizonBound
from .search import Search

# The effort of one job doubles from round to round: short rounds answer soon, and long ones spend less in Python.
_FIRST_EFFORT = 1e6
_MOST_EFFORT = 4e7
_MOST_EFFORT_PER_OUTPUT = 1e5
_JOBS = 8  # in a round, or one for each thread
_PATIENCE = 12  # rounds without a gain, and as many again as the last gain took; then the bound gets most of the work


def _run_round(search: Search, bounds: HorizonBound, effort: float, gap: float, pool: WorkerPool) -> None:
    count = max(_JOBS, pool.threads)
    is_stuck = search.rounds > 2 * search.last_gain + _PATIENCE
    exploring = search.jobs(count // 4 if is_stuck else 3 * count // 4, effort)
    bounding = bounds.jobs(count - len(exploring), effort, gap)
    pool.run([*exploring, *bounding])
    search.gather(len(exploring))
    bounds.gather()
    hint = bounds.cheaper_mix()
    if hint is not None:
        search.offer([hint])


def solve_day(day: PackedDay, gap: float, pool: WorkerPool, starts: Sequence[FloatArray] = ()) -> Answer:
    feasible = day.feasible_schedule()
    traits = day.period.traits
    load([period_search(traits), cost_rows(traits), day.task("repair").kernel])
    power, period_bounds = periods_alone.without_ramps(day, gap / 2, pool)
    search = Search(day, power, pool)
    bound = math.fsum(period_bounds)
    listener = gap_listener.get()

    def answer() -> Answer:
        return Answer(search.power, search.cost, min(bound, search.cost), least_scale(day.model.cost_size))

    def is_done() -> bool:
        known = answer()
        listener(known.cost, known.lower_bound, known.gap)
        return known.gap <= gap or not pool.seconds_left or not day.data.coupled

    def bound_by_ramp_prices() -> float:
        if day.model.pieces.amplitude.any():
            return -math.inf
        power, prices = periods_alone.polished(day, search.power, pool)
        search.offer([power])
        return periods_alone.with_priced_ramps(day, prices, gap / 4, pool)

    if not is_done():
        load([explorer(traits), bound_subhorizon, slope_rows(traits)])
        search.offer([power, *(starts or [feasible])])
    if not is_done():
        bound = max(bound, bound_by_ramp_prices())
    bounds = HorizonBound(day, search, period_bounds, pool)
    effort = _FIRST_EFFORT
    while not is_done():
        if not bounds.wants_finer_lattice():
            _run_round(search, bounds, effort, gap, pool)
            effort = min(2 * effort, _MOST_EFFORT, _FIRST_EFFORT + _MOST_EFFORT_PER_OUTPUT * day.data.size)
        elif not bounds.refine_lattice(gap):
            break
        elif search.rounds:
            bound = max(bound, bound_by_ramp_prices())
        bound = max(bound, bounds.bound)
    return answer()
