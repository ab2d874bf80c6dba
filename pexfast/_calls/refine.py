"""`refine` and `repair`."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays, emissions
from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.dynamic import AnyCase, inside
from ..kernels.batch import REPORT
from ..kernels.methods import METHODS
from .capping import run_under_cap
from .results import Costed
from .rows import NO_HISTORY, Plan, repaired, run_one, run_rows

# As plain tuples, which the kernels unpack quickest.
DEFAULT_OPTIONS: dict[str, Any] = {name: tuple(method.options) for name, method in METHODS.items()}


@dataclass(slots=True, repr=False, eq=False)
class RefineResult(Costed):
    """Scalars for one dispatch, arrays for a batch."""

    power: FloatArray
    cost: Any
    initial_cost: Any  # after repair
    iterations: Any
    converged: Any
    repaired: Any
    history: FloatArray | None = None  # if asked for: the initial cost, then the cost after each iteration
    n_periods: int | None = None  # of a schedule
    emission: Any = None  # if the case has such curves
    emission_price: Any = None

    @property
    def saving(self) -> Any:
        return self.initial_cost - self.cost

    def __repr__(self) -> str:
        count = np.size(self.cost)
        size, money = math.prod(self.power.shape[np.ndim(self.cost) :]), "$" if self.n_periods else "$/h"
        lines = [f"Refined {count:,} dispatch{'' if count == 1 else 'es'} of {size} units"]
        if self.n_periods:
            sizes = f"{self.n_periods} periods and {size // self.n_periods} units"
            lines = [f"Refined {count:,} schedule{'s' * (count != 1)} of {sizes}"]
        if count:
            figures = {"cost before": self.initial_cost, "cost after": self.cost, "saving": self.saving}
            for name, values in (figures | self._traded()).items():
                form = ",.4f" if name in figures else ",.9g"
                text = f"{np.mean(values):15{form}}" + f" {money}" * (name in figures)
                spread = f" on average, from {np.min(values):{form}} to {np.max(values):{form}}"
                lines.append(f"  {name:<12}{text}{spread if count > 1 else ''}")
            for name in ("repaired", "converged"):
                lines.append(f"  {name:<12}{np.count_nonzero(getattr(self, name)):15,} of {count:,}")
        return "\n".join(lines)


def default_options(method: str) -> tuple[int, float, float, float]:
    try:
        return DEFAULT_OPTIONS[method]
    except (KeyError, TypeError):
        raise ValueError(f"method must be one of {', '.join(map(repr, DEFAULT_OPTIONS))}, not {method!r}") from None


def _options(method: str, max_iterations: Any, **steps: Any) -> tuple[int, float, float, float]:
    limit, *defaults = DEFAULT_OPTIONS[method]
    if max_iterations is not None:
        limit = min(arrays.positive_integer(max_iterations, "max_iterations", least=0), 2**62)
    values = []
    for (name, value), default in zip(steps.items(), defaults, strict=True):
        if value is not None and not default:
            raise ValueError(f"{name} applies to the methods 'paper' and 'gradient', not to {method!r}")
        values.append(default if value is None else arrays.real_number(value, name))
        if value is not None and not 0 < values[-1] < (1 if name == "shrink" else np.inf):
            raise ValueError(f"{name} must be {'between 0 and 1' if name == 'shrink' else 'positive'}, not {value}")
    step, shrink, tolerance = values
    return limit, step, shrink, tolerance


def repair(
    case: AnyCase,
    p: ArrayLike,
    demand: ArrayLike | None = None,
    *,
    threads: int | None = None,
    out: FloatArray | None = None,
) -> FloatArray:
    """Feasible dispatches, or schedules, close to `p`. Feasible ones come back unchanged."""
    return repaired(inside(case), p, demand, threads, out)


def refine(
    case: AnyCase,
    p: ArrayLike,
    method: str = "local",
    demand: ArrayLike | None = None,
    threads: int | None = None,
    *,
    max_iterations: int | None = None,
    step: float | None = None,
    shrink: float | None = None,
    tolerance: float | None = None,
    history: bool = False,
    out: FloatArray | None = None,
    emission_price: ArrayLike | None = None,
    emission_cap: ArrayLike | Literal["start"] | None = None,
) -> RefineResult:
    """Repair each dispatch if need be, and lower its cost.

    `p` has shape (..., n_units); for a `DynamicCase`, (..., n_periods, n_units) or (..., n_periods * n_units).
    `demand` is a number or one per dispatch, and defaults to the case's. `threads`
    defaults to every core that the process may use. `step`, `shrink` and `tolerance` tune "paper" and "gradient".
    `history` records the cost at each iteration of one dispatch. `out` receives the outputs, and may be `p` itself.
    With `emission_price` it lowers cost + price·emission, or the emission alone if that is infinite. With
    `emission_cap` it ends within that emission; "start" is each repaired start's own.
    """
    options = default_options(method)
    if not (max_iterations is None and step is None and shrink is None and tolerance is None):
        options = _options(method, max_iterations, step=step, shrink=shrink, tolerance=tolerance)
    problem = inside(case)
    if (
        out is None
        and emission_price is None
        and emission_cap is None
        and (threads is None or (type(threads) is int and threads > 0))
        and not history
    ):
        quick = run_one(problem, method, p, demand, options)
        if quick is not None:
            return RefineResult(*quick)
    power, shape = problem.batch(p)
    periods = problem.shape[0] if isinstance(problem, Day) else None
    if periods and max_iterations is None:
        options = (options[0] * periods, *options[1:])
    plan, demands = Plan(method, options, threads), problem.reachable(demand, shape)
    run: Any = run_rows
    price = None
    if emission_price is not None or emission_cap is not None:
        price, cap = emissions.read_trade(problem.fleet.units, emission_price, emission_cap, shape, takes_start=True)
        if cap is not None and not METHODS[method].under_cap:
            raise ValueError(
                f"the method {method!r} takes no emission_cap: use 'local' or 'deep', or an emission_price"
            )
        run = partial(run_rows, price=price) if cap is None else partial(run_under_cap, cap=cap)
    costs = NO_HISTORY
    if history:
        if power.size != problem.size:
            raise ValueError(f"history is recorded for one dispatch, but p has shape {power.shape}")
        # A first run counts the iterations, since kernels do not allocate.
        costs = np.empty(run(problem, plan, power, shape, demands)[1]["iterations"][0] + 1)
    refined, reports = run(problem, plan, power, shape, demands, out, costs)
    if shape:
        columns: list[Any] = [reports[name].reshape(shape) for name in REPORT.names or ()]
        result = RefineResult(refined, *columns)
    else:
        result = RefineResult(refined, *reports.item())
    result.n_periods = periods
    if problem.emits:
        result._account(problem.emission(refined), price)
    if history:
        costs[-1:] = result.objective
        result.history = costs
    return result
