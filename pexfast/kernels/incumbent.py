"""The best dispatch so far, kept in `now.best`, for the searches in deep.py and solve.py."""

from math import inf

from . import local
from .balance import copy, delivered, loss_row, move_to_deliver, weigh
from .evaluate import block_cost, total_cost
from .layout import Fleet
from .machine.compiling import compiled
from .machine.lanes import least, lesser, splat, total, where
from .machine.spans import Floats, blocks, indices, part
from .position import allowed_piece
from .progress import current_cost
from .repair import REPAIRED, repair

_POLISH_ITERATIONS = 100_000


@compiled
def take_up_slack(fleet: Fleet, power: Floats, demand: float) -> float:
    """Balance allowed outputs with the one unit that does it most cheaply. Returns the cost, or inf if none can."""
    now, units = fleet.now, fleet.units
    moved, extras = now.under, now.over
    missing = demand - delivered(fleet, power)
    if abs(missing) <= 4.0 * fleet.balance_noise:
        return total_cost(fleet, power)
    for at in blocks(fleet.n_units):
        moved[at] = power[at] + missing
    weigh(fleet, power)
    for unit in range(fleet.n_units if fleet.lossy else 0):
        moved[unit] = power[unit] + move_to_deliver(now.weight[unit], loss_row(fleet, unit)[unit], missing)
    costs = splat(0.0)
    for at in blocks(fleet.n_units):
        cost, inside = block_cost(fleet, at, power[at]), (moved[at] >= units.lower[at]) & (moved[at] <= units.upper[at])
        extras[at] = where(inside, block_cost(fleet, at, moved[at]) - cost, inf)
        costs += cost
    for position in range(fleet.n_zoned):
        unit = fleet.zoned.unit[position]
        if allowed_piece(fleet, unit, moved[unit]) < 0:
            extras[unit] = inf
    lowest, takers = splat(inf), splat(0.0)
    for at in blocks(fleet.n_units):
        takers, lowest = where(extras[at] < lowest, indices(at), takers), lesser(extras[at], lowest)
    extra = least(lowest)
    if extra < inf:
        taker = int(least(where(lowest == extra, takers, inf)))
        power[taker] = moved[taker]
    return total(costs) + extra


@compiled
def offer(fleet: Fleet, demand: float, worth_polishing: float) -> bool:
    """Repair `now.power`, descend if it costs less than `worth_polishing`, and keep it if it is the best so far.

    Overwrites the box and the price.
    """
    if repair(fleet, demand, 4.0 * fleet.balance_noise) > REPAIRED or not current_cost(fleet) < worth_polishing:
        return False
    iterations, limit = fleet.iterations, fleet.max_iterations
    fleet.iterations, fleet.max_iterations = 0, _POLISH_ITERATIONS
    local.descend(fleet, demand, part(fleet.now.trial, 0, 0))
    fleet.iterations, fleet.max_iterations = iterations, limit
    cost = current_cost(fleet)
    if not -inf < cost < fleet.best_cost:
        return False
    copy(fleet.now.power, fleet.now.best)
    fleet.best_cost = cost
    return True
