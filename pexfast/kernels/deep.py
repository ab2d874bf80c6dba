"""Out of the valley: after `local`, move units across valve humps, fuels and zones, and descend again.

A round prices the fleet (relaxation.py), picks the best combination of moves at that price (knapsack.py) and descends
from it. Every gain lowers the budget for moves, so the next round looks closer. Units with several pieces also get
rounds in which each stays on its piece: the price that suits one choice of fuels is not the price that made it.
"""

from math import inf

from . import local
from .balance import copy, loss_row
from .incumbent import offer, take_up_slack
from .knapsack import combine
from .layout import Fleet
from .machine.compiling import compiled, inlined
from .machine.lanes import lesser
from .machine.spans import Floats
from .position import allowed_piece, piece_from
from .progress import count_iterations, current_cost, may_iterate
from .relaxation import relax
from .repair import open_box

_MOST_ROUNDS = 6
_NEGLIGIBLE = 1e-7  # of the cost
_NEW_BUDGET = 0.25  # a round is repeated if it cut the budget to this share


@compiled
def _price(fleet: Fleet, demand: float, confined: bool) -> float:
    now = fleet.now
    open_box(fleet)
    for position in range(fleet.n_split if confined else 0):
        unit = fleet.split[position]
        piece = piece_from(fleet, unit, now.best[unit])
        now.low[unit], now.high[unit] = fleet.pieces.low[piece], fleet.pieces.high[piece]
    copy(now.best, now.anchor)
    negligible = _NEGLIGIBLE * abs(fleet.best_cost)
    return relax(fleet, demand, fleet.best_cost - negligible, negligible)


@inlined
def _settle_relaxed(fleet: Fleet, demand: float) -> float:
    """Make the relaxed dispatch in `now.power` feasible, if one unit can. Returns its cost, or inf."""
    power, unit = fleet.now.power, fleet.marginal
    if unit >= 0 and allowed_piece(fleet, unit, power[unit]) < 0:
        above = piece_from(fleet, unit, power[unit])
        below, over = fleet.pieces.high[above - 1], fleet.pieces.low[above]
        power[unit] = below if power[unit] - below < over - power[unit] else over
    return take_up_slack(fleet, power, demand)


@compiled
def _explore(fleet: Fleet, demand: float, confined: bool, history: Floats) -> bool:
    """Rounds in one box, while they pay. Returns False if stopped early."""
    now = fleet.now
    for _ in range(_MOST_ROUNDS):
        if not may_iterate(fleet):
            return False
        bound = _price(fleet, demand, confined)
        negligible = _NEGLIGIBLE * abs(fleet.best_cost)
        if fleet.best_cost - bound <= negligible:
            break
        price = fleet.price
        copy(now.relaxed, now.power)
        ceiling = lesser(_settle_relaxed(fleet, demand), fleet.best_cost)
        if ceiling - bound > negligible:
            combine(fleet, demand, bound, ceiling)
        gained = offer(fleet, demand, inf)
        fleet.price = price
        copy(now.best, now.power)
        count_iterations(fleet, 1, history)
        if not gained or not (fleet.lossy or negligible < fleet.best_cost - bound < _NEW_BUDGET * (ceiling - bound)):
            break
    return True


@compiled
def descend(fleet: Fleet, demand: float, history: Floats) -> bool:
    now = fleet.now
    if not local.descend(fleet, demand, history):
        return False
    copy(now.power, now.best)
    fleet.best_cost, fleet.price = current_cost(fleet), fleet.typical_price
    for unit in range(fleet.n_units if fleet.lossy else 0):  # an estimate serves better here than a bound
        now.bend_up[unit] = now.bend_down[unit] = loss_row(fleet, unit)[unit]
    finished = _explore(fleet, demand, False, history)
    if fleet.n_split:
        finished = _explore(fleet, demand, True, history)
    copy(now.best, now.power)
    return finished
