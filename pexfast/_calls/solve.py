"""`solve`: the proved global optimum."""

import math
import time
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._model import arrays
from .._model.arrays import FloatArray
from .._model.case import Case, fleet_of
from .._model.fleet import Fleet
from .._model.stored import Record
from ..kernels.search.branching import NEEDS_ROOM, PAUSED, Work, search
from ..kernels.search.tree import Tree
from .refine import refuse_demand
from .running import call_interruptibly, progress_listener

_SMALLEST_GAP = 1e-12
_FIRST_NODES = 1 << 12
_MOST_NODES = 1 << 21  # 56 bytes each
_DIVE_SHARE = 1 / 16
_EFFORT_PER_SECOND = 2e8  # cautious, so that a time limit is not overrun
_LONGEST_SLICE = 0.05  # seconds
_SLOW_NODE = 2000  # iteration effort above which one node may take long enough to delay Ctrl-C


@dataclass(slots=True, repr=False, eq=False)
class SolveResult(Record):
    """Scalars for one demand, arrays for several."""

    power: FloatArray
    cost: Any
    lower_bound: Any
    gap: Any  # (cost − lower_bound) / |cost|
    optimal: Any

    def __repr__(self) -> str:
        if np.ndim(self.cost):
            summary = f"Solved {self.cost.size:,} demands, {np.count_nonzero(self.optimal):,} with proof"
            if not self.cost.size:
                return summary
            costs = f"  cost         {self.cost.min():,.5f} to {self.cost.max():,.5f} $/h"
            return f"{summary}\n{costs}\n  largest gap  {self.gap.max():.2g}"
        return (
            f"{'Proved optimum' if self.optimal else 'Best dispatch found, not proved optimal'}\n"
            f"  cost         {self.cost:,.5f} $/h\n  lower bound  {self.lower_bound:,.5f} $/h\n"
            f"  gap          {self.gap:.2g}"
        )


def _require_convex(case: Case) -> None:
    units, segments = fleet_of(case).units, fleet_of(case).units.segments
    owner = np.repeat(np.arange(case.n_units), np.diff(units.first_segment))
    movable = (units.lower < units.upper)[owner]
    faults = {
        "has valve points": owner[movable & (segments["valve_amplitude"] != 0) & (segments["valve_frequency"] != 0)],
        "has a negative quadratic term": owner[movable & (segments["quadratic"] < 0)],
        "has several fuels": np.flatnonzero(np.diff(units.first_segment) > 1),
        "has a prohibited zone": np.flatnonzero([len(bands) > 1 for bands in units.bands]),
    }
    causes = [f"unit {units.labels[found[0]]} {fault}" for fault, found in faults.items() if len(found)]
    if (losses := fleet_of(case).losses) is not None:
        below, above = losses.diagonal_bounds()
        if (below < -1e-9 * abs(above)).any():
            causes.append("the loss matrix B is not positive semidefinite")
    if causes:
        raise ValueError(f"method 'lambda' needs a convex quadratic case, but {causes[0]}; use the default method")


def _sized_tree(rows: int, **scalars: Any) -> Tree:
    may_grow = rows < _MOST_NODES
    return Tree.build(nodes=rows, may_grow=may_grow, dive_start=rows - int(rows * _DIVE_SHARE), **scalars)


def _grown(tree: Tree) -> Tree:
    kept = ("demand", "demand_slack", "gap", "least_scale", "closed_bound", "expanded", "used", "heaped")
    grown = _sized_tree(min(8 * tree.nodes.heap.size, _MOST_NODES), **{name: getattr(tree, name) for name in kept})
    for name, column in vars(tree.nodes).items():
        getattr(grown.nodes, name)[: len(column)] = column
    return grown


def _solve_one(fleet: Fleet, demand: float, gap: float, time_limit: float, where: str) -> tuple[Any, ...]:
    run, model, work = search.run, fleet.model, fleet.workspaces.borrow(Work)
    deadline = time.perf_counter() + time_limit
    least_scale = max(min(1.0, 1e-3 * model.cost_size), 1e-300)
    tree = _sized_tree(_FIRST_NODES, demand=demand, gap=gap, least_scale=least_scale, closed_bound=math.inf)
    slow = model.iteration_effort > _SLOW_NODE or model.n_zoned > 16
    while True:
        allowance = _EFFORT_PER_SECOND * min(deadline - time.perf_counter(), _LONGEST_SLICE)
        arguments = (model.buffer, work.buffer, tree.buffer, allowance)
        status = call_interruptibly(work, run, *arguments) if slow else run(*arguments)
        if status not in (PAUSED, NEEDS_ROOM) or time.perf_counter() >= deadline:
            break
        if status == NEEDS_ROOM:
            tree = _grown(tree)
    power, cost, bound = work.best.power[: len(fleet.labels)].copy(), work.best.cost, tree.lower_bound
    fleet.workspaces.give_back(work)
    if status > 0:
        refuse_demand(fleet, demand, status, where)
    reached = (cost - bound) / max(abs(cost), least_scale)
    return power, cost, bound, reached, reached <= gap


def solve(
    case: Case,
    demand: ArrayLike | None = None,
    gap: float = 1e-9,
    time_limit: float | None = 60,
    *,
    method: Literal["global", "lambda"] = "global",
) -> SolveResult:
    """The cheapest dispatch for each demand, with a lower bound that proves it to within the relative `gap`.

    After `time_limit` seconds on a demand it returns the best dispatch so far and the true gap, with `optimal` false.
    `method="lambda"` is equal incremental cost, for convex quadratic cases only.
    """
    if method not in ("global", "lambda"):
        raise ValueError(f"method must be 'global' or 'lambda', not {method!r}")
    seconds = math.inf if time_limit in (None, math.inf) else arrays.real_number(time_limit, "time_limit")
    for name, value in (("gap", arrays.real_number(gap, "gap")), ("time_limit", seconds)):
        if value < 0:
            raise ValueError(f"{name} must be at least 0, not {value:g}")
    if method == "lambda":  # on a convex case, the root's relaxation is the equal incremental cost solution
        _require_convex(case)
    shape = () if demand is None else arrays.real_array(demand, "demand").shape
    listener = progress_listener.get() or (lambda rows: None)
    fleet, answers = fleet_of(case), []
    for row, value in enumerate(fleet.reachable(demand, shape)[:, 0].tolist()):
        answers.append(_solve_one(fleet, value, max(gap, _SMALLEST_GAP), seconds, arrays.row_name(row, shape)))
        listener(1)
    if not shape:
        return SolveResult(*answers[0])
    power, cost, bound, reached, optimal = (np.array([answer[at] for answer in answers]) for at in range(5))
    fields = (field.reshape(shape) for field in (cost, bound, reached, optimal.astype(bool)))
    return SolveResult(power.reshape(*shape, case.n_units), *fields)
