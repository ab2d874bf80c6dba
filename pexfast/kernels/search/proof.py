"""The entry point of `solve` for one period."""

from collections.abc import Callable
from math import inf

import numpy as np
from numba import float64

from ..descent import capped
from ..descent.repair import REPAIRED, repair
from ..machine.compiling import inlined, kernels, opener, reads
from ..machine.packed import Packed
from ..machine.spans import part
from ..machine.views import READ_ONLY
from ..model.balance import copy, delivered
from ..model.progress import Progress, current_cost, is_within_cap
from ..model.state import State
from ..model.tables import REACH_TOLERANCE, Model
from . import branching
from .tree import PAUSED, Tree, open_tree

_FIRST_ITERATIONS = 100_000


class Work(Packed):
    """The search starts from `now.power`. Under a cap, that must be feasible."""

    run: Progress
    now: State
    own: branching.Scratch


@inlined
def _begin(model: Model, work: Work, tree: Tree) -> int:
    now, best, run = work.now, work.own.best, work.run
    status = repair(model, now, best.repair, run, tree.demand, inf if model.with_cap else 0.0)
    if status > REPAIRED:
        return status
    # Normally the balance is exact. Only a demand that needs the model's tolerance gets it.
    mismatch = abs(delivered(model, now.power) - tree.demand)
    tree.demand_slack = REACH_TOLERANCE if mismatch > 16.0 * model.balance_noise else 16.0 * model.balance_noise
    copy(now.power, best.power)
    best.cost, run.iterations, run.max_iterations = current_cost(model, now), 0, _FIRST_ITERATIONS
    run.initial_cost = best.cost
    capped.descend(model, now, best.descent, run, tree.demand, part(now.power, 0, 0))
    if current_cost(model, now) < best.cost and is_within_cap(model, run, now.power):
        copy(now.power, best.power)
        best.cost = current_cost(model, now)
    branching.plant(model, work.own, tree)
    return PAUSED


@kernels(reads(float64, 1), float64[::1], float64[::1], float64)
def search(traits: tuple[str, ...]) -> Callable[..., int]:
    open_model, open_work = opener(Model, READ_ONLY, *traits), opener(Work, *traits)

    def resume(tables: np.ndarray, workspace: np.ndarray, nodes: np.ndarray, allowance: float) -> int:
        """Start or resume the search, for about `allowance` of effort."""
        model, work, tree = open_model(tables), open_work(workspace), open_tree(nodes)
        work.run.effort, work.run.allowance = 0.0, inf
        status = PAUSED if tree.expanded else _begin(model, work, tree)
        if status != PAUSED:
            return status
        return branching.branch(model, work.now, work.own, work.run, tree, allowance, 1 << 62)

    return resume
