"""The entry point of `solve` for one period."""

from collections.abc import Callable
from math import inf

import numpy as np
from numba import float64

from ..._model.tolerances import REACH_TOLERANCE
from ..descent import capped
from ..descent.repair import REPAIRED, repair
from ..machine.columns import copy
from ..machine.compiling import inlined, kernels, opener, reads
from ..machine.packed import Packed
from ..machine.spans import part
from ..machine.views import READ_ONLY
from ..model.balance import delivered
from ..model.progress import Progress, current_cost, is_capped, is_within_cap
from ..model.state import State
from ..model.tables import Model
from . import branching
from .tree import PAUSED, Tree, open_tree

CAPPED = ("exponential", "cap")  # the traits of the search under a cap; it also serves without one

_FIRST_ITERATIONS = 100_000


class Work(Packed):
    """The search starts from `state.power`. Under a cap, that must be feasible."""

    progress: Progress
    state: State
    scratch: branching.Scratch


@inlined
def _begin(model: Model, work: Work, tree: Tree) -> int:
    state = work.state
    best = work.scratch.best
    progress = work.progress
    status = repair(model, state, best.repair, progress, tree.demand, inf if is_capped(model, progress) else 0.0)
    if status > REPAIRED:
        return status
    # Normally the balance is exact. Only a demand that needs the model's tolerance gets it.
    mismatch = abs(delivered(model, state.power) - tree.demand)
    tree.demand_slack = REACH_TOLERANCE if mismatch > 16.0 * model.balance_noise else 16.0 * model.balance_noise
    copy(state.power, best.power)
    best.cost = current_cost(model, state)
    progress.iterations = 0
    progress.max_iterations = _FIRST_ITERATIONS
    progress.initial_cost = best.cost
    capped.descend(model, state, best.descent, progress, tree.demand, part(state.power, 0, 0))
    if current_cost(model, state) < best.cost and is_within_cap(model, progress, state.power):
        copy(state.power, best.power)
        best.cost = current_cost(model, state)
    branching.open_root(model, work.scratch, tree)
    return PAUSED


@kernels(reads(float64, 1), float64[::1], float64[::1], float64)
def search(traits: tuple[str, ...]) -> Callable[..., int]:
    open_model = opener(Model, READ_ONLY, *traits)
    open_work = opener(Work, *traits)

    def resume(tables: np.ndarray, workspace: np.ndarray, nodes: np.ndarray, allowance: float) -> int:
        """Start or resume the search, for about `allowance` of effort."""
        model = open_model(tables)
        work = open_work(workspace)
        tree = open_tree(nodes)
        work.progress.effort = 0.0
        work.progress.allowance = inf
        status = PAUSED if tree.expanded else _begin(model, work, tree)
        if status != PAUSED:
            return status
        return branching.branch(model, work.state, work.scratch, work.progress, tree, allowance, 1 << 62)

    return resume
