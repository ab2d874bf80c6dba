"""Solve many scenarios of a day, on all cores. A scenario that cannot be met is flagged, and ends nothing."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from .._model.day import Day
from .._model.errors import CrossedLimitsError, InfeasibleError, UndecidedError
from .._model.tolerances import BALANCE_TOLERANCE
from .._runtime import evaluation
from .._runtime.problems import Feasibility, PackedDay
from .._runtime.progress import progress_listener
from .._runtime.workers import Job, WorkerPool
from ..kernels.machine.loading import load
from ..kernels.model.evaluate import cost_rows
from ..kernels.programme.day import solve_programme
from .answer import Answer, Answers, Status, unmet
from .choice import SOLVERS, classify
from .schedule.feasibility import with_feasibility
from .schedule.memory import memory_of
from .schedule.programme.convex import OneProgramme
from .schedule.programme.local import least_shortfall
from .schedule.programme.marginal import marginal_costs
from .schedule.programme.steps import is_convex, is_exact
from .targets import Budget, Targets

_LEAST_SECONDS = 1.0  # The search for a first feasible schedule may take this long, even after the time limit.


def _unmet(day: PackedDay, error: ValueError, pool: WorkerPool) -> Answer:
    """Return the answer for a scenario that has no known schedule, with the least that it lacks."""
    power, violation = least_shortfall(day, pool)
    if not isinstance(error, InfeasibleError):
        return unmet(power, max(violation, BALANCE_TOLERANCE), Status.UNDECIDED)
    return unmet(power, violation if violation > BALANCE_TOLERANCE else max(error.lacking.sum(), BALANCE_TOLERANCE))


class _Worker:
    """Solves scenarios one after another, on one thread."""

    def __init__(self, base: PackedDay, gap: float) -> None:
        self.gap = gap
        self.base = base
        self.has_one_programme = is_exact(base) and is_convex(base)
        self.programme: OneProgramme | None = None

    def _at_once(self, day: PackedDay, pool: WorkerPool) -> Answer | None:
        if not (self.has_one_programme and day.data.coupled):
            return None
        self.programme = self.programme or OneProgramme(day)
        return self.programme.solve(day, self.gap, pool)

    def solve(self, data: Day, target: Targets, pool: WorkerPool) -> Answer | Answers:
        """Solve a scenario as `solve` would solve it alone."""
        day = PackedDay(data, self.base)
        unhurried = WorkerPool(1, math.inf, pool.stop)
        first = self._at_once(day, unhurried)
        if first is not None and first.gap <= self.gap and not target.prices[0] and target.caps[0] == math.inf:
            if first.marginal_cost is None:
                return first._replace(marginal_cost=marginal_costs(day, first.power, unhurried))
            return first
        try:
            if first is None:
                day = with_feasibility(day, WorkerPool(1, max(pool.seconds_left, _LEAST_SECONDS), pool.stop))
            else:
                day = day.knowing(Feasibility(first.power))
                memory_of(day).first_answer = first
            day.feasible_schedule()
        except (InfeasibleError, UndecidedError) as error:
            return _unmet(day, error, unhurried)
        try:
            return SOLVERS[classify(day)].solve(day, target, Budget(self.gap, pool.seconds_left, pool.threads), pool)
        except (InfeasibleError, UndecidedError) as error:  # The cap is out of reach, and is passed by about this much.
            over = evaluation.emission(day, day.feasible_schedule()) - target.caps[0]
            if isinstance(error, InfeasibleError):
                return unmet(day.feasible_schedule(), error.lacking.sum() or over)
            return unmet(day.feasible_schedule(), over, Status.UNDECIDED)


def solve_scenarios(base: PackedDay, day_of_row: Callable[[int], Day], targets: Targets, budget: Budget) -> Answers:
    """Solve each row's day, at its price or under its cap. The rows share the time limit."""
    count = len(targets.caps)
    answers = Answers.blank(count, base.data.shape)
    load([cost_rows(base.traits), *([solve_programme] if is_convex(base) else [])])
    pool = budget.pool()
    threads = max(min(budget.threads, count), 1)
    rows = itertools.count()
    listener = progress_listener.get()

    def take_rows() -> None:
        worker = _Worker(base, budget.gap)
        while (row := next(rows)) < count and not pool.stop.is_set():
            share = pool.within(pool.seconds_left / math.ceil((count - row) / threads), budget.threads // threads)
            found: Answer | Answers
            try:
                found = worker.solve(day_of_row(row), targets.row(row), share)
            except CrossedLimitsError as error:
                found = unmet(base.data.floor, error.amount)
            answers.put(np.array([row]) if isinstance(found, Answers) else row, found)
            listener(1)

    pool.run([Job(take_rows)] * threads, all_of_them=True)
    return answers
