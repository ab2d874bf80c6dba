"""Out of the valley: after `local`, move units across valve humps, fuels and zones, and descend again.

A round prices the fleet (relaxation.py), picks the best combination of moves at that price (knapsack.py) and descends
from it. Every gain lowers the budget for moves, so the next round looks closer. Units with several pieces also get
rounds in which each stays on its piece: the price that suits one choice of fuels is not the price that made it.
"""

from math import inf

from ..descent import local
from ..descent.repair import open_box
from ..machine.compiling import compiled, inlined
from ..machine.lanes import lesser
from ..machine.packed import Packed
from ..machine.spans import Floats
from ..model.balance import copy, loss_row
from ..model.position import allowed_piece, piece_from
from ..model.progress import Progress, count_iterations, current_cost, may_iterate
from ..model.state import State
from ..model.tables import Model
from . import knapsack
from .incumbent import Incumbent, offer, take_up_slack
from .relaxation import Relaxation, relax

_MOST_ROUNDS = 6
_NEGLIGIBLE = 1e-7  # of the cost
_NEW_BUDGET = 0.25  # a round is repeated if it cut the budget to this share


class Scratch(Packed):
    best: Incumbent
    dual: Relaxation
    knapsack: knapsack.Scratch


@compiled
def _price(model: Model, dual: Relaxation, best: Incumbent, run: Progress, demand: float, confined: bool) -> float:
    open_box(model, dual.low, dual.high)
    for position in range(model.n_split if confined else 0):
        unit = model.split[position]
        piece = piece_from(model, unit, best.power[unit])
        dual.low[unit], dual.high[unit] = model.pieces.low[piece], model.pieces.high[piece]
    copy(best.power, dual.anchor)
    negligible = _NEGLIGIBLE * abs(best.cost)
    return relax(model, dual, run, demand, best.cost - negligible, negligible)


@inlined
def _settle_relaxed(model: Model, now: State, dual: Relaxation, best: Incumbent, demand: float) -> float:
    """Make the relaxed dispatch in `now.power` feasible, if one unit can. Returns its cost, or inf."""
    power, unit = now.power, dual.marginal
    if unit >= 0 and allowed_piece(model, unit, power[unit]) < 0:
        above = piece_from(model, unit, power[unit])
        below, over = model.pieces.high[above - 1], model.pieces.low[above]
        power[unit] = below if power[unit] - below < over - power[unit] else over
    return take_up_slack(model, best, power, demand)


@compiled
def _explore(
    model: Model, now: State, own: Scratch, run: Progress, demand: float, confined: bool, history: Floats
) -> bool:
    """Rounds in one box, while they pay. Returns False if stopped early."""
    dual, best = own.dual, own.best
    for _ in range(_MOST_ROUNDS):
        if not may_iterate(run):
            return False
        bound = _price(model, dual, best, run, demand, confined)
        negligible = _NEGLIGIBLE * abs(best.cost)
        if best.cost - bound <= negligible:
            break
        copy(dual.relaxed, now.power)
        ceiling = lesser(_settle_relaxed(model, now, dual, best, demand), best.cost)
        if ceiling - bound > negligible:
            knapsack.combine(model, now, dual, best, own.knapsack, run, demand, bound, ceiling)
        gained = offer(model, now, best, run, demand, inf)
        copy(best.power, now.power)
        count_iterations(model, now, run, 1, history)
        if not gained or not (model.lossy or negligible < best.cost - bound < _NEW_BUDGET * (ceiling - bound)):
            break
    return True


@compiled
def descend(model: Model, now: State, own: Scratch, run: Progress, demand: float, history: Floats) -> bool:
    dual, best = own.dual, own.best
    if not local.descend(model, now, best.local, run, demand, history):
        return False
    copy(now.power, best.power)
    best.cost, dual.price = current_cost(model, now), model.typical_price
    for unit in range(model.n_units if model.lossy else 0):  # an estimate serves better here than a bound
        dual.bend_up[unit] = dual.bend_down[unit] = loss_row(model, unit)[unit]
    finished = _explore(model, now, own, run, demand, False, history)
    if model.n_split:
        finished = _explore(model, now, own, run, demand, True, history)
    copy(best.power, now.power)
    return finished
