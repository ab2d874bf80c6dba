"""`refine` and `repair`."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays
from .._model.arrays import FloatArray
from .._model.case import Case, fleet_of
from .._model.errors import InfeasibleError
from .._model.fleet import Fleet
from .._model.reach import reach_sets
from .._model.stored import Record
from ..kernels.batch import REPORT
from ..kernels.descent.repair import IN_A_HOLE, NOT_FINITE
from ..kernels.dispatch import dispatch_task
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

    @property
    def saving(self) -> Any:
        return self.initial_cost - self.cost

    def __repr__(self) -> str:
        count = np.size(self.cost)
        lines = [f"Refined {count:,} dispatch{'' if count == 1 else 'es'} of {self.power.shape[-1]} units"]
        if count:
            figures = {"cost before": self.initial_cost, "cost after": self.cost, "saving": self.saving}
            for name, values in figures.items():
                text = f"{np.mean(values):15,.4f} $/h"
                spread = f" on average, from {np.min(values):,.4f} to {np.max(values):,.4f}"
                lines.append(f"  {name:<12}{text}{spread if count > 1 else ''}")
            for name in ("repaired", "converged"):
                lines.append(f"  {name:<12}{np.count_nonzero(getattr(self, name)):15,} of {count:,}")
        return "\n".join(lines)


def refuse_demand(fleet: Fleet, demand: float, status: int, where: str) -> NoReturn:
    """Explain why repair found no feasible dispatch for a demand inside the fleet's range."""
    if status != IN_A_HOLE:
        raise ValueError(
            f"{where}the search among the prohibited zones reached its limit without deciding whether a demand of "
            f"{demand:.12g} MW can be met"
        )
    least, most = fleet.demand_range
    hole = ""
    if fleet.losses is None:
        totals = reach_sets(fleet.units.bands)[1][0] + least
        above = np.searchsorted(totals[:, 0], demand)
        if 0 < above < len(totals) and totals[above - 1, 1] < demand:
            hole = f" between {totals[above - 1, 1]:.12g} and {totals[above, 0]:.12g} MW"
    raise InfeasibleError(
        f"{where}a demand of {demand:.12g} MW is infeasible: it falls in a hole that the prohibited zones "
        f"leave{hole} in the range {least:.12g} to {most:.12g} MW"
    )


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
    fleet: Fleet,
    method: str,
    power: np.ndarray,
    demand: Any,
    threads: int | None,
    out: Any,
    options: tuple[int, float, float, float],
    history: FloatArray = _NO_HISTORY,
) -> tuple[FloatArray, np.ndarray]:
    """Returns the new outputs, and a flat array of reports."""
    shape = power.shape
    demands = fleet.own_demand if demand is None else fleet.reachable(demand, shape[:-1])
    if threads is not None:
        threads = arrays.positive_integer(threads, "threads")
    if out is None:
        out = np.empty(shape)
    else:
        in_place = arrays.output_array(out, shape) is power
        power = power.copy() if not in_place and np.may_share_memory(out, power) else power
        arrays.require_finite(power.reshape(-1, shape[-1]), shape[:-1], fleet.labels)
    rows = targets = out.reshape(-1, shape[-1])
    if arrays.kernel_ready(power):
        rows = power.reshape(-1, shape[-1])
    else:
        out[...] = power  # converted in the result's own memory
    count = len(rows)
    reports = _NO_REPORTS if method == "repair" else np.empty(count, REPORT)

    task, pool = dispatch_task(method), fleet.workspaces
    work = pool.borrow(task.layout)
    row, status = task.kernel.run(
        pool.tables, work.buffer, rows, demands, targets, reports, history, options, BRIEF_ALLOWANCE
    )
    pool.give_back(work)
    if row < count and not status:
        row, status = finish(Job(task, pool, rows, demands, targets, reports, history, options), row, threads)
    if status == NOT_FINITE:
        arrays.require_finite(rows, shape[:-1], fleet.labels, row)
    if status:
        per_row = len(demands) > 1
        refuse_demand(
            fleet, demands[row if per_row else 0, 0], status, arrays.row_name(row, shape[:-1] if per_row else ())
        )
    return out, reports


def repair(
    case: Case,
    p: ArrayLike,
    demand: ArrayLike | None = None,
    *,
    threads: int | None = None,
    out: FloatArray | None = None,
) -> FloatArray:
    """Feasible dispatches close to `p`. Feasible rows come back unchanged."""
    fleet = fleet_of(case)
    power = arrays.dispatch_array(p, fleet.labels)
    return _run(fleet, "repair", power, demand, threads, out, DEFAULT_OPTIONS["local"])[0]


def refine(
    case: Case,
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

    `p` has shape (..., n_units). `demand` is a number or one per dispatch, and defaults to the case's. `threads`
    defaults to every core that the process may use. `step`, `shrink` and `tolerance` tune "paper" and "gradient".
    `history` records the cost at each iteration of one dispatch. `out` receives the outputs, and may be `p` itself.
    """
    options = default_options(method)
    if not (max_iterations is None and step is None and shrink is None and tolerance is None):
        options = _options(method, max_iterations, step=step, shrink=shrink, tolerance=tolerance)
    fleet = fleet_of(case)
    power = arrays.dispatch_array(p, fleet.labels)
    costs = _NO_HISTORY
    if history:
        if power.size != case.n_units:
            raise ValueError(f"history is recorded for one dispatch, but p has shape {power.shape}")
        # A first run counts the iterations, since kernels do not allocate.
        costs = np.empty(_run(fleet, method, power, demand, threads, None, options)[1]["iterations"][0] + 1)
    refined, reports = _run(fleet, method, power, demand, threads, out, options, costs)
    if power.ndim == 1:
        result = RefineResult(refined, *reports.item())
    else:
        result = RefineResult(refined, *(reports[name].reshape(power.shape[:-1]) for name in REPORT.names or ()))
    if history:
        costs[-1] = reports["cost"][0]
        result.history = costs
    return result
