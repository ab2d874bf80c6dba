"""`solve`: the proved global optimum."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays, emissions
from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.dynamic import AnyCase, inside
from .._model.fleet import Fleet
from ..kernels.machine.compiling import working_time
from .day.crew import Crew
from .day.solver import solve_day
from .day.trade import Trade
from .least import attainable, cleanest_dispatch
from .period import Answer, solve_period
from .results import Costed
from .running import progress_listener, usable_cores

_SMALLEST_GAP = 1e-12


@dataclass(slots=True, repr=False, eq=False)
class SolveResult(Costed):
    """Scalars for one demand, arrays for several."""

    power: FloatArray
    cost: Any
    lower_bound: Any
    gap: Any  # (objective − lower_bound) / |objective|
    optimal: Any
    n_periods: int | None = None  # of a schedule
    emission: Any = None  # if the case has such curves
    emission_price: Any = None

    def __repr__(self) -> str:
        if np.ndim(self.cost):
            what = "problems" if self.n_periods else "demands"
            summary = f"Solved {self.cost.size:,} {what}, {np.count_nonzero(self.optimal):,} with proof"
            if not self.cost.size:
                return summary
            costs = f"  cost         {self.cost.min():,.5f} to {self.cost.max():,.5f} ${'/h' * (not self.n_periods)}"
            return f"{summary}\n{costs}\n  largest gap  {self.gap.max():.2g}"
        what, money = ("schedule", "$") if self.n_periods else ("dispatch", "$/h")
        traded = "".join(f"  {name:<13}{value:,.10g}\n" for name, value in self._traded().items())
        bound = f"{self.lower_bound:,.5f} {money}" if self.emission_price is None else f"{self.lower_bound:,.10g}"
        return (
            f"{'Proved optimum' if self.optimal else f'Best {what} found, not proved optimal'}\n"
            f"  cost         {self.cost:,.5f} {money}\n{traded}  lower bound  {bound}\n"
            f"  gap          {self.gap:.2g}"
        )


def _require_convex(fleet: Fleet, trading: bool) -> None:
    units, segments = fleet.units, fleet.units.segments
    owner = np.repeat(np.arange(fleet.size), np.diff(units.first_segment))
    movable = (units.lower < units.upper)[owner]
    faults = {
        "has valve points": owner[movable & (segments["valve_amplitude"] != 0) & (segments["valve_frequency"] != 0)],
        "has a negative quadratic term": owner[movable & (segments["quadratic"] < 0)],
        "has several fuels": np.flatnonzero(np.diff(units.first_segment) > 1),
        "has a prohibited zone": np.flatnonzero([len(bands) > 1 for bands in units.bands]),
    }
    if trading:
        faults["has a negative quadratic emission"] = owner[movable & (segments["emission_quadratic"] < 0)]
    causes = [f"unit {units.labels[found[0]]} {fault}" for fault, found in faults.items() if len(found)]
    if (losses := fleet.losses) is not None:
        below, above = losses.diagonal_bounds()
        if (below < -1e-9 * abs(above)).any():
            causes.append("the loss matrix B is not positive semidefinite")
    if causes:
        raise ValueError(f"method 'lambda' needs a convex quadratic case, but {causes[0]}; use the default method")


def read_limits(gap: Any, time_limit: Any, threads: Any) -> tuple[float, float, int]:
    seconds = math.inf if time_limit in (None, math.inf) else arrays.real_number(time_limit, "time_limit")
    for name, value in (("gap", arrays.real_number(gap, "gap")), ("time_limit", seconds)):
        if value < 0:
            raise ValueError(f"{name} must be at least 0, not {value:g}")
    return (
        max(gap, _SMALLEST_GAP),
        seconds,
        usable_cores() if threads is None else arrays.positive_integer(threads, "threads"),
    )


def _periods(
    fleet: Fleet, goals: list[list[float]], shape: tuple[int, ...], gap: float, seconds: float
) -> list[Answer]:
    """Each row of `goals` is a demand, a price and a cap."""
    listener, answers = progress_listener.get() or (lambda rows: None), []
    cleanest: dict[float, Answer] = {}
    for row, (demand, price, cap) in enumerate(goals):
        where = arrays.row_name(row, shape)
        if cap == math.inf:
            answers.append(solve_period(fleet.priced(price), demand, gap, seconds, where))
        else:
            started = working_time()
            least = cleanest[demand] = cleanest.get(demand) or cleanest_dispatch(fleet, demand, seconds / 2, where)
            left, within = seconds - (working_time() - started), (attainable(cap, least, where), least.power)
            answers.append(solve_period(fleet, demand, gap, left, where, cap=within))
        listener(1)
    return answers


def _schedules(day: Day, goals: list[list[float]], shape: tuple[int, ...], gap: float, crew: Crew) -> list[Answer]:
    """They share the time."""
    if all(cap == math.inf for _, _, cap in goals):
        shares = ((price, len(goals) - row) for row, (_, price, _) in enumerate(goals))
        return [
            solve_day(day.priced(price), gap, Crew(crew.threads, crew.seconds_left / left)) for price, left in shares
        ]
    trade = Trade(day, gap, crew)
    caps = [attainable(cap, trade.cleanest, arrays.row_name(row, shape)) for row, (_, _, cap) in enumerate(goals)]
    trade.find_cheapest()
    trade.pursue(sorted(set(caps)))
    return [trade.answer(cap) for cap in caps]


def _batch_shape(**arguments: Any) -> tuple[int, ...]:
    given = {name: value for name, value in arguments.items() if not (value is None or isinstance(value, str | float))}
    shapes = {name: arrays.real_array(value, name).shape for name, value in given.items()}
    try:
        return np.broadcast_shapes(*shapes.values()) if shapes else ()
    except ValueError:
        raise ValueError(" and ".join(f"{name} has shape {shape}" for name, shape in shapes.items())) from None


def solve(
    case: AnyCase,
    demand: ArrayLike | None = None,
    gap: float = 1e-9,
    time_limit: float | None = 60,
    *,
    method: Literal["global", "lambda"] = "global",
    threads: int | None = None,
    emission_price: ArrayLike | None = None,
    emission_cap: ArrayLike | None = None,
) -> SolveResult:
    """The cheapest dispatch for each demand, with a lower bound that proves it to within the relative `gap`.

    After `time_limit` seconds on a demand it returns the best dispatch so far and the true gap, with `optimal` false.
    `method="lambda"` is equal incremental cost, for convex quadratic cases only. A `DynamicCase` gets its cheapest
    schedule, on every usable core or on `threads`. `emission_price` and `emission_cap` are as for `refine`.
    """
    if method not in ("global", "lambda"):
        raise ValueError(f"method must be 'global' or 'lambda', not {method!r}")
    (gap, seconds, cores), problem = read_limits(gap, time_limit, threads), inside(case)
    shape = _batch_shape(demand=demand, emission_price=emission_price, emission_cap=emission_cap)
    price, cap = emissions.read_trade(problem.fleet.units, emission_price, emission_cap, shape)
    if method == "lambda":  # on a convex case, the root's relaxation is the equal incremental cost solution
        _require_convex(problem.fleet, price is not None or cap is not None)
    table = np.empty((math.prod(shape), 3))
    table[:, :1], table[:, 1:2] = problem.reachable(demand, shape), 0.0 if price is None else price
    table[:, 2:] = math.inf if cap is None else cap
    periods = problem.shape[0] if isinstance(problem, Day) else None
    if isinstance(problem, Fleet):
        answers = _periods(problem, table.tolist(), shape, gap, seconds)
    elif periods == 1:
        table[:, 0] = problem.demand[0]
        answers = _periods(problem.first, table.tolist(), shape, gap, seconds)
    else:
        answers = _schedules(problem, table.tolist(), shape, gap, Crew(cores, seconds))
    power = np.reshape([answer.power for answer in answers], (*shape, *case.lower.shape))
    figures = [(answer.cost, answer.lower_bound, answer.gap, answer.gap <= gap) for answer in answers]
    columns: Any = np.moveaxis(np.reshape(figures, (*shape, 4)), -1, 0).copy() if shape else figures[0]
    result = SolveResult(power, columns[0], columns[1], columns[2], columns[3] > 0, periods)
    if problem.emits:
        result._account(problem.emission(power), price)
    if price is not None:
        result.cost = problem.cost(power)
        result.lower_bound = np.minimum(result.lower_bound, result.objective)[()]
    return result
