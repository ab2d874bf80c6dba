"""`deep`: after `local`, move units across valve humps, fuels and zones, and descend again.

A round prices the fleet (relaxation.py), picks the best combination of moves at that price (knapsack.py) and descends
from it. Every gain lowers the budget for moves, so the next round looks closer. Units with several pieces also get
rounds in which each stays on its piece: the price that suits one choice of fuels is not the price that made it.

Under a cap, and wherever the rounds leave a gap to their bound, a short branch and bound follows.
"""

from math import inf

from ..descent import capped
from ..descent.repair import open_box
from ..machine.columns import copy
from ..machine.compiling import compiled, inlined, only_with, routine
from ..machine.packed import Contents, Packed
from ..machine.spans import Floats
from ..model.balance import delivered
from ..model.position import allowed_piece, piece_from
from ..model.progress import Progress, count_iterations, current_cost, is_within_cap, may_iterate
from ..model.state import State
from ..model.tables import Model
from . import branching, knapsack
from .incumbent import Incumbent, balance_by_one, offer
from .relaxation import Relaxation, best_price, open_relaxation
from .tree import Tree, clear_tree

_MOST_ROUNDS = 6
_NEGLIGIBLE = 1e-7  # of the cost
_NEW_BUDGET = 0.25  # a round is repeated if it cut the budget to this share; otherwise it would list the same moves
# These three trade the time on small fleets against the worst distance from the optimum.
_BRANCHING_GAP = 5e-4  # branching starts above this gap ...
_CLOSE_ENOUGH = 1.9e-4  # ... and stops at this one
_MOST_NODES = 3000


class Scratch(Packed):
    bound: float  # of the rounds in the whole box ...
    price: float  # ... and their price
    search: branching.Scratch
    knapsack: knapsack.Scratch
    tree: Tree

    @classmethod
    def plan(cls, model: Model) -> Contents:
        rows = 2 * _MOST_NODES + 2
        return {"tree": {"nodes": rows, "dive_start": rows, "gap": _CLOSE_ENOUGH}}


@compiled
def _price(model: Model, dual: Relaxation, best: Incumbent, progress: Progress, demand: float, confined: bool) -> float:
    open_box(model, dual.low, dual.high)
    if confined:
        for position in range(model.n_split):
            unit = model.split[position]
            piece = piece_from(model, unit, best.power[unit])
            dual.low[unit] = model.pieces.low[piece]
            dual.high[unit] = model.pieces.high[piece]
    copy(best.power, dual.base_point)
    negligible = _NEGLIGIBLE * abs(best.cost)
    open_relaxation(model, dual, demand)
    return best_price(model, dual, progress, best.cost - negligible, negligible, 1e-3)


@inlined
def _balance_relaxed(model: Model, state: State, dual: Relaxation, best: Incumbent, demand: float) -> None:
    """Make the relaxed dispatch in `state.power` feasible, if one unit can."""
    power = state.power
    unit = dual.marginal
    if unit >= 0 and allowed_piece(model, unit, power[unit]) < 0:
        above = piece_from(model, unit, power[unit])
        below = model.pieces.high[above - 1]
        over = model.pieces.low[above]
        power[unit] = below if power[unit] - below < over - power[unit] else over
    balance_by_one(model, best, power, demand)


@compiled
def _explore(
    model: Model, state: State, scratch: Scratch, progress: Progress, demand: float, confined: bool, history: Floats
) -> bool:
    """Rounds in one box, while they pay. Returns False if stopped early."""
    dual = scratch.search.dual
    best = scratch.search.best
    for _ in range(_MOST_ROUNDS):
        if not may_iterate(progress):
            return False
        bound = _price(model, dual, best, progress, demand, confined)
        negligible = _NEGLIGIBLE * abs(best.cost)
        if not confined:
            scratch.bound = bound
            scratch.price = dual.price
        if best.cost - bound <= negligible:
            break
        copy(dual.relaxed, state.power)
        _balance_relaxed(model, state, dual, best, demand)
        gained = offer(model, state, best, progress, demand, inf)  # a low upper bound leaves few moves to combine
        upper_bound = best.cost
        is_open = upper_bound - bound > negligible
        if is_open and knapsack.combine(
            model, state, dual, best, scratch.knapsack, progress, demand, bound, upper_bound
        ):
            gained |= offer(model, state, best, progress, demand, inf)
        copy(best.power, state.power)
        count_iterations(model, state, progress, 1, history)
        if not gained or not (model.lossy or negligible < best.cost - bound < _NEW_BUDGET * (upper_bound - bound)):
            break
    return True


def _combine(model: Model, state: State, scratch: Scratch, progress: Progress, demand: float, history: Floats) -> bool:
    dual = scratch.search.dual
    copy(model.units.loss_diagonal, dual.loss_below)  # an estimate serves better here than a bound
    copy(model.units.loss_diagonal, dual.loss_above)
    copy(state.power, dual.relaxed)
    dual.price = scratch.search.best.descent.local.sweep.lambda_iteration.price
    finished = _explore(model, state, scratch, progress, demand, False, history)
    return _explore(model, state, scratch, progress, demand, True, history) if model.n_split else finished


@only_with("cap", otherwise=_combine)
def _rounds(model: Model, state: State, scratch: Scratch, progress: Progress, demand: float, history: Floats) -> bool:
    """The moves know no cap."""
    return True


@routine("exponential", "cap")
def descend(model: Model, state: State, scratch: Scratch, progress: Progress, demand: float, history: Floats) -> bool:
    best = scratch.search.best
    tree = scratch.tree
    converged = capped.descend(model, state, best.descent, progress, demand, history)
    if not (converged and is_within_cap(model, progress, state.power)):
        return converged
    copy(state.power, best.power)
    best.cost = current_cost(model, state)
    scratch.bound = -inf
    finished = _rounds(model, state, scratch, progress, demand, history)
    is_close = best.cost - scratch.bound <= _BRANCHING_GAP * abs(best.cost)
    if model.lossy or not is_close:  # with losses, that bound is only an estimate
        if not may_iterate(progress):
            copy(best.power, state.power)
            return False
        clear_tree(tree)
        tree.demand = delivered(model, best.power)
        tree.demand_slack = 16.0 * model.balance_noise
        iteration = best.descent.local.sweep.lambda_iteration
        if not model.with_cap:
            iteration.price = scratch.price
        branching.open_root(model, scratch.search, tree)
        branching.branch(model, state, scratch.search, progress, tree, inf, _MOST_NODES)
        copy(best.power, state.power)
        count_iterations(model, state, progress, 1, history)
    copy(best.power, state.power)
    return finished
