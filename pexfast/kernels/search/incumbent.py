"""The best dispatch so far, for the searches in deep.py and branching.py."""

from math import inf

from ..descent import capped, local, repair
from ..machine.compiling import compiled, only_with
from ..machine.lanes import least, lesser, splat, total, where
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, blocks, indices, part
from ..model.balance import copy, delivered, move_to_deliver, weight_at
from ..model.evaluate import block_cost, total_cost
from ..model.position import allowed_piece
from ..model.progress import Progress, current_cost, is_within_cap
from ..model.state import State
from ..model.tables import Model

_POLISH_ITERATIONS = 100_000


class Incumbent(Packed):
    cost: float
    power: Column
    # For each unit, were it to take up the slack.
    weight: Column
    moved: Column
    extra_cost: Column
    repair: repair.Scratch
    descent: capped.Scratch


@compiled
def take_up_slack(model: Model, best: Incumbent, power: Floats, demand: float) -> float:
    """Balance allowed outputs with the one unit that does it most cheaply. Returns the cost, or inf if none can."""
    units = model.units
    moved, extras = best.moved, best.extra_cost
    missing = demand - delivered(model, power)
    if abs(missing) <= 4.0 * model.balance_noise:
        return total_cost(model, power)
    for at in blocks(model.n_units):
        moved[at] = power[at] + missing
    for at in blocks(model.n_units if model.lossy else 0):
        best.weight[at] = weight_at(model, power, at)
    for unit in range(model.n_units if model.lossy else 0):
        moved[unit] = power[unit] + move_to_deliver(best.weight[unit], units.loss_own[unit], missing)
    costs = splat(0.0)
    for at in blocks(model.n_units):
        cost, inside = block_cost(model, at, power[at]), (moved[at] >= units.lower[at]) & (moved[at] <= units.upper[at])
        extras[at] = where(inside, block_cost(model, at, moved[at]) - cost, inf)
        costs += cost
    for position in range(model.n_zoned):
        unit = model.zoned.unit[position]
        if allowed_piece(model, unit, moved[unit]) < 0:
            extras[unit] = inf
    lowest, takers = splat(inf), splat(0.0)
    for at in blocks(model.n_units):
        takers, lowest = where(extras[at] < lowest, indices(at), takers), lesser(extras[at], lowest)
    extra = least(lowest)
    if extra < inf:
        taker = int(least(where(lowest == extra, takers, inf)))
        power[taker] = moved[taker]
    return total(costs) + extra


def _descend(model: Model, now: State, own: capped.Scratch, run: Progress, demand: float) -> None:
    local.settle(model, now, own.local, run, False, part(now.power, 0, 0))


@only_with("cap", otherwise=_descend)
def _polish(model: Model, now: State, own: capped.Scratch, run: Progress, demand: float) -> None:
    capped.settle(model, now, own, run, part(now.power, 0, 0))


@compiled
def offer(model: Model, now: State, best: Incumbent, run: Progress, demand: float, worth_polishing: float) -> bool:
    """Repair `now.power`, descend if it costs less than `worth_polishing`, and keep it if it is the best so far."""
    status = repair.repair(model, now, best.repair, run, demand, 4.0 * model.balance_noise)
    if status > repair.REPAIRED or not current_cost(model, now) < worth_polishing:
        return False
    iterations, limit = run.iterations, run.max_iterations
    run.iterations, run.max_iterations = 0, _POLISH_ITERATIONS
    _polish(model, now, best.descent, run, demand)
    run.iterations, run.max_iterations = iterations, limit
    cost = current_cost(model, now)
    if not (-inf < cost < best.cost and is_within_cap(model, run, now.power)):
        return False
    copy(now.power, best.power)
    best.cost = cost
    return True
