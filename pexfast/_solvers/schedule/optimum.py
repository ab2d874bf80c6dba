"""The course of a `solve` on many periods.

1. Each period is solved alone (periods_alone.py). Dropping the ramps gives a first bound, and repair a first schedule.
2. A convex day is then a sparse programme (programme/). On any other, that programme gives a schedule and prices.
3. Unless valve points make the costs concave, prices on the ramps make the bound of step 1 exact, or nearly so.
4. The search for schedules (search.py) and the lower bound (bound/) then work side by side, until they meet.

Work goes in rounds, measured in effort and not in time, so that only the time limit depends on the machine.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._model.arrays import FloatArray
from ..._runtime import evaluation
from ..._runtime.problems import PackedDay
from ..._runtime.progress import gap_listener
from ..._runtime.rows import repaired
from ..._runtime.workers import WorkerPool
from ...kernels.entry.demands import demands_kernel
from ...kernels.machine.loading import load
from ...kernels.model.evaluate import cost_rows, slope_rows
from ...kernels.schedule.bound.branching import bound_subhorizon
from ...kernels.schedule.explore import explorer
from ...kernels.schedule.tables import EXTENDED
from ..answer import Answer, Answers, least_scale
from . import periods_alone
from .bound.horizon import HorizonBound
from .libraries import import_programmes
from .marginal import marginal_costs, pricing_seconds
from .programme.steps import is_convex
from .search import Search

# The effort of one job doubles from round to round: short rounds answer soon, and long ones spend less in Python.
_FIRST_EFFORT = 1e6
_MOST_EFFORT = 4e7
_MOST_EFFORT_PER_OUTPUT = 1e5
_RELAXATION_SHARE = 0.1  # of the time, for the programme on the envelopes
PRICING_SHARE = 0.15  # of the time, at most, kept back for the marginal costs
_FEW_NODES = 300  # on the stores' signs, for `refine`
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


def _has_concave_arcs(day: PackedDay) -> bool:
    """A high price on emissions outweighs the valve terms."""
    pieces = day.model.pieces
    return bool((math.pi * pieces.rate * pieces.steepness > 2 * np.maximum(pieces.quadratic, 0.0)).any())


def _search_and_bound(
    day: PackedDay, alone: Answers, known: Answer, starts: Sequence[FloatArray], gap: float, pool: WorkerPool
) -> Answer:
    from .programme import local

    load([explorer(day.traits if day.data.extension is None else EXTENDED), bound_subhorizon, slope_rows(day.traits)])
    search = Search(day, known.power, pool)
    bound = known.lower_bound
    listener = gap_listener.get()

    def answer() -> Answer:
        return Answer(search.power, search.cost, min(bound, search.cost), known.least_scale)

    def is_done() -> bool:
        now = answer()
        listener(now.cost, now.lower_bound, now.gap)
        return now.gap <= gap or not pool.seconds_left

    def bound_by_ramp_prices() -> float:
        brief = pool.within(pool.seconds_left / 3)
        if _has_concave_arcs(day):
            return -math.inf
        search.offer([local.descended(day, search.power, brief)[0]])
        found = local.multipliers_at(day, search.power, brief)
        if found is None:
            return -math.inf
        return periods_alone.with_priced_ramps(day, alone, found.multipliers, gap / 4, brief)

    relaxed = local.relaxed_optimum(day, pool.within(_RELAXATION_SHARE * pool.seconds_left))
    if relaxed is not None and day.data.stores:
        day.adopt_plan(relaxed.power)
    search.offer([*starts, known.power, day.feasible_schedule() if relaxed is None else relaxed.power])
    if not is_done():
        bound = max(bound, bound_by_ramp_prices())
    bounds = HorizonBound(day, search, alone.lower_bound, {} if relaxed is None else relaxed.multipliers, pool)
    polished = math.inf
    effort = _FIRST_EFFORT
    while not is_done():
        if not bounds.wants_finer_lattice():
            _run_round(search, bounds, effort, gap, pool)
        elif bounds.refine_lattice(gap):
            if search.rounds:
                bound = max(bound, bound_by_ramp_prices())
        elif search.rounds <= 4 * (search.last_gain + _PATIENCE) or pool.deadline < math.inf:
            pool.run(search.jobs(_JOBS, effort))  # the bound can rise no more, but the cost may yet fall
            search.gather(_JOBS)
        else:
            break
        if search.rounds:
            effort = min(2 * effort, _MOST_EFFORT, _FIRST_EFFORT + _MOST_EFFORT_PER_OUTPUT * day.data.size)
        bound = max(bound, bounds.bound)
        if (day.data.stores or day.data.reserve) and search.cost < polished:  # the kernels stop short of a minimum
            search.offer([local.descended(day, search.power, pool.within(pool.seconds_left / 4))[0]])
            polished = search.cost - 1e-7 * abs(search.cost)
    return answer()


def _by_programme(day: PackedDay, alone: Answers | None, gap: float, most_nodes: float, pool: WorkerPool) -> Answer:
    import_programmes()
    from .programme.convex import convex_optimum
    from .programme.signs import branch_on_signs

    answer = convex_optimum(day, alone, gap, pool)
    if answer.gap > gap and day.data.stores and not np.ndim(answer.marginal_cost):
        return branch_on_signs(day, answer, gap, most_nodes, pool)
    return answer


def _first_answer(
    day: PackedDay, gap: float, pool: WorkerPool, most_nodes: float = math.inf
) -> tuple[Answer, Answers | None]:
    """Steps 1 and 2; and the periods' own optima, if they were needed."""
    day.feasible_schedule()  # it raises if none is known
    is_extended = day.data.extension is not None
    load(
        [
            cost_rows(day.traits),
            day.task("repair").kernel,
            *([] if is_extended else [demands_kernel(day.traits).kernel]),
        ]
    )
    if is_extended and is_convex(day):
        return _by_programme(day, None, gap, most_nodes, pool), None
    alone = (periods_alone.with_own_limits if is_extended else periods_alone.without_ramps)(day, gap / 2, pool)
    is_feasible = not day.data.has_ramps or _keeps_ramps(day, alone.power)
    if is_convex(day) and not is_feasible:
        return _by_programme(day, alone, gap, most_nodes, pool), alone
    power = alone.power if is_feasible and not is_extended else repaired(day, alone.power)
    cost = evaluation.cost(day, power)
    answer = Answer(power, cost, min(math.fsum(alone.lower_bound), cost), least_scale(day.model.cost_size))
    is_priced = is_feasible and np.isfinite(alone.gap).all()
    return answer._replace(marginal_cost=alone.marginal_cost) if is_priced else answer, alone


def solve_convex_day(day: PackedDay, gap: float, pool: WorkerPool, starts: Sequence[FloatArray] = ()) -> Answer:
    """It does not search on for long, if the programme leaves a gap."""
    return _first_answer(day, gap, pool, _FEW_NODES)[0]


def solve_day(
    day: PackedDay, gap: float, pool: WorkerPool, starts: Sequence[FloatArray] = (), priced: bool = True
) -> Answer:
    """Unless it must be `priced`, the answer may lack its marginal costs."""
    known, alone = _first_answer(day, gap, pool)
    if known.gap > gap and day.data.coupled and pool.seconds_left:
        import_programmes()
        alone = alone or periods_alone.with_own_limits(day, gap / 2, pool)
        kept_back = min(pricing_seconds(day), PRICING_SHARE * pool.seconds_left) if priced else 0.0
        known = _search_and_bound(day, alone, known, starts, gap, pool.within(pool.seconds_left - kept_back))
    if priced and not np.ndim(known.marginal_cost):
        import_programmes()
        known = known._replace(marginal_cost=marginal_costs(day, known.power, pool))
    return known


def _keeps_ramps(day: PackedDay, power: FloatArray) -> bool:
    rise = np.diff(power, axis=0)
    return bool(((rise <= day.data.ramps.up) & (-rise <= day.data.ramps.down)).all())
