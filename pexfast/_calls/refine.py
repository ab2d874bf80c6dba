"""`refine` and `repair`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays
from .._model.arrays import FloatArray
from .._model.day import Day
from .._model.dynamic import AnyCase, inside
from .._model.fleet import Fleet
from .._model.stored import Record
from ..kernels.batch import REPORT
from ..kernels.descent.repair import NOT_FINITE
from ..kernels.methods import METHODS
from .running import BRIEF_ALLOWANCE, Job, finish

# As plain tuples, which the kernels unpack quickest.
DEFAULT_OPTIONS: dict[str, Any] = {name: tuple(method.options) for name, method in METHODS.items()}

_NO_HISTORY = np.empty(0)
_NO_REPORTS = np.empty(0, REPORT)


@dataclass(slots=True, repr=False, eq=False)
class RefineResult(Record):
    """Scalars for one dispatch, arrays for a batch."""

    power: FloatArray
    cost: Any
    initial_cost: Any  # after repair
    iterations: Any
    converged: Any
    repaired: Any
    history: FloatArray | None = None  # if asked for: the initial cost, then the cost after each iteration
    n_periods: int | None = None  # of a schedule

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
            for name, values in figures.items():
                text = f"{np.mean(values):15,.4f} {money}"
                spread = f" on average, from {np.min(values):,.4f} to {np.max(values):,.4f}"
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


def _run(
    problem: Fleet | Day,
    method: str,
    power: np.ndarray,
    shape: tuple[int, ...],
    demand: Any,
    threads: int | None,
    out: Any,
    options: tuple[int, float, float, float],
    history: FloatArray = _NO_HISTORY,
) -> tuple[FloatArray, np.ndarray]:
    """Returns the new outputs, and a flat array of reports. `shape` is that of the batch."""
    goals, size = problem.reachable(demand, shape), problem.size
    if threads is not None:
        threads = arrays.positive_integer(threads, "threads")
    if out is None:
        out = np.empty(power.shape)
    else:
        in_place = arrays.output_array(out, power.shape) is power
        power = power.copy() if not in_place and np.may_share_memory(out, power) else power
        arrays.require_finite(power.reshape(-1, size), shape, problem.labels)
    rows = targets = out.reshape(-1, size)
    if arrays.kernel_ready(power):
        rows = power.reshape(-1, size)
    else:
        out[...] = power  # converted in the result's own memory
    count = len(rows)
    reports = _NO_REPORTS if method == "repair" else np.empty(count, REPORT)

    task, pool = problem.task(method), problem.workspaces
    work = pool.borrow(task.layout)
    row, status = task.kernel.run(
        pool.tables, work.buffer, rows, goals, targets, reports, history, options, BRIEF_ALLOWANCE
    )
    pool.give_back(work)
    if row < count and not status:
        row, status = finish(Job(task, pool, rows, goals, targets, reports, history, options), row, threads)
    if status == NOT_FINITE:
        arrays.require_finite(rows, shape, problem.labels, row)
    if status:
        per_row = len(goals) > 1
        problem.refuse(goals[row if per_row else 0, 0], status, arrays.row_name(row, shape if per_row else ()))
    return out, reports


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


def repaired(problem: Fleet | Day, p: Any, demand: Any = None, threads: int | None = 1, out: Any = None) -> FloatArray:
    return _run(problem, "repair", *problem.batch(p), demand, threads, out, DEFAULT_OPTIONS["local"])[0]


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
) -> RefineResult:
    """Repair each dispatch if need be, and lower its cost.

    `p` has shape (..., n_units); for a `DynamicCase`, (..., n_periods, n_units) or (..., n_periods * n_units).
    `demand` is a number or one per dispatch, and defaults to the case's. `threads`
    defaults to every core that the process may use. `step`, `shrink` and `tolerance` tune "paper" and "gradient".
    `history` records the cost at each iteration of one dispatch. `out` receives the outputs, and may be `p` itself.
    """
    options = default_options(method)
    if not (max_iterations is None and step is None and shrink is None and tolerance is None):
        options = _options(method, max_iterations, step=step, shrink=shrink, tolerance=tolerance)
    problem = inside(case)
    power, shape = problem.batch(p)
    periods = problem.shape[0] if isinstance(problem, Day) else None
    if periods and max_iterations is None:
        options = (options[0] * periods, *options[1:])
    costs = _NO_HISTORY
    if history:
        if power.size != problem.size:
            raise ValueError(f"history is recorded for one dispatch, but p has shape {power.shape}")
        # A first run counts the iterations, since kernels do not allocate.
        costs = np.empty(_run(problem, method, power, shape, demand, threads, None, options)[1]["iterations"][0] + 1)
    refined, reports = _run(problem, method, power, shape, demand, threads, out, options, costs)
    if shape:
        columns: list[Any] = [reports[name].reshape(shape) for name in REPORT.names or ()]
        result = RefineResult(refined, *columns)
    else:
        result = RefineResult(refined, *reports.item())
    result.n_periods = periods
    if history:
        costs[-1] = reports["cost"][0]
        result.history = costs
    return result
