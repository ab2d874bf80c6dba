"""Out of the valley: after `local`, move units across valve humps, fuels and zones, and descend again.

A round prices the fleet (relaxation.py), picks the best combination of moves at that price (knapsack.py) and descends
from it. Every gain lowers the budget for moves, so the next round looks closer. Units with several pieces also get
rounds in which each stays on its piece: the price that suits one choice of fuels is not the price that made it.

Under a cap, and wherever the rounds leave a gap to their bound, a short branch and bound follows.
"""

from math import inf
from typing import Any

from ..descent import capped
from ..descent.repair import open_box
from ..machine.compiling import compiled, inlined, only_with
from ..machine.packed import Packed
from ..machine.spans import Floats
from ..model.balance import copy, delivered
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
_NEW_BUDGET = 0.25  # a round is repeated if it cut the budget to this share
_DOUBTFUL, _CLOSE_ENOUGH = 5e-4, 1.9e-4  # the gaps at which branching starts, and stops
_MOST_NODES = 3000


class Scratch(Packed):
    bound: float  # of the rounds in the whole box ...
    price: float  # ... and their price
    search: branching.Scratch
    knapsack: knapsack.Scratch
    tree: Tree

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        rows = 2 * _MOST_NODES + 2
        return {"tree": {"nodes": rows, "dive_start": rows, "gap": _CLOSE_ENOUGH}}


@compiled
def _price(model: Model, dual: Relaxation, best: Incumbent, run: Progress, demand: float, confined: bool) -> float:
    open_box(model, dual.low, dual.high)
    for position in range(model.n_split if confined else 0):
        unit = model.split[position]
        piece = piece_from(model, unit, best.power[unit])
        dual.low[unit], dual.high[unit] = model.pieces.low[piece], model.pieces.high[piece]
    copy(best.power, dual.anchor)
    negligible = _NEGLIGIBLE * abs(best.cost)
    open_relaxation(model, dual, demand)
    return best_price(model, dual, run, best.cost - negligible, negligible, 1e-3)


@inlined
def _settle_relaxed(model: Model, now: State, dual: Relaxation, best: Incumbent, demand: float) -> None:
    """Make the relaxed dispatch in `now.power` feasible, if one unit can."""
    power, unit = now.power, dual.marginal
    if unit >= 0 and allowed_piece(model, unit, power[unit]) < 0:
        above = piece_from(model, unit, power[unit])
        below, over = model.pieces.high[above - 1], model.pieces.low[above]
        power[unit] = below if power[unit] - below < over - power[unit] else over
    balance_by_one(model, best, power, demand)


@compiled
def _explore(
    model: Model, now: State, own: Scratch, run: Progress, demand: float, confined: bool, history: Floats
) -> bool:
    """Rounds in one box, while they pay. Returns False if stopped early."""
    dual, best = own.search.dual, own.search.best
    for _ in range(_MOST_ROUNDS):
        if not may_iterate(run):
            return False
        bound = _price(model, dual, best, run, demand, confined)
        negligible, own.bound = _NEGLIGIBLE * abs(best.cost), own.bound if confined else bound
        own.price = own.price if confined else dual.price
        if best.cost - bound <= negligible:
            break
        copy(dual.relaxed, now.power)
        _settle_relaxed(model, now, dual, best, demand)
        gained = offer(model, now, best, run, demand, inf)  # a low ceiling leaves few moves to combine
        ceiling = best.cost
        is_open = ceiling - bound > negligible
        if is_open and knapsack.combine(model, now, dual, best, own.knapsack, run, demand, bound, ceiling):
            gained |= offer(model, now, best, run, demand, inf)
        copy(best.power, now.power)
        count_iterations(model, now, run, 1, history)
        if not gained or not (model.lossy or negligible < best.cost - bound < _NEW_BUDGET * (ceiling - bound)):
            break
    return True


def _combine(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    dual = own.search.dual
    copy(model.units.loss_own, dual.bend_up)  # an estimate serves better here than a bound
    copy(model.units.loss_own, dual.bend_down)
    copy(now.power, dual.relaxed)
    dual.price = own.search.best.descent.local.sweep.levelling.price
    finished = _explore(model, now, own, run, demand, False, history)
    return _explore(model, now, own, run, demand, True, history) if model.n_split else finished


@only_with("cap", otherwise=_combine)
def _rounds(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    """The moves know no cap."""
    return True


@compiled
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    best, tree = own.search.best, own.tree
    converged = capped.descend(model, now, best.descent, run, demand, history)
    if not (converged and is_within_cap(model, run, now.power)):
        return converged
    copy(now.power, best.power)
    best.cost, own.bound = current_cost(model, now), -inf
    finished = _rounds(model, now, own, run, demand, history)
    branches = model.lossy != 0 or best.cost - own.bound > _DOUBTFUL * abs(best.cost)  # with losses, it is an estimate
    if branches and may_iterate(run):
        clear_tree(tree)
        tree.demand, tree.demand_slack = delivered(model, best.power), 16.0 * model.balance_noise
        step = best.descent.local.sweep.levelling
        step.price = step.price if model.with_cap else own.price
        branching.plant(model, own.search, tree)
        branching.branch(model, now, own.search, run, tree, inf, _MOST_NODES)
        copy(best.power, now.power)
        count_iterations(model, now, run, 1, history)
        branches = False
    copy(best.power, now.power)
    return finished and not branches
