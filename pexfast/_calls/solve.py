"""`solve`: the proved global optimum."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays
from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.dynamic import AnyCase, inside
from .._model.fleet import Fleet
from .._model.stored import Record
from .day.crew import Crew
from .day.solver import solve_day
from .period import Answer, solve_period
from .running import progress_listener, usable_cores

_SMALLEST_GAP = 1e-12


@dataclass(slots=True, repr=False, eq=False)
class SolveResult(Record):
    """Scalars for one demand, arrays for several."""

    power: FloatArray
    cost: Any
    lower_bound: Any
    gap: Any  # (cost − lower_bound) / |cost|
    optimal: Any
    n_periods: int | None = None  # of a schedule

    def __repr__(self) -> str:
        if np.ndim(self.cost):
            summary = f"Solved {self.cost.size:,} demands, {np.count_nonzero(self.optimal):,} with proof"
            if not self.cost.size:
                return summary
            costs = f"  cost         {self.cost.min():,.5f} to {self.cost.max():,.5f} $/h"
            return f"{summary}\n{costs}\n  largest gap  {self.gap.max():.2g}"
        what, money = ("schedule", "$") if self.n_periods else ("dispatch", "$/h")
        return (
            f"{'Proved optimum' if self.optimal else f'Best {what} found, not proved optimal'}\n"
            f"  cost         {self.cost:,.5f} {money}\n  lower bound  {self.lower_bound:,.5f} {money}\n"
            f"  gap          {self.gap:.2g}"
        )


def _require_convex(fleet: Fleet) -> None:
    units, segments = fleet.units, fleet.units.segments
    owner = np.repeat(np.arange(fleet.size), np.diff(units.first_segment))
    movable = (units.lower < units.upper)[owner]
    faults = {
        "has valve points": owner[movable & (segments["valve_amplitude"] != 0) & (segments["valve_frequency"] != 0)],
        "has a negative quadratic term": owner[movable & (segments["quadratic"] < 0)],
        "has several fuels": np.flatnonzero(np.diff(units.first_segment) > 1),
        "has a prohibited zone": np.flatnonzero([len(bands) > 1 for bands in units.bands]),
    }
    causes = [f"unit {units.labels[found[0]]} {fault}" for fault, found in faults.items() if len(found)]
    if (losses := fleet.losses) is not None:
        below, above = losses.diagonal_bounds()
        if (below < -1e-9 * abs(above)).any():
            causes.append("the loss matrix B is not positive semidefinite")
    if causes:
        raise ValueError(f"method 'lambda' needs a convex quadratic case, but {causes[0]}; use the default method")


def _fields(answer: Answer, gap: float) -> tuple[FloatArray, float, float, float, bool]:
    return answer.power, answer.cost, answer.lower_bound, answer.gap, answer.gap <= gap


def solve(
    case: AnyCase,
    demand: ArrayLike | None = None,
    gap: float = 1e-9,
    time_limit: float | None = 60,
    *,
    method: Literal["global", "lambda"] = "global",
    threads: int | None = None,
) -> SolveResult:
    """The cheapest dispatch for each demand, with a lower bound that proves it to within the relative `gap`.

    After `time_limit` seconds on a demand it returns the best dispatch so far and the true gap, with `optimal` false.
    `method="lambda"` is equal incremental cost, for convex quadratic cases only. A `DynamicCase` gets its cheapest
    schedule, on every usable core or on `threads`.
    """
    if method not in ("global", "lambda"):
        raise ValueError(f"method must be 'global' or 'lambda', not {method!r}")
    seconds = math.inf if time_limit in (None, math.inf) else arrays.real_number(time_limit, "time_limit")
    for name, value in (("gap", arrays.real_number(gap, "gap")), ("time_limit", seconds)):
        if value < 0:
            raise ValueError(f"{name} must be at least 0, not {value:g}")
    problem = inside(case)
    if method == "lambda":  # on a convex case, the root's relaxation is the equal incremental cost solution
        _require_convex(problem.fleet)
    cores = usable_cores() if threads is None else arrays.positive_integer(threads, "threads")
    gap = max(gap, _SMALLEST_GAP)
    if isinstance(problem, Day):
        problem.reachable(demand, ())
        return SolveResult(*_fields(solve_day(problem, gap, Crew(cores, seconds)), gap), n_periods=problem.shape[0])
    shape = () if demand is None else arrays.real_array(demand, "demand").shape
    listener = progress_listener.get() or (lambda rows: None)
    answers = []
    for row, value in enumerate(problem.reachable(demand, shape)[:, 0].tolist()):
        answers.append(_fields(solve_period(problem, value, gap, seconds, arrays.row_name(row, shape)), gap))
        listener(1)
    if not shape:
        return SolveResult(*answers[0])
    power, cost, bound, reached, optimal = (np.array([answer[at] for answer in answers]) for at in range(5))
    fields: list[Any] = [field.reshape(shape) for field in (cost, bound, reached, optimal.astype(bool))]
    return SolveResult(power.reshape(*shape, case.n_units), *fields)
