"""The Lagrangian relaxation of the dispatch problem in the box `now.low` to `now.high`.

    bound = max over λ of  Σ min over p_i of cost_i(p_i) + λ·(demand − delivered(p))

With losses, delivered(p) = delivered(y) + Σ weight_i·d_i − d·B·d around an anchor y, with d = p − y. A diagonal matrix
stands in for B: one below it when λ > 0 and one above it when λ < 0, so that the bound holds for any B and any anchor.

The dual is concave in λ, and its slope is the power still missing. The search keeps the responses that fall short
(`under`) and those that overshoot (`over`), and alternates the crossing of their tangents with a secant step.
"""

from math import inf

from .balance import copy, delivered, weigh
from .layout import IDENTICAL, Fleet
from .machine.compiling import compiled, inlined
from .machine.lanes import clamp, floor, greater, lesser, where
from .machine.spans import blocks
from .response import best_response

_MOST_PROBES = 200


@inlined
def _first_constant(fleet: Fleet, unit: int) -> float:
    return fleet.pieces.constant[fleet.units.first_piece[unit]]


@inlined
def _group_runs(fleet: Fleet) -> float:
    """Returns the cost that the runs leave out: identical units may differ in their constant."""
    now, runs, units = fleet.now, fleet.runs, fleet.units
    run, leader, left_out = -1, 0, 0.0
    for rank in range(fleet.n_units):
        unit = units.ranking[rank]
        if units.kinship[rank] == IDENTICAL and now.low[unit] == now.low[leader] and now.high[unit] == now.high[leader]:
            runs.count[run] += 1.0
            left_out += _first_constant(fleet, unit) - _first_constant(fleet, leader)
        else:
            run, leader = run + 1, unit
            runs.unit[run], runs.count[run] = unit, 1.0
            runs.under_power[run], runs.over_power[run] = now.low[unit], now.high[unit]
        runs.end[run] = rank + 1
    fleet.n_runs = run + 1
    return left_out


@inlined
def loss_bend(fleet: Fleet, unit: int, price: float) -> float:
    return where(price >= 0.0, fleet.now.bend_up[unit], fleet.now.bend_down[unit])


@inlined
def _probe(fleet: Fleet, price: float, bracketed: bool) -> tuple[float, float]:
    """The cost of the best responses to a price, and how much more they deliver than the anchor."""
    now, runs = fleet.now, fleet.runs
    cost, extra = 0.0, 0.0
    for run in range(fleet.n_runs):
        unit = runs.unit[run]
        weight, anchor, bend = now.weight[unit], now.anchor[unit], loss_bend(fleet, unit, price)
        if bracketed and runs.under_power[run] == runs.over_power[run]:  # best at both ends, so best in between
            power, own_cost = runs.under_power[run], runs.under_cost[run]
        else:
            low, high = now.low[unit], now.high[unit]
            power, own_cost = best_response(fleet, unit, low, high, price * weight, price * bend, anchor)
        runs.power[run], runs.cost[run] = power, own_cost
        cost += runs.count[run] * own_cost
        extra += runs.count[run] * (weight - bend * (power - anchor)) * (power - anchor)
    fleet.effort += 30.0 * fleet.n_runs + fleet.iteration_effort
    return cost, extra


@compiled
def _keep(fleet: Fleet, as_under: bool, as_over: bool) -> None:
    runs = fleet.runs
    for at in blocks(fleet.n_runs):
        if as_under:
            runs.under_power[at], runs.under_cost[at] = runs.power[at], runs.cost[at]
        if as_over:
            runs.over_power[at], runs.over_cost[at] = runs.power[at], runs.cost[at]


@inlined
def _fill(fleet: Fleet, shortfall: float) -> None:
    """Set `now.relaxed`: units go from `under` to `over`, one by one, until the shortfall is met.

    The last to move is the marginal unit. Within a run the later ones go first, to keep identical units in order.
    """
    now, runs, ranking = fleet.now, fleet.runs, fleet.units.ranking
    fleet.marginal = -1
    for run in range(fleet.n_runs - 1, -1, -1):
        under, over, end = runs.under_power[run], runs.over_power[run], runs.end[run]
        leader, count = runs.unit[run], int(runs.count[run])
        middle = 0.5 * (under + over) - now.anchor[leader]
        jump = (now.weight[leader] - 2.0 * loss_bend(fleet, leader, fleet.price) * middle) * (over - under)
        share = clamp(shortfall / jump, 0.0, count) if jump > 0.0 else 0.0
        raised = int(floor(share))
        for rank in range(end - count, end):
            now.relaxed[ranking[rank]] = where(rank < end - raised, under, over)
        shortfall -= share * jump
        if share > raised:
            fleet.marginal, fleet.marginal_run, shortfall = ranking[end - raised - 1], run, 0.0
            now.relaxed[fleet.marginal] = clamp(
                under + (share - raised) * (over - under), lesser(under, over), greater(under, over)
            )


@compiled
def relax(fleet: Fleet, demand: float, cutoff: float, precision: float) -> float:
    """The bound, to within `precision`. Starts at `fleet.price` and leaves the best price there.

    Stops as soon as the bound reaches `cutoff`; otherwise it also sets `now.relaxed` and the marginal unit.
    """
    left_out = _group_runs(fleet)
    if not fleet.lossy:  # any anchor will do, provided that the units of a run share it
        copy(fleet.now.low, fleet.now.anchor)
    weigh(fleet, fleet.now.anchor)
    need = demand - delivered(fleet, fleet.now.anchor)
    price, stride, bound = fleet.price, fleet.price_spread / 32.0, -inf
    low, low_value, shortfall = -inf, 0.0, 0.0
    high, high_value, surplus = inf, 0.0, 0.0
    for probe in range(_MOST_PROBES):
        cost, extra = _probe(fleet, price, high - low < inf and not (fleet.lossy and low * high < 0.0))
        missing = need - extra
        value = cost + left_out + price * missing
        safe_value = value - abs(price) * fleet.balance_noise
        if safe_value > bound:
            bound, fleet.price = safe_value, price
        if bound >= cutoff:
            return bound
        balanced = abs(missing) <= 4.0 * fleet.balance_noise
        _keep(fleet, balanced or missing > 0.0, balanced or missing < 0.0)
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
    _fill(fleet, shortfall)
    return bound
