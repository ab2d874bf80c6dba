"""Restore the balance with the one unit that does it most cheaply."""

from math import inf

from ..machine.compiling import compiled
from ..machine.lanes import least, lesser, splat, total, where
from ..machine.packed import Column, Packed
from ..machine.spans import Floats, blocks, indices
from ..model.balance import delivered, move_to_deliver, weight_at
from ..model.evaluate import block_cost, total_cost
from ..model.position import allowed_piece
from ..model.tables import Model


class Scratch(Packed):
    """For each unit, were it to take up the slack."""

    moved: Column
    extra_cost: Column


@compiled
def take_up_slack(model: Model, own: Scratch, power: Floats, demand: float, low: Floats, high: Floats) -> float:
    """`power` must be allowed, and the unit stays from `low` to `high`. Returns the cost, or inf if none can."""
    moved, extras, costs = own.moved, own.extra_cost, splat(0.0)
    missing = demand - delivered(model, power)
    if abs(missing) <= 4.0 * model.balance_noise:
        return total_cost(model, power)
    for at in blocks(model.n_units):
        move = splat(missing)
        if model.lossy:
            move = move_to_deliver(weight_at(model, power, at), model.units.loss_own[at], move)
        cost, output = block_cost(model, at, power[at]), power[at] + move
        extras[at] = where((output >= low[at]) & (output <= high[at]), block_cost(model, at, output) - cost, inf)
        moved[at], costs = output, costs + cost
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
