"""The proved optimum of one period."""

import math
import threading
import time
from typing import NamedTuple

from .._model.arrays import FloatArray
from .._model.fleet import Fleet
from ..kernels.search.proof import Work, search
from ..kernels.search.tree import NEEDS_ROOM, PAUSED
from .running import call_interruptibly
from .trees import grown, new_tree

CAPPED = ("growth", "cap")  # the traits of kernels under a cap

_FIRST_NODES = 1 << 12
_EFFORT_PER_SECOND = 2e8  # cautious, so that a time limit is not overrun
_LONGEST_SLICE = 0.05  # seconds
_SLOW_NODE = 2000  # iteration effort above which one node may take long enough to delay Ctrl-C


class Answer(NamedTuple):
    power: FloatArray
    cost: float
    lower_bound: float
    least_scale: float  # the gap is relative to the cost, or to this if the cost is smaller

    @property
    def gap(self) -> float:
        return (self.cost - self.lower_bound) / max(abs(self.cost), self.least_scale)


def least_scale(cost_size: float) -> float:
    return max(min(1.0, 1e-3 * cost_size), 1e-300)


def solve_period(
    fleet: Fleet,
    demand: float,
    gap: float,
    time_limit: float,
    where: str = "",
    effort: float = math.inf,
    cap: tuple[float, FloatArray] | None = None,
    stop: threading.Event | None = None,
) -> Answer:
    """`cap` is one on the emission, and a feasible dispatch within it."""
    pool = fleet.trading if cap else fleet.workspaces
    run, model, work = search(CAPPED if cap else fleet.traits).run, pool.problem, pool.borrow(Work)
    work.now.power[:] = (model.units.lower + model.units.upper) / 2
    if cap:
        work.run.cap, work.now.power[: fleet.size] = cap
    deadline = time.perf_counter() + time_limit
    tree = new_tree(_FIRST_NODES, demand=demand, gap=gap, least_scale=least_scale(model.cost_size))
    slow = model.iteration_effort > _SLOW_NODE or model.n_zoned > 16
    while True:
        allowance = _EFFORT_PER_SECOND * min(deadline - time.perf_counter(), _LONGEST_SLICE)
        allowance = min(allowance, effort)
        arguments = (model.buffer, work.buffer, tree.buffer, allowance)
        status = call_interruptibly(work, run, *arguments) if slow else run(*arguments)
        effort -= work.run.effort
        if (
            status not in (PAUSED, NEEDS_ROOM)
            or effort <= 0
            or time.perf_counter() >= deadline
            or (stop and stop.is_set())
        ):
            break
        if status == NEEDS_ROOM:
            tree = grown(tree)
    best = work.own.best
    answer = Answer(best.power[: fleet.size].copy(), best.cost, tree.lower_bound, tree.least_scale)
    pool.give_back(work)
    if status > 0:
        fleet.refuse(demand, status, where)
    return answer
