"""The Lagrangian relaxation of the dispatch problem in the box `own.low` to `own.high`.

    bound = max over λ of  Σ min over p_i of cost_i(p_i) + λ·(demand − delivered(p))

With losses, delivered(p) = delivered(y) + Σ weight_i·d_i − d·B·d around an anchor y, with d = p − y. A diagonal matrix
stands in for B: one below it when λ > 0 and one above it when λ < 0, so that the bound holds for any B and any anchor.

The dual is concave in λ, and its slope is the power still missing. The search keeps the responses that fall short
(`under`) and those that overshoot (`over`), and alternates the crossing of their tangents with a secant step.
"""

from math import inf
from typing import Any

import numpy as np

from ..machine.compiling import compiled, inlined
from ..machine.lanes import clamp, floor, greater, lesser, where
from ..machine.packed import Column, Packed, Table, padded
from ..machine.spans import Floats, Ints, blocks
from ..model.balance import copy, delivered, weight_at
from ..model.progress import Progress
from ..model.tables import IDENTICAL, Model
from .response import best_response

_MOST_PROBES = 200


class Runs(Table):
    """Identical units in the same box, which are priced once."""

    end: Ints  # in `units.ranking`
    unit: Ints
    count: Floats
    power: Floats
    cost: Floats
    under_power: Floats
    under_cost: Floats
    over_power: Floats
    over_cost: Floats


class Relaxation(Packed):
    price: float
    n_runs: int
    marginal: int  # the unit that is left between two responses, or -1
    marginal_run: int
    low: Column  # the box
    high: Column
    anchor: Column  # where the losses are linearised
    weight: Column  # at the anchor
    bend_up: Column  # the diagonal that stands in for B at a positive price ...
    bend_down: Column  # ... and at a negative one
    relaxed: Column
    runs: Runs
    candidates: Floats

    @classmethod
    def plan(cls, model: Model) -> dict[str, Any]:
        return {"weight": np.ones(padded(model.n_units)), "candidates": 4}


@inlined
def _first_constant(model: Model, unit: int) -> float:
    return model.pieces.constant[model.units.first_piece[unit]]


@inlined
def _group_runs(model: Model, own: Relaxation) -> float:
    """Returns the cost that the runs leave out: identical units may differ in their constant."""
    runs, units = own.runs, model.units
    run, leader, left_out = -1, 0, 0.0
    for rank in range(model.n_units):
        unit = units.ranking[rank]
        if units.kinship[rank] == IDENTICAL and own.low[unit] == own.low[leader] and own.high[unit] == own.high[leader]:
            runs.count[run] += 1.0
            left_out += _first_constant(model, unit) - _first_constant(model, leader)
        else:
            run, leader = run + 1, unit
            runs.unit[run], runs.count[run] = unit, 1.0
            runs.under_power[run], runs.over_power[run] = own.low[unit], own.high[unit]
        runs.end[run] = rank + 1
    own.n_runs = run + 1
    return left_out


@inlined
def loss_bend(own: Relaxation, unit: int, price: float) -> float:
    return where(price >= 0.0, own.bend_up[unit], own.bend_down[unit])


@inlined
def _probe(model: Model, own: Relaxation, run: Progress, price: float, bracketed: bool) -> tuple[float, float]:
    """The cost of the best responses to a price, and how much more they deliver than the anchor."""
    runs = own.runs
    cost, extra = 0.0, 0.0
    for row in range(own.n_runs):
        unit = runs.unit[row]
        weight, anchor, bend = own.weight[unit], own.anchor[unit], loss_bend(own, unit, price)
        if bracketed and runs.under_power[row] == runs.over_power[row]:  # best at both ends, so best in between
            power, own_cost = runs.under_power[row], runs.under_cost[row]
        else:
            low, high = own.low[unit], own.high[unit]
            power, own_cost = best_response(
                model, own.candidates, unit, low, high, price * weight, price * bend, anchor
            )
        runs.power[row], runs.cost[row] = power, own_cost
        cost += runs.count[row] * own_cost
        extra += runs.count[row] * (weight - bend * (power - anchor)) * (power - anchor)
    run.effort += 30.0 * own.n_runs + model.iteration_effort
    return cost, extra


@compiled
def _keep(own: Relaxation, as_under: bool, as_over: bool) -> None:
    runs = own.runs
    for at in blocks(own.n_runs):
        if as_under:
            runs.under_power[at], runs.under_cost[at] = runs.power[at], runs.cost[at]
        if as_over:
            runs.over_power[at], runs.over_cost[at] = runs.power[at], runs.cost[at]


@inlined
def _fill(model: Model, own: Relaxation, shortfall: float) -> None:
    """Set `own.relaxed`: units go from `under` to `over`, one by one, until the shortfall is met.

    The last to move is the marginal unit. Within a run the later ones go first, to keep identical units in order.
    """
    runs, ranking = own.runs, model.units.ranking
    own.marginal = -1
    for run in range(own.n_runs - 1, -1, -1):
        under, over, end = runs.under_power[run], runs.over_power[run], runs.end[run]
        leader, count = runs.unit[run], int(runs.count[run])
        middle = 0.5 * (under + over) - own.anchor[leader]
        jump = (own.weight[leader] - 2.0 * loss_bend(own, leader, own.price) * middle) * (over - under)
        share = clamp(shortfall / jump, 0.0, count) if jump > 0.0 else 0.0
        raised = int(floor(share))
        for rank in range(end - count, end):
            own.relaxed[ranking[rank]] = where(rank < end - raised, under, over)
        shortfall -= share * jump
        if share > raised:
            own.marginal, own.marginal_run, shortfall = ranking[end - raised - 1], run, 0.0
            own.relaxed[own.marginal] = clamp(
                under + (share - raised) * (over - under), lesser(under, over), greater(under, over)
            )


@compiled
def relax(model: Model, own: Relaxation, run: Progress, demand: float, cutoff: float, precision: float) -> float:
    """The bound, to within `precision`. Starts at `own.price` and leaves the best price there.

    Stops as soon as the bound reaches `cutoff`; otherwise it also sets `own.relaxed` and the marginal unit.
    """
    left_out = _group_runs(model, own)
    if not model.lossy:  # any anchor will do, provided that the units of a run share it
        copy(own.low, own.anchor)
    for at in blocks(model.n_units if model.lossy else 0):
        own.weight[at] = weight_at(model, own.anchor, at)
    need = demand - delivered(model, own.anchor)
    price, stride, bound = own.price, model.price_spread / 32.0, -inf
    low, low_value, shortfall = -inf, 0.0, 0.0
    high, high_value, surplus = inf, 0.0, 0.0
    for probe in range(_MOST_PROBES):
        cost, extra = _probe(model, own, run, price, high - low < inf and not (model.lossy and low * high < 0.0))
        missing = need - extra
        value = cost + left_out + price * missing
        safe_value = value - abs(price) * model.balance_noise
        if safe_value > bound:
            bound, own.price = safe_value, price
        if bound >= cutoff:
            return bound
        balanced = abs(missing) <= 4.0 * model.balance_noise
        _keep(own, balanced or missing > 0.0, balanced or missing < 0.0)
        if balanced:
            shortfall = 0.0
            break
        if missing > 0.0:
            low, low_value, shortfall = price, value, missing
        else:
            high, high_value, surplus = price, value, -missing
        if high - low == inf:
            price, stride = price + where(missing > 0.0, stride, -stride), 4.0 * stride
            if not abs(price) < 1e150:
                break
            continue
        crossing = (high_value - low_value + surplus * (high - low)) / (shortfall + surplus)
        if low_value + shortfall * crossing - greater(low_value, high_value) <= precision:
            break
        price = low + (crossing if probe % 3 != 2 else (high - low) * shortfall / (shortfall + surplus))
        if not low < price < high:
            price = 0.5 * (low + high)
            if not low < price < high:
                break
    _fill(model, own, shortfall)
    return bound
