"""`solve`: the proved global optimum."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays, emissions
from .._model.arrays import Given, PerRow, Shape
from .._model.convexity import require_convex
from .._model.text import gap_text
from .._runtime import evaluation
from .._runtime.problems import PackedDay, PackedFleet
from .._runtime.workers import usable_cores
from .._solvers.choice import solver_for
from .._solvers.period.demands import solve_one
from .._solvers.targets import Budget, Targets
from .dynamic_case import AnyCase, periods_of, problem_of
from .results import Costed, given_price, money, shaped

_SMALLEST_GAP = 1e-12


@dataclass(slots=True, repr=False, eq=False)
class SolveResult(Costed):
    """What `solve` found: scalars for one demand, price or cap, and arrays for several.

    Attributes
    ----------
    power : ndarray
        The best outputs found.
    cost : float or ndarray
        Their fuel cost.
    lower_bound : float or ndarray
        Nothing feasible has a lower objective.
    gap : float or ndarray
        (objective − lower_bound) / abs(objective).
    optimal : bool or ndarray
        Whether the gap is within the one asked for.
    n_periods : int or None
        Of a schedule.
    emission, emission_price : float, ndarray or None
        If the case has emission curves, and if a price was given.
    marginal_cost : float or ndarray
        The system λ in $/MWh, with the emission's share under a price or a cap. For one period it is the least
        incremental cost, times its penalty factor, at which a unit can rise; NaN if none can. A schedule has the
        multiplier of each period's balance.

    Examples
    --------
    >>> best = pexfast.solve(pexfast.load_case("walters3"))
    >>> best.optimal, best.lower_bound <= best.cost
    (True, True)
    """

    power: np.ndarray
    cost: PerRow
    lower_bound: PerRow
    gap: PerRow
    optimal: PerRow
    n_periods: int | None = None
    emission: PerRow = None
    emission_price: PerRow = None
    marginal_cost: PerRow = None

    def _batch_lines(self) -> list[str]:
        what = "problems" if self.n_periods else "demands"
        lines = [f"Solved {self.cost.size:,} {what}, {np.count_nonzero(self.optimal):,} with proof"]
        if self.cost.size:
            lines.append(f"  cost         {self.cost.min():,.5f} to {self.cost.max():,.5f} {money(self.n_periods)}")
            lines.append(f"  largest gap  {gap_text(self.gap.max())}")
            lines += self._marginal_lines()
        return lines

    def _single_lines(self) -> list[str]:
        what = "schedule" if self.n_periods else "dispatch"
        lines = ["Proved optimum" if self.optimal else f"Best {what} found, not proved optimal"]
        lines.append(f"  cost         {self.cost:,.5f} {money(self.n_periods)}")
        lines += [f"  {name:<13}{value:,.10g}" for name, value in self._emission_figures().items()]
        if self.emission_price is None:
            lines.append(f"  lower bound  {self.lower_bound:,.5f} {money(self.n_periods)}")
        else:
            lines.append(f"  lower bound  {self.lower_bound:,.10g}")
        return [*lines, f"  gap          {gap_text(self.gap)}", *self._marginal_lines()]

    def _marginal_lines(self) -> list[str]:
        if self.marginal_cost is None:  # from an earlier release
            return []
        known = np.ravel(self.marginal_cost)[~np.isnan(np.ravel(self.marginal_cost))]
        if not len(known):
            return ["  no unit can rise, so there is no marginal cost"]
        measure = "in emission per MWh" if np.all(self.emission_price == math.inf) else "$/MWh"
        values = " to ".join(dict.fromkeys(f"{value:z,.5f}" for value in (known.min(), known.max())))
        return [f"  marginal     {values} {measure}"]

    def __repr__(self) -> str:
        return "\n".join(self._batch_lines() if np.ndim(self.cost) else self._single_lines())


def read_budget(gap: float, time_limit: float | None, threads: int | None) -> Budget:
    """Validate the arguments that say when a search ends."""
    seconds = math.inf if time_limit in (None, math.inf) else arrays.real_number(time_limit, "time_limit")
    for name, value in (("gap", arrays.real_number(gap, "gap")), ("time_limit", seconds)):
        if value < 0:
            raise ValueError(f"{name} must be at least 0, not {value:g}")
    cores = usable_cores() if threads is None else arrays.positive_integer(threads, "threads")
    return Budget(max(gap, _SMALLEST_GAP), seconds, cores)


def _batch_shape(**arguments: Given) -> Shape:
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
    """Find the cheapest dispatch or schedule, and a lower bound that proves it.

    Parameters
    ----------
    case : Case or DynamicCase
    demand : float or array_like, optional
        Several are solved independently. The default is the case's; a `DynamicCase` takes none.
    gap : float
        The relative distance between objective and bound that counts as a proof.
    time_limit : float or None
        Seconds for each demand. At the limit you get the best answer so far and its true gap.
    method : {"global", "lambda"}
        "lambda" is equal incremental cost, and refuses a case that is not convex and quadratic.
    threads : int, optional
        The default is every core that the process may use.
    emission_price : float or array_like, optional
        Minimise cost + price·emission; or the emission alone, if the price is infinite.
    emission_cap : float or array_like, optional
        Minimise the cost within this emission.

    Returns
    -------
    SolveResult

    Raises
    ------
    InfeasibleError
        If a demand or a cap cannot be met.
    ValueError
        For any other bad input.

    Examples
    --------
    >>> pexfast.solve(pexfast.load_case("sinha13"), [1800, 2520]).cost.round(2)
    array([17963.83, 24169.92])
    """
    if method not in ("global", "lambda"):
        raise ValueError(f"method must be 'global' or 'lambda', not {method!r}")
    problem = problem_of(case)
    # A study calls this for one demand after another, so that call skips all that it does not need.
    if (
        type(problem) is PackedFleet
        and problem.data.reserve is None
        and (demand is None or isinstance(demand, float | int))
        and type(gap) is float
        and _SMALLEST_GAP <= gap < 1
        and (time_limit is None or (type(time_limit) in (float, int) and time_limit >= 1))
        and (threads is None or (type(threads) is int and threads > 0))
        and method == "global"
        and emission_price is None
        and emission_cap is None
    ):
        found = solve_one(problem, problem.data.reachable_demands(demand, ()), gap)
        if found is not None:
            power, cost, bound, reached, marginal_cost, _, _ = found
            emission = evaluation.emission(problem, power) if problem.data.emits else None
            return SolveResult(power, cost, bound, reached, reached <= gap, None, emission, None, marginal_cost)

    budget = read_budget(gap, time_limit, threads)
    shape = _batch_shape(demand=demand, emission_price=emission_price, emission_cap=emission_cap)
    prices, caps = emissions.read_price_and_cap(problem.period.data.units, emission_price, emission_cap, shape)
    if method == "lambda":  # on a convex case, the root's relaxation is the equal incremental cost solution
        require_convex(problem.period.data, prices is not None or caps is not None)
    count = math.prod(shape)
    targets = Targets(np.empty(count), np.empty(count), np.empty(count), shape)
    targets.demands[:] = problem.data.reachable_demands(demand, shape)[:, 0]
    targets.prices[:] = 0.0 if prices is None else prices[:, 0]
    targets.caps[:] = math.inf if caps is None else caps[:, 0]
    answers = solver_for(problem, "solve").solve(problem, targets, budget)
    if isinstance(problem, PackedDay):
        answers.marginal_cost[:] /= problem.data.series.hours
    gaps = shaped(answers.gap, shape)
    result = SolveResult(
        power=answers.power.reshape(*shape, *problem.data.shape),
        cost=shaped(answers.cost, shape),
        lower_bound=shaped(answers.lower_bound, shape),
        gap=gaps,
        optimal=gaps <= budget.gap,
        n_periods=periods_of(case),
        emission_price=given_price(prices, shape),
        marginal_cost=shaped(answers.marginal_cost, (*shape, *problem.data.shape[:-1])),
    )
    if problem.data.emits:
        result.emission = evaluation.emission(problem, result.power)
    if prices is not None:
        result.cost = evaluation.cost(problem, result.power)
        # The objective is now added up in another order. A bound that is only above it by that rounding moves with it.
        rounded_down = np.maximum(shaped(answers.cost, shape) - result.objective, 0.0)
        result.lower_bound = (result.lower_bound - rounded_down * (result.lower_bound > result.objective))[()]
    return result
