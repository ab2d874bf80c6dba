"""Which solver takes which problem. `classify` names a problem's kind, and `SOLVERS` has the solver for each."""

import logging
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from .._runtime.problems import PackedDay, Problem
from .._runtime.rows import Refined
from . import refining, reserve, targets
from .answer import Answers
from .emissions.front import Point, day_points, period_points
from .schedule.programme.steps import is_convex

_log = logging.getLogger("pexfast")


class Kind(Enum):
    PERIOD = "one period"
    PERIOD_WITH_RESERVE = "one period with a reserve"
    SEPARATE_PERIODS = "periods that nothing ties together"
    CONVEX_DAY = "a convex day"
    DAY = "a day that is not convex"


class Solver(NamedTuple):
    """What each verb calls. `refine` also repairs, if its plan says so."""

    method: str
    refine: Callable[..., Refined]
    solve: Callable[..., Answers]
    front: Callable[..., list[Point]]


SOLVERS = {
    Kind.PERIOD: Solver("branch and bound", refining.by_kernels, targets.solve_periods, period_points),
    Kind.PERIOD_WITH_RESERVE: Solver(
        "branch and bound under a side constraint", reserve.refine_rows, reserve.solve_periods, reserve.points
    ),
    Kind.SEPARATE_PERIODS: Solver("branch and bound on each", refining.on_day, targets.solve_days, day_points),
    Kind.CONVEX_DAY: Solver("an interior-point method", refining.on_day, targets.solve_days, day_points),
    Kind.DAY: Solver("a local search beside a Lagrangian bound", refining.on_day, targets.solve_days, day_points),
}


def classify(problem: Problem) -> Kind:
    """Return the kind of a problem."""
    if not isinstance(problem, PackedDay):
        return Kind.PERIOD if problem.data.reserve is None else Kind.PERIOD_WITH_RESERVE
    if not problem.data.coupled:
        return Kind.SEPARATE_PERIODS
    return Kind.CONVEX_DAY if is_convex(problem) else Kind.DAY


def solver_for(problem: Problem, verb: str) -> Solver:
    """Return the solver of a problem, and log the choice."""
    kind = classify(problem)
    solver = SOLVERS[kind]
    _log.info(
        "%s: the problem is %s%s", verb, kind.value, "" if verb in ("repair", "refine") else f", for {solver.method}"
    )
    return solver
